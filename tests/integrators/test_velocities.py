"""Velocities that come from outside reach the law of the kinetic energy."""

import numpy as np
import pytest
from energies import CASES
from helpers import (
    GHMC,
    LANGEVIN,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    average,
    deviation,
    extended,
    oscillators,
    read,
    reduced,
    simulate,
)

from openmm_gke import kinetic

STEEP = kinetic.PowerLaw(10)


@pytest.mark.parametrize("start", ["maxwell", "rest"])
@pytest.mark.parametrize(
    ("name", "kind", "platform"),
    [(name, GHMC, "CPU") for name in [*CASES, "steep"]]
    + [
        ("steep", LANGEVIN, "CPU"),
        ("steep", GHMC, "OpenCL-single"),
        ("steep", LANGEVIN, "OpenCL-mixed"),
        extended("steep", GHMC, "OpenCL-double"),
    ],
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
