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
    exact, sampled = ax.lines[:2]
    assert np.allclose(np.interp(sampled.get_xdata(), *exact.get_data()), sampled.get_ydata(), atol=0.03) == is_right
    assert ax.lines[2].get_ydata() == pytest.approx(stats.norm.pdf(ax.lines[2].get_xdata()))
    assert "momentum" in ax.get_xlabel()


@pytest.mark.parametrize(
    ("energy", "law"),
    [
        (kinetic.LogCosh(1), stats.hypsecant.pdf),
        (kinetic.Custom("(zx^2 + zy^2 + 4*zz^2)/2"), lambda z: (2 * stats.norm.pdf(z) + stats.norm.pdf(z, 0, 0.5)) / 3),
    ],
    ids=["component", "particle"],
)
def test_the_exact_curve_is_the_closed_form_with_no_noise(energy, law):
    ax = analysis.plot_momentum_law(np.ones((1, 6, 3)), oscillators(), energy, TEMPERATURE, Figure().subplots())
    z, density = ax.lines[0].get_data()
    assert density == pytest.approx(law(z), rel=3e-3)


def test_the_ramachandran_plot_has_phi_across_and_psi_upwards_in_degrees():
    phi, psi = np.radians([[-60, -60, -60, 100], [150, 150, 150, -20]])
    ax = analysis.plot_ramachandran(phi, psi, Figure().subplots(), bins=4)
    shown = ax.collections[0].get_array()
    assert (shown[3, 1], shown[1, 3], shown.count()) == pytest.approx((0, np.log(3), 2))
    with pytest.raises(ValueError, match="in radians"):
        analysis.plot_ramachandran(np.degrees(phi), np.degrees(psi))


def test_the_profile_is_not_drawn_across_a_range_that_was_never_sampled():
    ax = analysis.plot_free_energy([0, 0.1, 0.2, 3.9, 4], Figure().subplots(), bins=4)
    assert np.isnan(np.array(ax.lines[0].get_ydata(), dtype=float)).tolist() == [False, True, True, False]


def test_weights_and_periodic_bins_give_the_profile_of_a_biased_angle():
    angles = np.random.default_rng(0).uniform(0, 4 * np.pi, size=50_000)  # as under a perfect bias, and not wrapped
    weights = np.exp(2 * np.cos(angles - 3))
    centres, free_energy, errors = analysis.free_energy_profile(angles, 36, weights=weights, circular=True)
    assert np.degrees(centres) == pytest.approx(np.arange(-175, 180, 10))
    residuals = free_energy + 2 * np.cos(centres - 3)
    deviations = (residuals - np.median(residuals)) / errors
    assert np.abs(deviations).max() < TOLERANCE and abs(deviations.std() - 1) < TOLERANCE / np.sqrt(2 * 36)
    ax = analysis.plot_free_energy(angles, Figure().subplots(), bins=36, weights=weights, circular=True)
    assert ax.lines[0].get_ydata() == pytest.approx(free_energy)


@pytest.mark.parametrize("weights", [[1, 1], [1, -1, 1], [0, 0, 0], [1, np.inf, 1], ["a", "b", "c"]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights must"):
        analysis.free_energy_profile([1, 2, 3], weights=weights)
