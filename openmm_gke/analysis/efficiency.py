"""Error bars and effective sample sizes that hold for non-reversible chains."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from openmm import unit
from scipy import fft

from .._arguments import Amount, Array, positive, without_units
from .._warnings import warn
from .wells import Wells

FEWEST_SAMPLES = 50
_SHORTEST_CHAIN_IN_MEMORIES, _LONG_BLOCKS = 10, 5


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error, and how efficiently it was sampled."""

    mean: float
    """The average of the series, or their mean direction if they are angles."""
    stderr: float
    """The standard error of `mean`, with the correlation between samples counted."""
    asymptotic_variance: float
    """The limit of T·Var(average over a time T), in the time unit of `interval`."""
    effective_samples: float
    """May exceed the number of samples, when they are anticorrelated."""
    relative_uncertainty: float
    """The relative standard error of `asymptotic_variance` and of `effective_samples`."""
    converged: bool
    """False if the series is too short for its own memory, or constant, or its replicas disagree.

    Angles must also have crossed often enough between the wells that they have visited.
    """


def autocorrelation(series: ArrayLike) -> Array:
    """Return the normalized autocorrelation at every lag, from 0 on.

    Parameters
    ----------
    series
        Numbers or Quantities: one series, or replicas of equal length in rows.
    """
    return _autocorrelation(_chains(series))


def _autocorrelation(chains: Array) -> Array:
    length = chains.shape[1]
    size = fft.next_fast_len(2 * length)
    # One mean for all replicas: those that disagree then show as correlation that never decays.
    power = np.abs(fft.rfft(chains - chains.mean(), size)) ** 2
    covariance = fft.irfft(power.mean(axis=0), size)[:length]
    return covariance / covariance[0] if np.ptp(chains) > 0 else np.ones(length)


def estimate(series: ArrayLike, interval: Amount = 1.0, *, circular: bool = False) -> Estimate:
    """Estimate the mean of a stationary series, with its error.

    The autocorrelation of underdamped dynamics oscillates, so it may not be cut at its first zero.
    This sums it under a flat-top window (Politis, 2003) that reaches past the last oscillation.

    Parameters
    ----------
    series
        One series, or replicas of equal length in rows. mdtraj puts the frames in rows instead: one such column is
        read as a series, and more draw a warning.
    interval
        The time between samples, in ps.
    circular
        Take the series as angles in radians. The mean is then the direction of their mean unit vector. They have not
        converged if they have visited several wells and seldom crossed between them.

    Returns
    -------
    Estimate
        The mean and its standard error, in the unit of the series.

    Examples
    --------
    >>> result = estimate(np.random.default_rng(0).normal(size=10_000))
    >>> round(result.stderr, 2), result.converged
    (0.01, True)
    """
    chains, interval = _chains(series), positive("interval", interval, unit.picosecond)
    if circular:
        result = estimate(list(straightened(chains)), interval)
        return replace(result, converged=result.converged and Wells.of(chains).have_mixed)
    length, mean, variance = chains.shape[1], float(chains.mean()), float(chains.var())
    if np.ptp(chains) == 0:
        return Estimate(mean, 0.0, 0.0, 0.0, math.inf, False)
    correlation = _autocorrelation(chains)
    lags = np.arange(length // 2 + 1)
    correlation = correlation[lags] * length / (length - lags)
    memory = _memory(correlation, chains.size)
    window = np.clip(2 - lags / memory, 0, 1)
    uncertainty = math.sqrt(2 * (2 * np.sum(window**2) - 1) / chains.size)
    # The sample mean absorbs part of the correlation, in proportion to the window's width.
    absorbed = min((2 * window.sum() - 1) / chains.size, 0.75)
    inefficiency = (2 * np.dot(window, correlation) - 1) / (1 - absorbed)
    # Cancellation can leave the flat-top sum near or below zero. A triangular window overestimates instead.
    triangular = 2 * np.dot(np.clip(1 - lags / (2 * memory), 0, 1), correlation) - 1
    inefficiency = float(max(inefficiency, abs(triangular) / 4, 1 / chains.size))
    uncertainty = max(uncertainty, _scatter(chains - mean, window[: 2 * memory]) / (variance * inefficiency))
    effective = chains.size / inefficiency
    converged = length >= _SHORTEST_CHAIN_IN_MEMORIES * memory and min(effective, chains.size) >= FEWEST_SAMPLES
    return Estimate(
        mean, math.sqrt(variance / effective), variance * inefficiency * interval, effective, uncertainty, converged
    )


def cautious_estimate(replicas: Array, interval: float) -> Estimate:
    """Estimate the mean of the rows, with a wider error if a few long blocks show a drift that fast noise hides."""
    result, count = estimate(list(replicas), interval), min(_LONG_BLOCKS, replicas.shape[1])
    blocks = np.array([block.mean(axis=1) for block in np.array_split(replicas, count, axis=1)])
    factor = max(1, float(blocks.var(ddof=1)) / blocks.size / result.stderr**2) if result.stderr else 1
    return replace(
        result,
        stderr=result.stderr * math.sqrt(factor),
        asymptotic_variance=result.asymptotic_variance * factor,
        effective_samples=result.effective_samples / factor,
        converged=bool(result.converged and result.effective_samples / factor >= FEWEST_SAMPLES / 2),
    )


def straightened(angles: Array, weights: Array | None = None) -> Array:
    """Return values whose plain mean and standard error are those of the circular mean, to first order."""
    resultant = np.average(np.exp(1j * angles), weights=weights)
    return np.angle(resultant) + np.sin(angles - np.angle(resultant)) / max(abs(resultant), 1e-9)


def weighted(values: Array, weights: Array | None) -> Array:
    """Return values whose plain mean and standard error are those of the weighted mean, to first order."""
    if weights is None:
        return values.astype(float)
    mean = np.average(values, weights=weights)
    return mean + (values - mean) * weights / weights.mean()


def checked_weights(weights: ArrayLike | None, shape: tuple[int, ...]) -> Array | None:
    """Return the weights of frames with this shape, scaled so that the largest is 1."""
    if weights is None:
        return None
    try:
        array = np.array(weights, dtype=float, ndmin=len(shape))
    except (TypeError, ValueError):
        raise ValueError("weights must be numbers, in rows of equal length") from None
    if array.shape != shape:
        raise ValueError(f"weights must hold one number for each frame, in the shape {shape}; got {array.shape}")
    if not (np.isfinite(array).all() and array.min() >= 0 and array.max() > 0):
        raise ValueError("weights must be finite, not negative, and not all 0. For logarithms w, pass exp(w - max(w))")
    return array / array.max()


def _scatter(deviations: Array, window: Array) -> float:
    """Return the error of the windowed sum by batch means. The usual formula holds for Gaussian series only."""
    from scipy.signal import fftconvolve  # slow to import

    kernel = np.concatenate([window[:0:-1], window])
    terms = (deviations * fftconvolve(deviations, kernel[None], mode="same", axes=1)).ravel()
    count = min(40, terms.size // (2 * kernel.size))
    if count < 5:
        return 0.0
    return float(np.std([batch.mean() for batch in np.array_split(terms, count)], ddof=1) / math.sqrt(count))


def _memory(correlation: Array, n_samples: int) -> int:
    """Return the first lag m after which the correlation stays within its noise up to 3m."""
    lags = np.arange(len(correlation))
    noise = np.sqrt((2 * np.cumsum(correlation**2) - 1) / n_samples)  # Bartlett's formula
    power = np.cumsum(correlation**2)
    ends = np.minimum(np.maximum(3 * lags, lags + 8), lags[-1])
    quiet = power[ends] - power[lags] <= 2 * (ends - lags) * noise**2
    return max(int(quiet.argmax()), 1)


def _chains(series: ArrayLike) -> Array:
    try:
        chains = np.array(without_units(series), dtype=float, ndmin=2)
    except (TypeError, ValueError):
        raise ValueError("series must hold numbers, and replicas of equal length") from None
    is_tall = chains.ndim == 2 and len(chains) > chains.shape[1]
    if is_tall and chains.shape[1] == 1:
        chains = chains.T
    elif is_tall and chains.size and not isinstance(series, list | tuple):
        warn(
            f"series has the shape {chains.shape}, which is read as {len(chains)} replicas of {chains.shape[1]} "
            "samples. If its rows are frames, as from mdtraj, that error bar is wrong: pass one column, series[:, i], "
            "or series.T if the columns are replicas. If its rows are replicas, pass list(series)."
        )
    if chains.ndim != 2 or chains.shape[1] < 2 or not chains.size or not np.isfinite(chains).all():
        raise ValueError(f"series must hold at least 2 finite numbers in each row, got shape {chains.shape}")
    return chains
