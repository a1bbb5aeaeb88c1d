"""A program follows any palindromic table of kicks and equal drifts, and no other table can be made."""

import numpy as np
import pytest
from helpers import LANGEVIN, TEMPERATURE, oscillators, read, simulate

from openmm_gke.programs.trajectory import TWO_STAGE, VERLET, Drift, Kick, Trajectory

THREE_STAGE = (Kick(0.3), Drift(1), Kick(1.2), Drift(1), Kick(1.2), Drift(1), Kick(0.3))


@pytest.mark.parametrize(
    "table",
    [
        (Kick(1), Drift(1)),
        (Kick(0.4), Drift(1), Kick(0.6)),
        (Drift(0.5), Kick(1), Drift(0.5)),
        (Kick(1), Drift(1), Kick(1)),
        (Kick(0.3), Drift(0.7), Kick(1.2), Drift(1.6), Kick(1.2), Drift(0.7), Kick(0.3)),
    ],
)
def test_a_table_that_is_not_a_consistent_palindrome_is_refused(table):
    with pytest.raises(ValueError, match="trajectory must"):
        Trajectory(table)


@pytest.mark.parametrize(
    ("table", "repeats"), [(VERLET, 1), (VERLET, 3), (TWO_STAGE, 1), (TWO_STAGE, 3), (THREE_STAGE, 2)]
)
def test_the_program_follows_the_table(table, repeats, monkeypatch):
    trajectory, h = Trajectory(table, repeats), 0.3
    monkeypatch.setattr("openmm_gke.programs.step.trajectory_of", lambda plan: trajectory)
    system, (x, v) = oscillators(anharmonicity=0), np.random.default_rng(0).normal(size=(2, 6, 3))
    integrator = LANGEVIN(TEMPERATURE, 0, h * trajectory.length, system, substeps=trajectory.length)
    simulation = simulate(system, integrator, positions=x)
    simulation.context.setVelocities(v)
    simulation.step(1)
    for entry in table * repeats:  # every frequency is 1
        x, v = (x, v - h * entry.weight * x) if isinstance(entry, Kick) else (x + h * entry.weight * v, v)
    assert np.allclose(read(simulation.context), (x, v), atol=1e-12)
