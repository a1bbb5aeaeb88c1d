"""Tempering and replica exchange are right at each temperature."""

import io
import random

import numpy as np
import openmm
import pytest
from helpers import (
    COUNT,
    ENERGY,
    GHMC,
    TEMPERATURE,
    TOLERANCE,
    Z_SQUARED,
    deviation,
    every_integrator_and_platform,
    interval_for,
    make,
    must_miss,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
)
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import kinetic


@every_integrator_and_platform
@pytest.mark.one_case_in(2)
def test_simulated_tempering_is_right_at_each_temperature(kind, platform):
    system, temperatures = oscillators(anharmonicity=0), [TEMPERATURE, 1.5 * TEMPERATURE]
    simulation = simulate(system, make(kind, system), platform)
    random.seed(1)
    weights = [0, -18 * np.log(1.5) / 2]
    tempering = app.SimulatedTempering(
        simulation,
        temperatures * unit.kelvin,
        weights=weights,
        tempChangeInterval=interval_for(kind),
        reportFile=io.StringIO(),
    )
    frames = {0: [], 1: []}
    for _ in range(2 * COUNT):
        tempering.step(interval_for(kind))
        frames[tempering.currentTemperature].append(read(simulation.context))
    assert_right_at_each_temperature(frames)


def assert_right_at_each_temperature(frames):
    for index, factor in enumerate((1, 1.5)):
        x, v = np.moveaxis(frames[index], 1, 0)
        assert max(deviation(reduced(x) ** 2, factor), deviation(reduced(v) ** 2, factor * Z_SQUARED)) < TOLERANCE


@pytest.mark.filterwarnings("error::UserWarning")
@every_integrator_and_platform
def test_replica_exchange_is_right_at_each_temperature(kind, platform):
    system = oscillators(anharmonicity=0)
    simulation = simulate(system, make(kind, system), platform)
    random.seed(1)
    states = [{"temperature": factor * TEMPERATURE * unit.kelvin} for factor in (1, 1.5)]
    sampler, frames = app.ReplicaExchangeSampler(states, simulation, interval_for(kind)), {0: [], 1: []}
    sampler.simulate(20)
    orders = set()
    for _ in range(COUNT // 2):
        for replica, index in enumerate(sampler.replicaStateIndex):
            sampler.simulateReplica(replica)
            frames[index].append(read(simulation.context))
        sampler.simulate(1)
        orders.add(tuple(sampler.replicaStateIndex))
    assert len(orders) == 2
    assert_right_at_each_temperature(frames)


def test_tempering_with_a_fixed_energy_scale_is_warned_about():
    integrator = make(GHMC, oscillators(), kinetic.PowerLaw(4, energy_scale=1))
    with pytest.warns(UserWarning, match="exact only without energy_scale"):
        for temperature in (310, 320, 310):
            integrator.setTemperature(temperature)


@pytest.mark.parametrize(
    "test", [test_simulated_tempering_is_right_at_each_temperature, test_replica_exchange_is_right_at_each_temperature]
)
def test_control_tempering_and_exchange_miss_if_the_temperature_is_not_set(test, monkeypatch):
    monkeypatch.setattr(GHMC, "setTemperature", lambda self, temperature: None)
    with must_miss():
        test(GHMC, "CPU")


def test_velocities_redrawn_at_each_temperature_are_right():
    system = oscillators(anharmonicity=0)
    simulation = simulate(system, GHMC(TEMPERATURE, 0.01, 0.5, system, ENERGY))
    frames = {0: [], 1: []}
    for index, factor in enumerate((1, 1.5)):
        simulation.integrator.setTemperature(factor * TEMPERATURE)
        for seed in range(1, COUNT):
            simulation.context.setVelocitiesToTemperature(factor * TEMPERATURE, seed)
            simulation.step(3)
            frames[index].append(read(simulation.context))
    assert_right_at_each_temperature(frames)


def test_control_tempering_misses_if_redrawn_velocities_stay_gaussian(monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.link.velocities.Momenta.redraw_special", lambda self, kT: None)
    with must_miss():
        test_velocities_redrawn_at_each_temperature_are_right()


@pytest.mark.parametrize("holder", ["original", "restored"])
def test_the_temperature_of_a_member_of_a_compound_integrator_can_be_set(holder):
    system, outer = oscillators(anharmonicity=0), openmm.CompoundIntegrator()
    member = make(GHMC, system)
    outer.addIntegrator(member)
    simulation = simulate(system, outer)
    simulation.step(5)
    (member if holder == "original" else gke.restore_integrator(outer.getIntegrator(0))).setTemperature(2 * TEMPERATURE)
    assert deviation(reduced(sample(simulation, COUNT)[0]) ** 2, 2) < TOLERANCE
