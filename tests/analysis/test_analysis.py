"""Error bars against closed forms and pymbar; observables and plots."""

import mdtraj
import numpy as np
import pytest
from helpers import KT, MASSES, TEMPERATURE, TOLERANCE, deviation, oscillators
from matplotlib.figure import Figure
from scipy import linalg, signal

from openmm_gke import analysis, kinetic, systems


def oscillator_positions(friction, interval, count, seed):
    """Exact samples of the underdamped harmonic oscillator with unit frequency, mass and kT."""
    step = linalg.expm(interval * np.array([[0, 1], [-1, -friction]]))
    noise = np.linalg.cholesky(np.eye(2) - step @ step.T) @ np.random.default_rng(seed).normal(size=(2, count + 5000))
    rates, modes = np.linalg.eig(step)
    paths = [
        signal.lfilter([1], [1, -rate], drive) for rate, drive in zip(rates, np.linalg.solve(modes, noise), strict=True)
    ]
    return (modes[0] @ np.array(paths)).real[5000:]


@pytest.mark.parametrize("friction", [0.1, 0.3, 1.0, 5.0])
@pytest.mark.parametrize("power", [1, 2])
def test_asymptotic_variance_of_the_underdamped_oscillator(power, friction):
    exact = 2 * friction if power == 1 else 2 * (friction + 1 / friction)
    results = [
        analysis.estimate(oscillator_positions(friction, 0.25, 100_000, seed) ** power, 0.25) for seed in range(20)
    ]
    values = np.array([result.asymptotic_variance for result in results])
    assert deviation(values, exact, batches=20) < TOLERANCE
    assert 0.4 < values.std() / exact / np.mean([result.relative_uncertainty for result in results]) < 2
    assert all(result.converged for result in results)


def test_agrees_with_pymbar_where_it_applies_and_not_where_it_does_not():
    from pymbar import timeseries

    monotone = signal.lfilter([1], [1, -0.9], np.random.default_rng(0).normal(size=200_000))
    result = analysis.estimate(monotone)
    assert 200_000 / result.effective_samples == pytest.approx(
        timeseries.statistical_inefficiency(monotone), rel=3 * result.relative_uncertainty
    )
    # Stopping at the first zero of an oscillating autocorrelation overestimates the variance tenfold.
    oscillating = oscillator_positions(0.1, 0.25, 100_000, 0)
    assert 0.25 * timeseries.statistical_inefficiency(oscillating) > 5 * 0.2


def test_error_bars_cover_the_mean():
    results = [analysis.estimate(oscillator_positions(0.5, 0.5, 4000, seed) ** 2) for seed in range(300)]
    assert np.std([(result.mean - 1) / result.stderr for result in results]) == pytest.approx(1, abs=0.2)


def test_hopeless_series_are_not_converged():
    noise = np.random.default_rng(0).normal(size=(4, 5000))
    assert analysis.estimate(noise).converged
    for series in (noise + np.eye(4, 1), noise[0].cumsum(), np.full(100, 0.1), noise[0, :10], [0, 1]):
        assert not analysis.estimate(series).converged


@pytest.mark.parametrize("series", [[], [1], [1, np.nan], [[1, 2], [3]], "text"])
def test_bad_series_are_refused(series):
    with pytest.raises(ValueError, match="series must"):
        analysis.estimate(series)


def test_observables_measure_what_they_say_and_leave_the_trajectory_alone():
    model = systems.alanine_dipeptide()
    start = model.positions._value
    frames = np.array([start, start[:, [1, 2, 0]] + 5, start * 1.1], dtype="float32")
    trajectory = mdtraj.Trajectory(frames.copy(), mdtraj.Topology.from_openmm(model.topology))
    atoms, angles = mdtraj.compute_phi(trajectory)
    assert np.allclose(analysis.dihedral(atoms[0], "sin")(trajectory), np.sin(angles[:, 0]))
    assert np.allclose(
        analysis.distance([0, 1])(trajectory) / np.linalg.norm(start[0] - start[1]), [1, 1, 1.1], atol=1e-4
    )
    for reference in (model.positions, trajectory):
        assert np.allclose(
            analysis.rmsd(reference)(trajectory), [0, 0, 0.1 * np.sqrt(start.var(axis=0).sum())], atol=1e-3
        )
    assert analysis.well(analysis.coordinate(0, "y"), 2)(trajectory).tolist() == [0, 1, 0]
    assert np.array_equal(trajectory.xyz, frames)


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
    assert np.allclose(*(line.get_ydata() for line in ax.lines), atol=0.03) == is_right
