"""Velocities that come from outside reach the law of the kinetic energy."""

import warnings

import numpy as np
import openmm
import pytest
from energies import CASES
from helpers import (
    ENERGY,
    GHMC,
    KT,
    LANGEVIN,
    MASSES,
    SHARED,
    TEMPERATURE,
    TOLERANCE,
    average,
    deviation,
    extended,
    must_miss,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
)

import openmm_gke as gke
from openmm_gke import kinetic

STEEP = kinetic.PowerLaw(10)


@pytest.mark.parametrize(
    ("name", "kind", "platform", "start"),
    [extended(name, GHMC, "CPU", start) for name in CASES for start in ("maxwell", "rest")]
    + [("steep", kind, "CPU", start) for kind in (GHMC, LANGEVIN) for start in ("maxwell", "rest")]
    + [("steep", *pair, start) for pair, start in zip(SHARED, ("maxwell", "rest"), strict=True)],
)
def test_any_starting_velocities_reach_equilibrium(name, kind, platform, start):
    masses, energy = (
        np.tile(MASSES, 20 if name in ("U4", "custom-particle") else 60),
        STEEP if name == "steep" else CASES[name].energy,
    )
    exact = average(np.square, lambda z: z**10 / 10) if name == "steep" else CASES[name].second_moments[0]
    system = oscillators(masses)
    simulation = simulate(system, kind(TEMPERATURE, 5, 0.01, system, energy), platform)
    if start == "maxwell":
        simulation.context.setVelocitiesToTemperature(TEMPERATURE, 4)
    simulation.step(300)
    earlier = read(simulation.context)[1]
    simulation.step(30)
    later = read(simulation.context)[1]
    assert (abs(later) != abs(earlier)).all()
    assert deviation(reduced(later, masses)[:, 0] ** 2, exact, batches=120) < TOLERANCE


def maxwell(masses, seed):
    return np.random.default_rng(seed).normal(size=(len(masses), 3)) * np.sqrt(KT / masses)[:, None]


@pytest.mark.parametrize("kind", [GHMC, LANGEVIN])
@pytest.mark.parametrize(
    ("source", "platform"),
    [
        ("temperature", "CPU"),
        ("array", "CPU"),
        ("checkpoint", "CPU"),
        ("one fast atom", "CPU"),
        ("array", "OpenCL-mixed"),
    ],
)
def test_a_gaussian_start_reaches_equilibrium_at_a_large_step(source, platform, kind):
    """Momenta between 2.2 and 2.5 thermal speeds are too fast for this step, and too slow for the reset of tails."""
    masses = MASSES[:1] if source == "one fast atom" else np.tile(MASSES, 30)
    system, case = oscillators(masses), CASES["double-well"]
    simulation = simulate(system, kind(TEMPERATURE, 2, 0.06, system, case.energy), platform)
    if source == "temperature":
        simulation.context.setVelocitiesToTemperature(TEMPERATURE, 1)
    elif source == "checkpoint":
        simulation.step(1)
        other = simulate(system, openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, 0.1), platform)
        other.step(100)
        simulation.context.loadCheckpoint(other.context.createCheckpoint())
    else:
        simulation.context.setVelocities(maxwell(masses, 1) if source == "array" else np.sqrt([[5.9 * KT, KT, KT]]))
    _, v = sample(simulation, 200, 3)
    assert deviation(reduced(v, masses) ** 4, average(lambda z: z**4, lambda z: (z**2 - 1) ** 2), 20) < TOLERANCE


@pytest.mark.filterwarnings("ignore:GHMC accepted")
@pytest.mark.parametrize("source", ["temperature", "array", "checkpoint", "one fast atom"])
def test_control_a_gaussian_start_misses_if_it_is_not_corrected(source, monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.link.velocities.Momenta.redraw_special", lambda self, kT: None)
    with must_miss():
        test_a_gaussian_start_reaches_equilibrium_at_a_large_step(source, "CPU", GHMC)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.one_case_in(3)
def test_repeated_gaussian_velocities_are_warned_of_and_exact_ones_are_left_alone(name):
    masses, energy = np.tile(MASSES, 10), CASES[name].energy
    system = oscillators(masses)
    simulation = simulate(system, GHMC(TEMPERATURE, 1e-9, 1e-9, system, energy))
    with warnings.catch_warnings(action="error"):
        for seed in range(8):
            gke.draw_momenta(simulation.context, seed)
            drawn = read(simulation.context)[1]
            simulation.context.setVelocities(drawn)
            simulation.step(1)
            assert np.allclose(read(simulation.context)[1], drawn, atol=1e-6)
    with warnings.catch_warnings(record=True, action="always") as caught:
        for seed in range(40):
            simulation.context.setVelocities(maxwell(masses, seed))
            simulation.step(1)
    assert ["draw_momenta" in str(warning.message) for warning in caught] == [True] * (name != "quadratic")
    assert all(warning.filename == __file__ for warning in caught)


def test_velocities_at_a_temperature_follow_their_seed_and_leave_quadratic_atoms_alone():
    system = oscillators()
    ours = simulate(system, GHMC(TEMPERATURE, 1, 0.1, system, kinetic.ByAtoms([([0], ENERGY)]))).context
    theirs, drawn = simulate(system, openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, 0.1)).context, []
    for context in (ours, ours, theirs):
        context.setVelocitiesToTemperature(TEMPERATURE, 5)
        drawn.append(read(context)[1])
    assert np.array_equal(drawn[0], drawn[1])
    assert np.isclose(drawn[0], drawn[2]).all(axis=1).tolist() == [False] + [True] * 5


def test_a_gaussian_start_is_still_corrected_after_a_round_trip_through_a_checkpoint():
    """`tune` makes one."""
    system = oscillators()
    context = simulate(system, GHMC(TEMPERATURE, 1e-9, 1e-9, system, kinetic.DoubleWell())).context
    context.setVelocities(2.3 * np.sqrt(KT / MASSES)[:, None] * np.ones(3))
    context.loadCheckpoint(context.createCheckpoint())
    context.getIntegrator().step(1)
    assert abs(reduced(read(context)[1])).max() < 2


def test_a_few_fast_momenta_of_a_colder_gaussian_start_are_found():
    masses = np.tile(MASSES, 1000)
    system = oscillators(masses)
    simulation = simulate(system, GHMC(TEMPERATURE, 1e-9, 1e-9, system, kinetic.DoubleWell()))
    simulation.context.setVelocities(maxwell(masses, 1) / np.sqrt(3))
    assert abs(reduced(read(simulation.context)[1], masses)).max() > 2.2
    simulation.step(1)
    assert (
        deviation(reduced(read(simulation.context)[1], masses) ** 2, CASES["double-well"].second_moments[0]) < TOLERANCE
    )
