"""A chain that hardly moves says so."""

import warnings

import numpy as np
import pytest
from helpers import (
    GHMC,
    TEMPERATURE,
    make,
    oscillators,
    simulate,
)

import openmm_gke as gke
from openmm_gke import kinetic


def test_the_warning_comes_once_even_in_one_long_call():
    system = oscillators()
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 1e12, system, kinetic.PowerLaw(4)), positions=np.ones((6, 3)))
    with pytest.warns(gke.LowAcceptanceWarning) as caught:
        simulation.integrator.step(1000)
    assert len(caught) == 1
    assert simulation.integrator.getStatistics().nonfinite_proposals == 1000


def test_a_healthy_run_does_not_warn():
    system = oscillators()
    with warnings.catch_warnings(action="error"):
        simulate(system, make(GHMC, system)).step(1000)
