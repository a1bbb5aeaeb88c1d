"""Plots show the right curves."""

import numpy as np
import pytest
from helpers import KT, MASSES, TEMPERATURE, TOLERANCE, oscillators
from matplotlib.figure import Figure
from scipy import stats

from openmm_gke import analysis, kinetic


def test_free_energy_of_a_gaussian_is_a_parabola():
    centres, free_energy, errors = analysis.free_energy_profile(np.random.default_rng(0).normal(size=100_000), bins=60)
    inner = abs(centres) < 2.5
    residuals = (free_energy - centres**2 / 2)[inner]
    assert np.abs((residuals - np.median(residuals)) / errors[inner]).max() < TOLERANCE
    assert analysis.plot_free_energy([0, 1, 1, 2], Figure().subplots(), bins=3).get_ylabel() == "free energy (kT)"


@pytest.mark.parametrize("is_right", [True, False])
def test_the_momentum_plot_tells_the_right_law_from_a_wrong_one(is_right):
    z = (kinetic.DoubleWell() if is_right else kinetic.Quadratic()).sample(60_000, seed=1).reshape(-1, 6, 3)
    ax = analysis.plot_momentum_law(
        z * np.sqrt(KT / MASSES)[:, None], oscillators(), kinetic.DoubleWell(), TEMPERATURE, Figure().subplots()
    )
    assert np.allclose(*(line.get_ydata() for line in ax.lines[:2]), atol=0.03) == is_right
    assert ax.lines[2].get_ydata() == pytest.approx(stats.norm.pdf(ax.lines[2].get_xdata()))
    assert "momentum" in ax.get_xlabel()


def test_the_profile_is_not_drawn_across_a_range_that_was_never_sampled():
    ax = analysis.plot_free_energy([0, 0.1, 0.2, 3.9, 4], Figure().subplots(), bins=4)
    assert np.isnan(np.array(ax.lines[0].get_ydata(), dtype=float)).tolist() == [False, True, True, False]
