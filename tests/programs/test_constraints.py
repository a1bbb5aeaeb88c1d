"""Constraints are sampled exactly, and a failure of their solver is caught."""

import numpy as np
import pytest
from helpers import (
    COUNT,
    TOLERANCE,
    both_integrators,
    every_platform,
    interval_for,
    make,
    oscillator_deviation,
    oscillators,
    rigid_body_deviation,
    sample,
    simulate,
    with_rigid_bodies,
)


@every_platform
@both_integrators
def test_constraints_with_a_start_that_violates_them(kind, platform):
    system = oscillators()
    positions = with_rigid_bodies(system)
    with pytest.warns(UserWarning, match="6 of 11 atoms carry.*constraints=None") as caught:
        integrator = make(kind, system)
    assert len(caught) == 1
    assert caught[0].filename.endswith("helpers.py")
    simulation = simulate(system, integrator, platform, positions * 1.02)
    simulation.context.setVelocities(np.random.default_rng(0).normal(scale=0.5, size=positions.shape))
    x, v = sample(simulation, COUNT, 2 * interval_for(kind))
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE
