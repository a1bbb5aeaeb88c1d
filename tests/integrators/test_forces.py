"""Forces that act on the Context: barostats, CMMotionRemover and force groups."""

from contextlib import nullcontext

import numpy as np
import openmm
import pytest
from helpers import (
    COUNT,
    GHMC,
    KT,
    LANGEVIN,
    MASSES,
    SHARED,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    Z_SQUARED,
    both_integrators,
    deviation,
    every_integrator,
    every_integrator_and_platform,
    extended,
    interval_for,
    make,
    must_miss,
    oscillator_deviation,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
)
from openmm import unit

from openmm_gke.forces.kinds import ForceBehaviour
from openmm_gke.programs.variables import Trust


@every_integrator_and_platform
def test_sampling_is_exact_with_a_motion_remover_fixed_atoms_and_force_groups(kind, platform):
    system = oscillators()
    anchor, spring = system.addParticle(0), openmm.HarmonicBondForce()
    spring.addBond(0, anchor, 0, 50)
    spring.setForceGroup(3)
    system.addForce(spring)
    system.addForce(openmm.CMMotionRemover())
    # A barostat makes the program let all Forces act, so the remover runs and must be undone.
    system.addForce(openmm.CustomVolumeForce("0"))
    system.addForce(openmm.MonteCarloBarostat(1, TEMPERATURE, 0))
    before, integrator = openmm.XmlSerializer.serialize(system), make(kind, system)
    integrator.setIntegrationForceGroups({0})
    x, v = sample(simulate(system, integrator, platform, np.ones((7, 3))), COUNT, interval_for(kind))
    total_momentum = np.sum(MASSES[:, None] * v[:, :6], axis=1)
    assert deviation(total_momentum**2, Z_SQUARED * KT * MASSES.sum()) < TOLERANCE
    assert max(oscillator_deviation(x, v), deviation(reduced(x)[:, 0] ** 2, XI_SQUARED)) < TOLERANCE
    assert (x[:, anchor] == 1).all()
    assert openmm.XmlSerializer.serialize(system) == before


@every_integrator
def test_sampling_is_exact_with_a_motion_remover_alone(kind):
    system = oscillators()
    system.addForce(openmm.CMMotionRemover())
    x, v = sample(simulate(system, make(kind, system), "CPU"), 2000, interval_for(kind))
    assert oscillator_deviation(x, v) < TOLERANCE


PRESSURE = 0.01  # kJ/mol/nm³


BARS = PRESSURE * unit.kilojoule_per_mole / unit.nanometer**3 / unit.AVOGADRO_CONSTANT_NA


BAROSTATS = {
    "isotropic": lambda: openmm.MonteCarloBarostat(BARS, TEMPERATURE, 1),
    "anisotropic": lambda: openmm.MonteCarloAnisotropicBarostat(
        openmm.Vec3(1, 1, 1) * BARS, TEMPERATURE, False, False, True, 1
    ),
    "membrane": lambda: openmm.MonteCarloMembraneBarostat(BARS, 0, TEMPERATURE, 0, 1, 1),
}


@pytest.mark.parametrize(
    ("name", "kind", "platform"),
    [("isotropic", *pair) for pair in [(GHMC, "CPU"), (LANGEVIN, "CPU"), *SHARED]]
    + [extended(name, kind, "CPU") for name in ("anisotropic", "membrane") for kind in (GHMC, LANGEVIN)],
)
@pytest.mark.one_case_in(2)
def test_a_barostat_added_later_gives_the_ideal_gas_volume(name, platform, kind):
    system = openmm.System()
    for mass in np.tile(MASSES, 4):
        system.addParticle(mass)
    # This doubles the pressure, and makes every volume move change the energy.
    system.addForce(openmm.CustomVolumeForce(f"{PRESSURE}*v"))
    system.setDefaultPeriodicBoxVectors(*(14.5 * np.eye(3)))
    simulation = simulate(system, make(kind, system), platform)
    simulation.step(int(platform == "CPU"))
    barostat = BAROSTATS[name]()
    barostat.setRandomNumberSeed(5)
    system.addForce(barostat)
    simulation.context.reinitialize(preserveState=True)
    simulation.step(500)
    volumes = []
    for _ in range(COUNT if "OpenCL" in platform else 4 * COUNT):
        simulation.step(5)
        volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value)
    assert deviation(volumes, (24 + 1) * KT / (2 * PRESSURE)) < TOLERANCE
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 1 - 1e-4


def test_control_sampling_misses_if_the_motion_remover_is_not_undone(monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.barostats.keeping_velocities", lambda program: nullcontext())
    with must_miss():
        test_sampling_is_exact_with_a_motion_remover_fixed_atoms_and_force_groups(GHMC, "CPU")


def test_control_sampling_misses_if_the_motion_remover_runs(monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.barostats.keeping_velocities", lambda program: nullcontext())
    as_with_a_barostat = ForceBehaviour(Trust.FORCES_CONSTANT, False, False, False, True)
    monkeypatch.setattr(ForceBehaviour, "of", lambda system: as_with_a_barostat)
    with must_miss():
        test_sampling_is_exact_with_a_motion_remover_alone(GHMC)


def test_control_acceptance_falls_if_a_barostat_goes_unnoticed(monkeypatch):
    """The volume moves, but the program is not told. It tests against an old energy, and rejects free flight."""
    monkeypatch.setattr("openmm_gke.programs.metropolis.CachingMetropolisTest.after_barostats", lambda self: None)
    with pytest.raises(AssertionError, match="hamiltonian_acceptance"):
        test_a_barostat_added_later_gives_the_ideal_gas_volume("isotropic", "CPU", GHMC)


@both_integrators
@pytest.mark.parametrize(
    ("platform", "wrapping"), [("CPU", "none"), ("CPU", "compound"), ("CPU", "plain"), ("OpenCL-mixed", "none")]
)
def test_force_groups_may_change_after_the_first_step(platform, wrapping, kind):
    system, pull = oscillators(), openmm.CustomExternalForce("-10*x")
    pull.addParticle(0)
    pull.setForceGroup(1)
    system.addForce(pull)
    integrator = member = make(kind, system)
    if wrapping == "compound":
        integrator = openmm.CompoundIntegrator()
        integrator.addIntegrator(member)
    elif wrapping == "plain":
        integrator = openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(member))
    simulation = simulate(system, integrator, platform)
    simulation.step(100)
    before = read(simulation.context)
    integrator.setIntegrationForceGroups(1 << 0)
    assert np.array_equal(read(simulation.context), before)
    assert simulation.currentStep == 100
    x, _ = sample(simulation, COUNT, interval_for(kind))
    assert deviation(reduced(x)[:, 0] ** 2, XI_SQUARED) < TOLERANCE


def test_control_sampling_misses_if_new_force_groups_are_ignored(monkeypatch):
    monkeypatch.setattr(openmm.Context, "reinitialize", lambda self, preserveState: None)
    with must_miss():
        test_force_groups_may_change_after_the_first_step("CPU", "none", GHMC)


def zero(state):
    return 0.0, np.zeros((6, 3))


def inside(container, force):
    container.addForce(force) if isinstance(container, openmm.ATMForce) else container.addCollectiveVariable("q", force)
    return container


@pytest.mark.parametrize(
    ("force", "trust"),
    [
        (openmm.NonbondedForce, Trust.NOTHING_TO_UPDATE),
        (lambda: openmm.MonteCarloFlexibleBarostat(1, 300), Trust.FORCES_CONSTANT),
        (lambda: openmm.PythonForce(zero), Trust.FORCES_MAY_CHANGE),
        (lambda: inside(openmm.CustomCVForce("q"), openmm.HarmonicBondForce()), Trust.NOTHING_TO_UPDATE),
        (lambda: inside(openmm.CustomCVForce("q"), openmm.PythonForce(zero)), Trust.FORCES_MAY_CHANGE),
        (lambda: inside(openmm.ATMForce("u0"), openmm.HarmonicBondForce()), Trust.NOTHING_TO_UPDATE),
        (lambda: inside(openmm.ATMForce("u0"), openmm.PythonForce(zero)), Trust.FORCES_MAY_CHANGE),
    ],
)
def test_only_forces_that_are_known_to_be_constant_are_trusted(force, trust):
    system = oscillators()
    system.addForce(force())
    assert ForceBehaviour.of(system).trust == trust
