"""Reporters show the true values."""

import io

import numpy as np
import pytest
from energies import CASES
from helpers import (
    COUNT,
    GHMC,
    KT,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    every_integrator_and_platform,
    make,
    must_miss,
    oscillators,
    read,
    reduced,
    simulate,
)
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import kinetic, systems


@every_integrator_and_platform
def test_state_data_reporter_shows_the_true_temperature_energy_and_time(kind, platform):
    system, text = oscillators(), io.StringIO()
    simulation = simulate(system, make(kind, system), platform)
    step = simulation.integrator.getStepSize()._value
    simulation.step(50)
    simulation.integrator.setTemperature(450)
    simulation.integrator.setFriction(2 / unit.picosecond)
    simulation.integrator.setStepSize(0.9 * step)
    simulation.step(50)
    simulation.reporters.append(app.StateDataReporter(text, 4, time=True, kineticEnergy=True, temperature=True))
    simulation.step(4 * COUNT)
    time, energy, temperature = np.loadtxt(io.StringIO(text.getvalue()), delimiter=",").T
    assert deviation(temperature, 450) < TOLERANCE
    assert time[-1] == pytest.approx(step * (50 + 0.9 * (50 + 4 * COUNT)))
    z = reduced(read(simulation.context)[1]) / np.sqrt(1.5)
    assert energy[-1] == pytest.approx(1.5 * KT * CASES["relativistic"].u(*z.T).sum(), rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_reported_kinetic_energy_is_u(name):
    case, system = CASES[name], oscillators()
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 0.05, system, case.energy))
    for action in (lambda: gke.draw_momenta(simulation.context, seed=1), lambda: simulation.step(3)):
        action()
        expected = KT * case.reduced_energy(*reduced(read(simulation.context)[1]).T).sum()
        assert simulation.context.getState(energy=True).getKineticEnergy()._value == pytest.approx(expected, rel=1e-6)


def test_the_acceptance_reporter_gives_each_intervals_rates():
    fluid, text = systems.wca_fluid(), io.StringIO()
    integrator = GHMC(systems.reduced_temperature(), 1, 0.016, fluid.system, kinetic.AdaptivelyRestrained(1, 2))
    simulation = simulate(fluid.system, integrator, "CPU", fluid.positions)
    simulation.reporters.append(gke.AcceptanceReporter(text, 100))
    simulation.step(500)
    table, total = np.loadtxt(io.StringIO(text.getvalue()), delimiter=","), integrator.getStatistics()
    assert text.getvalue().startswith('#"Step","Time (ps)","Hamiltonian Acceptance"')
    assert table[:, 0].tolist() == [100, 200, 300, 400, 500]
    assert np.allclose(
        table[:, 2:5].mean(axis=0), [total.hamiltonian_acceptance, total.momentum_acceptance, total.frozen_fraction]
    )
    assert total.momentum_attempts == 50 * 192
    assert total.hamiltonian_accepted / 500 == pytest.approx(total.hamiltonian_acceptance, abs=0.05)


def test_control_a_temperature_from_twice_the_kinetic_energy_misses(monkeypatch):
    monkeypatch.delattr("openmm_gke.integrators.base.KineticIntegrator.computeSystemTemperature")
    with must_miss():
        test_state_data_reporter_shows_the_true_temperature_energy_and_time(GHMC, "CPU")
