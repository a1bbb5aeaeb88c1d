"""An exception or Ctrl-C leaves the last tested state, the step size and the clock."""

import itertools
import sys

import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, TEMPERATURE, both_integrators, make, oscillators, read, simulate, with_rigid_bodies

import openmm_gke as gke


class Model:
    """A Force with no energy, which fails in the evaluations that it is told to."""

    def __init__(self):
        self.failures = itertools.repeat(False)

    def __call__(self, state):
        if next(self.failures):
            raise RuntimeError("the model did not converge")
        return 0.0, np.zeros((len(state.getPositions()), 3))

    def __reduce__(self):
        return Model, ()


def fallible(kind, platform, has_site, **options):
    system, model = oscillators(), Model()
    positions = with_rigid_bodies(system)
    if has_site:
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
        positions = np.vstack([positions, [0, 0, 0]])
    system.addForce(openmm.PythonForce(model))
    return simulate(system, make(kind, system, **options), platform, positions), model


def assert_each_failure_is_undone(simulation, model, evaluations):
    for successes in range(evaluations):
        before = everything(simulation)
        model.failures = itertools.chain([False] * successes, [True], itertools.repeat(False))
        with pytest.raises(openmm.OpenMMException, match="did not converge"):
            simulation.step(4)
        assert np.allclose(everything(simulation), before, rtol=0, atol=1e-12)
        simulation.step(2)


def everything(simulation):
    context, integrator = simulation.context, simulation.integrator
    state = context.getState(positions=True, velocities=True)
    numbers = (state.getTime()._value, state.getStepCount(), integrator.getStepSize()._value)
    return np.concatenate([np.ravel(read(context)), numbers, [integrator.getStatistics().hamiltonian_attempts]])


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@both_integrators
@pytest.mark.parametrize(
    ("platform", "options", "has_site"),
    [
        ("CPU", {}, False),
        ("Reference", {"splitting": "HFH", "substeps": 2}, True),
        ("OpenCL-mixed", {"substeps": 4}, False),
    ],
)
def test_an_exception_in_any_evaluation_of_a_step_undoes_that_step(platform, options, has_site, kind):
    simulation, model = fallible(kind, platform, has_site, **options)
    simulation.step(5)
    assert_each_failure_is_undone(
        simulation, model, options.get("substeps", 1) * options.get("splitting", "H").count("H")
    )
    assert simulation.integrator.getStatistics().steps == simulation.currentStep
    assert simulation.integrator.getStatistics().nonfinite_proposals == 0


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize(("platform", "has_site"), [("CPU", False), ("Reference", True), ("OpenCL-mixed", False)])
def test_an_exception_undoes_the_trajectory_of_exact_langevin(platform, has_site):
    simulation, model = fallible(EXACT, platform, has_site)
    simulation.step(4)
    assert_each_failure_is_undone(simulation, model, simulation.integrator.getSubsteps() + 1)
    assert simulation.integrator.getStatistics().hamiltonian_attempts == simulation.currentStep / 2


def test_the_steps_before_an_exception_are_kept():
    system, model = oscillators(), Model()
    system.addForce(openmm.PythonForce(model))
    simulation = simulate(system, make(GHMC, system))
    model.failures = itertools.chain([False] * 15, itertools.repeat(True))
    with pytest.raises(openmm.OpenMMException):
        simulation.integrator.step(100)
    assert simulation.currentStep == 7  # each takes two evaluations


def test_a_barostat_that_shrinks_the_box_too_far_leaves_a_valid_state():
    fluid = gke.systems.wca_fluid(n_particles=8, density=0.3)
    barostat = openmm.MonteCarloBarostat(1e5, 120, 1)
    barostat.setRandomNumberSeed(1)
    fluid.system.addForce(barostat)
    simulation = simulate(fluid.system, GHMC(120, 1, 0.002, fluid.system), positions=fluid.positions)
    with pytest.raises(openmm.OpenMMException, match="box size"):
        simulation.step(5000)
    assert np.isfinite(simulation.context.getState(energy=True).getPotentialEnergy()._value)
    assert simulation.context.getTime()._value == pytest.approx(0.002 * simulation.integrator.getStatistics().steps)


@pytest.mark.parametrize("platform", ["OpenCL-mixed"])
def test_inside_a_compound_integrator_the_step_size_returns_with_the_next_step(platform):
    system, model, outer = oscillators(), Model(), openmm.CompoundIntegrator()
    system.addForce(openmm.PythonForce(model))
    outer.addIntegrator(GHMC(TEMPERATURE, 1, 0.4, system, substeps=4))
    simulation = simulate(system, outer, platform)
    model.failures = itertools.chain([False, False, True], itertools.repeat(False))
    with pytest.raises(openmm.OpenMMException):
        simulation.step(1)
    simulation.step(1)
    assert outer.getStepSize()._value == 0.4


@pytest.mark.parametrize("kind", [GHMC, EXACT])
@pytest.mark.parametrize("has_barostat", [False, True])
def test_ctrl_c_at_any_line_of_step_leaves_the_clock_right(has_barostat, kind):
    system = oscillators()
    system.addForce(openmm.CustomVolumeForce("0"))
    if has_barostat:
        system.addForce(openmm.MonteCarloBarostat(1, TEMPERATURE, 0))
    if kind is EXACT:  # so that its trajectory pauses
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    in_two_calls = {} if kind is EXACT else {"splitting": "HFH", "substeps": 2}
    simulation = simulate(system, make(kind, system, **in_two_calls))
    integrator, step_size = simulation.integrator, 0.7 if kind is GHMC else 2
    simulation.step(1)

    def is_interrupted_at(line):
        lines = itertools.count()

        def trace(frame, event, argument):
            if event == "line" and next(lines) == line:
                raise KeyboardInterrupt
            return trace if frame.f_code.co_filename.endswith(("driver.py", "manual.py", "segments.py")) else None

        sys.settrace(trace)
        try:
            integrator.step(4)
        except KeyboardInterrupt:
            return True
        finally:
            sys.settrace(None)
        return False

    for line in itertools.takewhile(is_interrupted_at, itertools.count()):
        assert simulation.currentStep == integrator.getStatistics().steps, line
        assert simulation.context.getTime()._value == pytest.approx(step_size * simulation.currentStep)
        assert [integrator.getGlobalVariableByName(name) for name in ("gke_driver", "gke_stale")] == [0, 1]
    assert line > 30
