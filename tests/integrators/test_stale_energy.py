"""No step uses an energy or a force from before a change."""

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    GHMC,
    KT,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    both_integrators,
    both_integrators_and_every_platform,
    core,
    make,
    oscillator_deviation,
    oscillators,
    potential_energy,
    read,
    rigid_body_deviation,
    sample,
    simulate,
    with_rigid_bodies,
)
from openmm import app

import openmm_gke as gke
from openmm_gke.forces import kinds as forces
from openmm_gke.programs import variables


def assert_next_step_is_fresh(simulation, integrator, step=0.02):
    """Without friction, the next step must be Verlet's from the present forces, with a tiny energy error."""
    context = simulation.context
    x, v = read(context)
    simulation.integrator.step(1)
    moved = read(context)[0]
    assert abs(integrator.getGlobalVariableByName("gke_error")) < 0.1  # a stale energy is several kT off
    context.setPositions(x)
    forces, speeds = context.getState(forces=True).getForces(asNumpy=True)._value, np.sqrt(KT / MASSES)[:, None]
    halfway = v + step / 2 * forces / MASSES[:, None]
    assert np.allclose(moved, x + step * speeds * ENERGY.gradient(halfway / speeds), rtol=0, atol=2e-6)
    simulation.integrator.step(3)


@both_integrators_and_every_platform
@pytest.mark.parametrize("compound", [False, True], ids=["alone", "compound"])
def test_changes_between_steps_leave_nothing_stale(compound, kind, platform):
    system = oscillators()
    system.addForce(openmm.CustomVolumeForce("v"))
    across_the_box = openmm.HarmonicBondForce()
    across_the_box.addBond(0, 5, 0, 2)
    across_the_box.setUsesPeriodicBoundaryConditions(True)
    system.addForce(across_the_box)
    integrator = outer = kind(TEMPERATURE, 0, 0.02, system, ENERGY)
    if compound:
        outer = openmm.CompoundIntegrator()
        outer.addIntegrator(integrator)
        outer.addIntegrator(openmm.VerletIntegrator(0.05))
    simulation = simulate(system, outer, platform, np.full((6, 3), 0.3))
    context, force = simulation.context, system.getForce(0)
    gke.draw_momenta(context, seed=2)
    simulation.step(3)

    def update_parameters():
        force.setParticleParameters(0, 0, [9.0])
        force.updateParametersInContext(context)

    def other_integrator():
        outer.setCurrentIntegrator(1)
        outer.step(2)
        outer.setCurrentIntegrator(0)

    changes = [
        lambda: context.setPositions(np.linspace(1.1, -0.4, 18).reshape(6, 3)),
        lambda: context.setParameter("a", 0.3),
        lambda: context.setParameter("shift", -20),
        update_parameters,
        lambda: context.setPeriodicBoxVectors(*(4.5 * np.eye(3))),
        *([other_integrator] if compound else []),
        *([simulation.minimizeEnergy] if platform == "CPU" else []),
    ]
    for change in changes:
        change()
        assert_next_step_is_fresh(simulation, integrator)


@both_integrators
@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
def test_metadynamics_leaves_nothing_stale(kind, platform):
    system, variable = oscillators(), openmm.CustomExternalForce("x")
    variable.addParticle(0, [])
    bias = app.Metadynamics(system, [app.BiasVariable(variable, -9, 9, 0.5)], TEMPERATURE, 5, 5.0, 1)
    integrator = kind(TEMPERATURE, 0, 0.02, system, ENERGY)
    simulation = simulate(system, integrator, platform, np.full((6, 3), 0.3))
    for _ in range(3):
        bias.step(simulation, 4)
        assert_next_step_is_fresh(simulation, integrator)
    assert potential_energy(simulation.context) > 20


def through_jumps_of_the_energy(splitting, platform):
    """Return the positions, the velocities and the acceptance of a member of a CompoundIntegrator."""
    system, outer, rng = oscillators(), openmm.CompoundIntegrator(), np.random.default_rng(0)
    positions = with_rigid_bodies(system)
    system.addForce(openmm.CMMotionRemover())
    inner = make(GHMC, system, splitting=splitting)
    outer.addIntegrator(inner)
    simulation = simulate(system, outer, platform, positions)
    x, v = sample(simulation, 1500, between=lambda: simulation.context.setParameter("shift", rng.normal(scale=30)))
    assert simulation.context.getTime()._value == pytest.approx(0.7 * simulation.currentStep)
    return x, v, inner.getStatistics().hamiltonian_acceptance


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize(("splitting", "platform"), [("FHF", "CPU"), ("HFH", "CPU"), ("FHF", "OpenCL-mixed")])
def test_a_compound_integrator_samples_exactly_while_the_energy_jumps(splitting, platform):
    x, v, acceptance = through_jumps_of_the_energy(splitting, platform)
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE
    assert acceptance > 0.3


@pytest.mark.filterwarnings("ignore:.*atoms carry")
def test_control_a_compound_integrator_sticks_if_the_energy_is_kept_through_jumps(monkeypatch):
    """These jumps do not depend on the state, so they show in the acceptance and not in the averages."""

    def trusting(self):
        self._program.set_global(variables.on_cpu, 0)

    monkeypatch.setattr("openmm_gke.programs.writer.Writer._assume_the_worst", trusting)
    monkeypatch.setattr(variables, "FORCES_MAY_CHANGE", variables.trust < 0)
    monkeypatch.setattr("openmm_gke.programs.geometry.Rattle.NEEDS_REPAIR", variables.rejections_in_a_row >= 1e9)
    monkeypatch.setattr("openmm_gke.programs.rules.program.violations", lambda *arguments: [])
    assert 0 < through_jumps_of_the_energy("FHF", "CPU")[2] < 0.3


def ticking(state):
    """No force, and an energy that jumps by up to 40 kT whenever the clock moves."""
    return 50 * np.sin(1e3 * state.getTime()._value + state.getStepCount()), np.zeros((len(state.getPositions()), 3))


@pytest.mark.parametrize(
    ("platform", "options", "has_site"),
    [
        ("CPU", {}, False),
        ("Reference", {"splitting": "HFH", "substeps": 2}, True),
        core("OpenCL-mixed", {}, False),
        ("OpenCL-mixed", {"splitting": "HFH", "substeps": 2}, True),
    ],
)
def test_a_force_that_reads_the_clock_is_never_tested_against_an_old_energy(platform, options, has_site):
    system = oscillators()
    if has_site:
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    system.addForce(openmm.PythonForce(ticking))
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 0.02, system, ENERGY, **options), platform)
    simulation.step(40)
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.999


@pytest.mark.filterwarnings("ignore:GHMC accepted")
def test_control_a_trusted_force_that_reads_the_clock_is_tested_against_an_old_energy(monkeypatch):
    monkeypatch.setattr(forces, "_PLAIN", forces._PLAIN | {"PythonForce"})
    with pytest.raises(AssertionError, match="hamiltonian_acceptance"):
        test_a_force_that_reads_the_clock_is_never_tested_against_an_old_energy("CPU", {}, False)


@pytest.mark.parametrize("platform", ["OpenCL-mixed"])
def test_atoms_that_move_on_a_gpu_behind_openmms_cache_leave_nothing_stale(platform):
    """A GPU's minimizer crashes on PoCL. `applyConstraints` leaves the cached energy behind in the same way."""
    system = oscillators()
    system.addConstraint(4, 5, 1.0)
    integrator = GHMC(TEMPERATURE, 0, 0.001, system)
    integrator.setConstraintTolerance(0.9)
    context = simulate(system, integrator, platform, 0.8 * np.eye(6, 3, -5) + 0.5).context
    integrator.step(3)
    before = read(context)[0]
    context.applyConstraints(1e-8)
    assert abs(read(context)[0] - before).max() > 0.05
    integrator.step(1)
    assert abs(integrator.getGlobalVariableByName("gke_error")) < 0.01
