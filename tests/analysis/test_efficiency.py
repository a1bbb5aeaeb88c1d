"""Error bars agree with closed forms and cover the mean."""

import numpy as np
import pytest
from helpers import TOLERANCE, deviation
from scipy import linalg, signal

from openmm_gke import analysis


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
@pytest.mark.one_case_in(3)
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
    for series in (
        noise + np.eye(4, 1),
        noise[0].cumsum(),
        np.full(100, 0.1),
        noise[0, :10],
        np.diff(noise[0, :40]),
        [0, 1],
    ):
        assert not analysis.estimate(series).converged


@pytest.mark.parametrize("series", [[], [1], [1, np.nan], [[1, 2], [3]], "text"])
def test_bad_series_are_refused(series):
    with pytest.raises(ValueError, match="series must"):
        analysis.estimate(series)


def test_circular_error_bars_cover_a_mean_at_the_jump():
    angles = np.random.default_rng(0).vonmises(3.0, 2, size=(300, 400))
    results = [analysis.estimate(row, circular=True) for row in angles]
    deviations = [np.angle(np.exp(1j * (result.mean - 3.0))) / result.stderr for result in results]
    assert np.sqrt(np.mean(np.square(deviations))) == pytest.approx(1, abs=TOLERANCE / np.sqrt(600))
    assert abs(analysis.estimate(angles).mean - 3.0) > 2


@pytest.mark.filterwarnings("error")
def test_mdtrajs_shapes_are_read_as_a_series_or_warned_of():
    columns = np.random.default_rng(0).normal(size=(500, 4))
    assert analysis.estimate(columns[:, :1]) == analysis.estimate(columns[:, 0])
    assert len(analysis.autocorrelation(columns[:, :1])) == 500
    analysis.estimate(columns.T)
    with pytest.warns(UserWarning, match=r"500 replicas of 4 samples.*series\[:, i\].*series.T") as caught:
        assert analysis.estimate(columns) == analysis.estimate(list(columns))
    assert len(caught) == 1
