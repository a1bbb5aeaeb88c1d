"""Forces that act on the Context: barostats, CMMotionRemover and force groups."""

import numpy as np
import openmm
import pytest
from helpers import (
    COUNT,
    KT,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    Z_SQUARED,
    both_integrators,
    deviation,
    every_platform,
    interval_for,
    make,
    oscillator_deviation,
    oscillators,
    reduced,
    sample,
    simulate,
)
from openmm import unit


@every_platform
@both_integrators
def test_center_of_mass_remover_fixed_atoms_and_force_groups(kind, platform):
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


@both_integrators
def test_center_of_mass_remover_alone(kind):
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


@pytest.mark.precisions
@both_integrators
@pytest.mark.parametrize(
    ("name", "platform"),
    [(name, "CPU") for name in BAROSTATS] + [("isotropic", f"OpenCL-{p}") for p in ("single", "mixed", "double")],
)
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
