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
from openmm_gke.programs.verdicts import relative_diffusion


def test_low_acceptance_is_warned_of_once_even_in_one_long_call():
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


@pytest.mark.parametrize(("substeps", "inner_step", "warns"), [(1, 0.03, True), (1, 0.008, False), (40, 0.018, False)])
def test_rejections_are_warned_of_by_the_motion_that_they_cost(substeps, inner_step, warns):
    fluid = gke.systems.wca_fluid()
    integrator = GHMC(120, 0.3, substeps * inner_step, fluid.system, substeps=substeps)
    simulation = simulate(fluid.system, integrator, "CPU", fluid.positions)
    gke.draw_momenta(simulation.context, seed=1)
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation.integrator.step(225 if substeps > 1 else 625)
    assert ["times less" in str(w.message) and w.filename == __file__ for w in caught] == [True] * warns
    assert inner_step < 0.01 or 0.1 < integrator.getStatistics().hamiltonian_acceptance < 0.8


@pytest.mark.parametrize("acceptance", [0.17, 0.6, 0.9])
def test_relative_diffusion_matches_a_particle_that_is_reversed_at_random(acceptance):
    rng, decay, (x, free) = np.random.default_rng(0), np.exp(-0.1), np.zeros((2, 4000))
    v = w = rng.normal(size=4000)
    for _ in range(1000):
        accepted, noise = rng.random(4000) < acceptance, np.sqrt(1 - decay**2) * rng.normal(size=4000)
        x, free = x + accepted * v, free + w
        v, w = decay * np.where(accepted, v, -v) + noise, decay * w + noise
    assert np.mean(x**2) / np.mean(free**2) == pytest.approx(
        relative_diffusion(acceptance, 0.1), rel=5 * np.sqrt(4 / 4000)
    )


def test_low_acceptance_is_warned_of_although_the_counters_are_reset_between_short_calls():
    system = oscillators()
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 50, system), positions=np.ones((6, 3)))
    with pytest.warns(gke.LowAcceptanceWarning, match="0 of its last 25"):
        for _ in range(5):
            for name in ("steps", "h_tests", "h_rejected", "h_rejection"):
                simulation.integrator.setGlobalVariableByName(f"gke_{name}", 0)
            simulation.step(5)
