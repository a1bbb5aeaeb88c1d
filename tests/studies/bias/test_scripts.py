"""`measure_bias` with what scripts hold: other integrators, barostats, parameters, PythonForces, and bad arguments."""

import json
import math

import numpy as np
import openmm
import pytest
from bias_cases import errors_off, measure, middle, particles, verdicts
from helpers import (
    ENERGY,
    EXACT,
    KT,
    LANGEVIN,
    TEMPERATURE,
    TOLERANCE,
    extended,
    oscillators,
    read,
    simulate,
    system_with_a_site,
    with_rigid_bodies,
)
from openmm import unit
from stand_ins import CHAIN_POSITIONS, add_guide, chain_averages, chain_observables, expensive_chain

import openmm_gke as gke
from openmm_gke import analysis
from openmm_gke.runs.setup import Setup
from openmm_gke.studies.bias.dynamics import Dynamics
from openmm_gke.studies.bias.stretches import Start, Subject, run_stretch


class Euler(openmm.CustomIntegrator):
    """Overdamped dynamics. As a user's class may, it has a step() of its own that needs an attribute."""

    def __init__(self, step, name_of_step="dt"):
        super().__init__(step)
        self.repeats = 2
        self.addComputePerDof("x", f"x + h*f/m + sqrt(2*h*{KT}/m)*gaussian; h = {name_of_step}")

    def getTemperature(self):
        return TEMPERATURE

    def step(self, steps):
        super().step(self.repeats * steps)


@pytest.mark.extended
def test_a_subclass_is_copied_with_its_attributes_and_gets_its_step():
    result = measure(particles("x^2/2", Euler(0.1)), [0.8], frames=1200)
    assert errors_off(result.bias("potential_energy"), 4 * KT * (1 / 0.6 - 1)) < TOLERANCE
    assert "setStepSize" in str(result)


def exact_mean_is(result, value, name="potential_energy"):
    row = next(row for row in result.rows if row["quantity"] == name)
    return row["converged"] and abs(row["exact_mean"] - value) < TOLERANCE * row["exact_mean_stderr"] < abs(value) / 2


KINDS = {
    "multiple time steps": lambda system: openmm.MTSLangevinIntegrator(TEMPERATURE, 5, 0.04, [(1, 1), (0, 2)]),
    "variable": lambda system: openmm.VariableLangevinIntegrator(TEMPERATURE, 5, 5e-2),
    "another kinetic energy": lambda system: LANGEVIN(TEMPERATURE, 5, 0.02, system, ENERGY),
    "exact": lambda system: EXACT(TEMPERATURE, 5, 0.02, system),
}


@pytest.mark.one_case_in(4)
@pytest.mark.parametrize("kind", KINDS)
def test_other_integrators_agree_at_a_small_step(kind):
    system = particles("25*(x^2 + y^2 + z^2)/2", middle(1), count=6).system
    result = measure(simulate(system, KINDS[kind](system)), frames=1500)
    assert errors_off(result.bias("potential_energy"), 0) < TOLERANCE
    assert exact_mean_is(result, 9 * KT)


@pytest.mark.extended
def test_openmmtools_integrators_are_copied():
    tools = pytest.importorskip("openmmtools.integrators")
    integrator = tools.LangevinIntegrator(
        TEMPERATURE * unit.kelvin, splitting="O V R V O", timestep=1.0 * unit.picosecond
    )
    result = measure(particles("x^2/2", integrator), frames=2500)
    assert errors_off(result.bias("potential_energy", 1), 4 * KT / 3) < TOLERANCE


@pytest.mark.extended
def test_a_thermostats_own_state_outlasts_the_rounds():
    """Nosé-Hoover has no seed, and no noise. Two runs from one state can differ only if rounds lose something."""
    simulation = simulate(oscillators(), openmm.NoseHooverIntegrator(TEMPERATURE, 1, 0.05))
    arguments = Subject(Setup.of(simulation, None, None), {}), Dynamics(simulation.integrator), 0.05
    whole, first = (run_stretch(*arguments, Start(), frames, 1, [1]) for frames in (6, 3))
    second = run_stretch(*arguments, Start(first.end, True), 3, 1, [2])
    assert second.values == pytest.approx(whole.values[:, 3:], rel=1e-6)
    assert measure(simulation, frames=300).rows


def gas(count=20):
    system, force = openmm.System(), openmm.CustomNonbondedForce("0")
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(0.01)
    for _ in range(count):
        force.addParticle([])
        system.addParticle(1)
    system.addForce(force)
    system.addForce(openmm.MonteCarloBarostat(1, TEMPERATURE, 2))
    system.getForce(1).setRandomNumberSeed(3)
    return simulate(system, middle(0.02), positions=np.random.default_rng(1).random((count, 3)))


@pytest.mark.extended
def test_the_volume_is_compared_at_the_contexts_own_pressure():
    simulation = gas()
    simulation.context.setParameter("MonteCarloPressure", 200)
    result = measure(simulation, frames=5000)
    assert exact_mean_is(result, 21 * KT / (200 * 0.0602214), "volume")
    assert errors_off(result.bias("volume"), 0) < TOLERANCE
    assert verdicts(result)[0.02] == "too short to say; it never changed in one of the runs"
    assert simulation.system.getForce(1).getRandomNumberSeed() == 3


@pytest.mark.extended
def test_a_box_that_becomes_too_small_is_not_blamed_on_the_step():
    simulation = gas()
    simulation.context.setParameter("MonteCarloPressure", 1e12)
    subject = Subject(Setup.of(simulation, None, None), {})
    with pytest.raises(openmm.OpenMMException, match="periodic box"):
        run_stretch(subject, Dynamics(simulation.integrator), 0.02, Start(), 1000, 1, [1])


@pytest.mark.extended
def test_force_groups_that_are_not_integrated_stay_out():
    integrator = middle(0.2)
    integrator.setIntegrationForceGroups({0})
    system = oscillators(anharmonicity=0)
    wall = system.getForce(system.addForce(openmm.CustomExternalForce("1000*x^4")))
    wall.addParticle(0, [])
    wall.setForceGroup(1)
    result = measure(simulate(system, integrator), frames=1500)
    assert exact_mean_is(result, 9 * KT) and errors_off(result.bias("potential_energy"), 0) < TOLERANCE


@pytest.mark.extended
def test_constraints_and_virtual_sites():
    system = system_with_a_site()
    positions = with_rigid_bodies(system)
    result = measure(
        simulate(system, middle(0.1), positions=positions), None, {"x²": lambda t: t.xyz[:, 2, 0] ** 2}, 6000
    )
    assert exact_mean_is(result, KT / 8, "x²") and errors_off(result.bias("x²"), 0) < TOLERANCE


@pytest.mark.extended
def test_a_python_force_that_cannot_be_pickled_runs_in_this_process():
    def spring(state):
        x = state.getPositions(asNumpy=True)._value
        return KT * np.sum(x**2) / 2, -KT * x

    simulation = particles("0", middle(0.5), count=1)
    simulation.system.addForce(openmm.PythonForce(spring))
    simulation.context.reinitialize(preserveState=True)
    assert exact_mean_is(measure(simulation, frames=1000, executor=None), 1.5 * KT)


@pytest.mark.extended
def test_a_system_with_a_guide_has_the_true_averages_in_both_runs():
    add_guide(system := expensive_chain()[0])
    stretch = {"stretch": lambda frames: chain_observables(frames.xyz)[2]}
    result = measure(simulate(system, middle(0.004, 5), positions=CHAIN_POSITIONS), None, stretch, 1200, executor=None)
    assert exact_mean_is(result, chain_averages()[2], "stretch") and errors_off(result.bias("stretch"), 0) < TOLERANCE


@pytest.mark.extended
def test_a_reference_that_cannot_move_gives_no_verdict_and_says_why():
    result = measure(particles("x^2/2 + 5*step(sin(200*x))", middle(0.2), count=12), frames=300)
    assert verdicts(result)[0.2].startswith("too short to say")
    assert any(note.startswith("The exact run warns: The energy jumps") for note in result.notes), "\n".join(
        result.notes
    )


@pytest.mark.parametrize("kind", [lambda system: middle(0.1), extended(KINDS["exact"])], ids=["middle", "exact"])
def test_the_simulation_goes_on_as_if_nothing_had_happened(kind):
    ends = []
    for is_measured in (False, True):
        simulation = simulate(system := oscillators(), kind(system))
        simulation.step(50)
        if is_measured:
            measure(simulation, [0.05, 0.3], frames=300)
        simulation.step(50)
        ends.append([*np.ravel(read(simulation.context)), simulation.currentStep, simulation.integrator.getStepSize()])
    assert ends[0] == ends[1]


def test_a_tiny_budget_gives_no_verdict_but_a_time_and_files(tmp_path):
    observables = {"$x_": analysis.coordinate()}
    result = measure(simulate(oscillators(), middle(0.1)), [0.1, 0.2], observables, frames=30, tolerance=0.1)
    assert all(row["verdict"].startswith("too short to say; try a budget of") for row in result.rows)
    assert not result.bias("$x_", 0.1).converged and result.longest_step(0.1) is None
    result.save(tmp_path)
    assert json.loads((tmp_path / "bias.json").read_bytes())["rows"][0]["bias"] is None
    assert {path.suffix for path in tmp_path.iterdir()} == {".csv", ".json", ".png", ".pdf"}
    for call, cause in (
        (lambda: result.bias("energy", 0.1), "name must be one of"),
        (lambda: result.bias("$x_", 4), "step must be one of 100 fs, 200 fs"),
        (lambda: result.bias("$x_"), "step must be one of"),
        (lambda: result.fitted_bias("$x_", 0.1), "has no h² law"),
    ):
        with pytest.raises(ValueError, match=cause):
            call()


def compound():
    integrator = openmm.CompoundIntegrator()
    integrator.addIntegrator(middle(0.1))
    return integrator


@pytest.mark.parametrize(
    ("integrator", "arguments", "cause"),
    [
        (lambda: openmm.VerletIntegrator(0.1), {}, "VerletIntegrator has no temperature"),
        (lambda: openmm.MTSIntegrator(0.1, [(0, 1)]), {}, "has no temperature"),
        (compound, {}, "has no temperature"),
        (lambda: openmm.QTBIntegrator(300, 1, 0.1), {}, "quantum"),
        (lambda: openmm.LangevinMiddleIntegrator(0, 1, 0.1), {}, "temperature must be positive"),
        (lambda: Euler(0.1, "0.1"), {"step_sizes": [0.2]}, "never reads dt"),
        (lambda: KINDS["variable"](None), {"step_sizes": [0.2]}, "chooses its own steps"),
        (None, {"step_sizes": []}, "holds no step"),
        (None, {"step_sizes": "2fs"}, "step_sizes must be a finite number"),
        (None, {"step_sizes": [1, -1] * unit.femtosecond}, "step_sizes must be positive"),
        (None, {"step_sizes": 2 * unit.nanometer}, "step_sizes must have units"),
        (None, {"observables": {"volume": analysis.coordinate()}}, "neither potential_energy nor volume"),
        (None, {"observables": {"far": analysis.coordinate(99)}}, "'far' fails"),
        (None, {"observables": [analysis.coordinate()]}, "must map names"),
        (None, {"budget": math.inf}, "budget must be a finite"),
        (None, {"tolerance": unit.kilojoule_per_mole * 1}, "needs a name"),
        (None, {"tolerance": {"volume": 1}}, "must name some of potential_energy"),
        (None, {"tolerance": {"potential_energy": 1 * unit.nanometer}}, "must have units"),
        (None, {"replicas": 1}, "replicas must"),
        (None, {"executor": 4}, "executor must"),
    ],
)
def test_refusals_come_before_any_work(integrator, arguments, cause):
    with pytest.raises(ValueError, match=cause):
        gke.measure_bias(simulate(oscillators(), integrator() if integrator else middle(0.1)), **arguments)
