"""A step of ExactLangevinIntegrator means what one of LangevinMiddleIntegrator does."""

import io

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    KT,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
    tuned,
)
from openmm import unit

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.forces import kinds as forces


@pytest.mark.parametrize(("step_size", "interval"), [(0.002, 250), (0.004, 125), (0.0001, 500), (0.3, 25)])
def test_the_interval_has_a_default_and_can_be_set(step_size, interval):
    system = oscillators()
    simulation = simulate(system, tuned(system, None, 0.1, 1, None, friction=0.1))
    integrator = simulation.integrator
    integrator.setStepSize(step_size)
    simulation.step(3 * interval + 2 - 3 * interval % 2)
    assert (integrator.getInterval(), integrator.getStatistics().hamiltonian_attempts) == (interval, 4)
    integrator.setInterval(2.0)
    simulation.step(6)
    assert (integrator.getInterval(), integrator.getStatistics().hamiltonian_attempts) == (2, 7)
    for bad in (0, 1.5, "3", 1 * unit.picosecond):
        with pytest.raises(ValueError, match="steps"):
            integrator.setInterval(bad)


@pytest.mark.parametrize("name", ["temperature", "frictionCoeff", "stepSize", "system", "kineticEnergy"])
def test_a_bad_argument_is_named(name):
    with pytest.raises(ValueError, match=name):
        EXACT(**{"temperature": 300, "frictionCoeff": 1, "stepSize": 0.002, "system": oscillators(), name: -1})


def test_an_interval_costs_its_substeps_and_one_more_evaluation(monkeypatch):
    calls = []

    def counting(state):
        calls.append(1)
        return 0.0, np.zeros((6, 3))

    monkeypatch.setattr(forces, "_PLAIN", forces._PLAIN | {"PythonForce"})
    system = oscillators()
    system.addForce(openmm.PythonForce(counting))
    simulation = simulate(system, tuned(system, ENERGY, 0.15, 0.1, 30))
    simulation.step(300)
    assert len(calls) == 10 * (simulation.integrator.getSubsteps() + 1) == 220


@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
def test_a_barostat_acts_at_its_own_frequency_and_gives_the_ideal_gas_volume(platform):
    system, pressure = openmm.System(), 0.01
    for mass in np.tile(MASSES, 4):
        system.addParticle(mass)
    system.addForce(openmm.CustomVolumeForce(f"{pressure}*v"))
    system.addForce(openmm.CMMotionRemover())
    system.setDefaultPeriodicBoxVectors(*(14.5 * np.eye(3)))
    bars = pressure * unit.kilojoule_per_mole / unit.nanometer**3 / unit.AVOGADRO_CONSTANT_NA
    barostat = openmm.MonteCarloBarostat(bars, TEMPERATURE, 2)
    barostat.setRandomNumberSeed(5)
    system.addForce(barostat)
    simulation, volumes, momenta = simulate(system, tuned(system, None, 0.5, 0.1, 40), platform), [], []
    simulation.step(2000)
    for _ in range(1200):
        simulation.step(7)
        volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value)
        momenta.append(np.tile(MASSES, 4) @ read(simulation.context)[1])
    assert np.mean(np.diff(volumes) != 0) > 0.7
    assert deviation(volumes, (24 + 1) * KT / (2 * pressure)) < TOLERANCE
    assert deviation(np.square(momenta), 4 * KT * MASSES.sum()) < TOLERANCE


@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
def test_a_force_that_changes_with_the_clock_and_its_groups_are_followed(platform):
    def ticking(state):
        return 50 * np.sin(1e3 * state.getTime()._value), np.zeros((7, 3))

    system, pull = oscillators(), openmm.CustomExternalForce("-1000*x^3")
    pull.addParticle(0)
    pull.setForceGroup(1)
    system.addForce(pull)
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    system.addForce(openmm.PythonForce(ticking))
    simulation = simulate(system, tuned(system, ENERGY, 0.1, 0.3, 3), platform)
    simulation.integrator.setIntegrationForceGroups({0})
    for shift in range(10):
        simulation.context.setParameter("shift", 30 * shift)
        simulation.step(4)
    x = read(simulation.context)[0]
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.99
    assert np.allclose(x[6], x[:2].mean(axis=0), atol=1e-6)
    assert simulation.context.getTime()._value == pytest.approx(0.3 * 40)


@pytest.mark.parametrize("wrapping", ["compound", "plain"])
def test_exact_langevin_warms_up_and_samples_without_pythons_step(wrapping):
    system = oscillators(anharmonicity=0)
    system.addForce(openmm.CMMotionRemover())
    member = EXACT(TEMPERATURE, 1, 1.0, system)
    if wrapping == "compound":
        outer = openmm.CompoundIntegrator()
        outer.addIntegrator(member)
    else:
        outer = member = openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(member))
    simulation = simulate(system, outer)
    x, v = sample(simulation, 600, 25)
    assert gke.restore_integrator(member).isWarmedUp()
    assert max(deviation(reduced(x) ** 2, 1), deviation(reduced(v) ** 2, 1)) < TOLERANCE
    assert simulation.context.getTime()._value == pytest.approx(simulation.currentStep)


def test_a_minimization_between_steps_leaves_nothing_stale():
    system = oscillators()
    simulation = simulate(system, tuned(system, ENERGY, 0.02, 0.1, 3), "CPU", np.ones((6, 3)))
    for _ in range(3):
        simulation.step(2)
        simulation.minimizeEnergy()
    simulation.step(3)
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.98


def test_the_reported_kinetic_energy_follows_new_velocities_between_trajectories():
    system, energy = oscillators(), kinetic.Relativistic(2, per_particle=True)
    simulation, text = simulate(system, tuned(system, energy, 0.1, 0.01, 100)), io.StringIO()
    simulation.reporters.append(gke.AcceptanceReporter(text, 100))
    simulation.step(1)
    simulation.context.setVelocities(0.5 * read(simulation.context)[1])
    simulation.step(99)
    expected = KT * energy.value(reduced(read(simulation.context)[1])).sum()
    assert simulation.context.getState(energy=True).getKineticEnergy()._value == pytest.approx(expected)
    assert np.loadtxt(io.StringIO(text.getvalue()), delimiter=",")[2] > 0.9


def test_exact_langevin_prints_its_step():
    integrator = tuned(oscillators(), ENERGY, 0.0031, 0.002, None)
    assert "at most 250 at a time" in str(integrator).splitlines()[1]
    assert "0.0031 ps" in str(integrator).splitlines()[4]
    assert repr(integrator) == "ExactLangevinIntegrator(300, 1, 0.002, system=..., kineticEnergy=Relativistic(c=2.0))"
