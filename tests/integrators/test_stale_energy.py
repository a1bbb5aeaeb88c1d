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
    every_platform,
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


@every_platform
@both_integrators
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


@pytest.mark.precisions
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


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize(("splitting", "platform"), [("FHF", "CPU"), ("HFH", "CPU"), ("FHF", "OpenCL-mixed")])
def test_a_compound_integrator_samples_exactly_while_the_energy_jumps(splitting, platform):
    system, outer, rng = oscillators(), openmm.CompoundIntegrator(), np.random.default_rng(0)
    positions = with_rigid_bodies(system)
    system.addForce(openmm.CMMotionRemover())
    inner = make(GHMC, system, splitting=splitting)
    inner.setRandomNumberSeed(3)
    outer.addIntegrator(inner)
    simulation = simulate(system, outer, platform, positions)
    x, v = sample(simulation, 1500, between=lambda: simulation.context.setParameter("shift", rng.normal(scale=30)))
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE
    assert simulation.context.getTime()._value == pytest.approx(0.7 * simulation.currentStep)
