"""Error bars and effective sample sizes that hold for non-reversible chains."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from openmm import unit
from scipy import fft

from .._arguments import Amount, Array, positive, without_units
from .._warnings import warn

FEWEST_SAMPLES = 50
_SHORTEST_CHAIN_IN_MEMORIES = 10


@dataclass(frozen=True)
class Estimate:
    """A mean with its standard error, and how efficiently it was sampled."""

    mean: float
    stderr: float
    asymptotic_variance: float
    """The limit of T·Var(average over a time T), in the time unit of `interval`."""
    effective_samples: float
    """May exceed the number of samples, when they are anticorrelated."""
    relative_uncertainty: float
    """The relative standard error of `asymptotic_variance` and of `effective_samples`."""
    converged: bool
    """False if the series is too short for its own memory, or constant, or its replicas disagree."""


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
        Take the series as angles in radians. The mean is then the direction of their mean unit vector.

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
    chains = straightened(chains) if circular else chains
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


def straightened(angles: Array) -> Array:
    """Return values whose plain mean and standard error are those of the circular mean, to first order."""
    resultant = np.exp(1j * angles).mean()
    return np.angle(resultant) + np.sin(angles - np.angle(resultant)) / max(abs(resultant), 1e-9)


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
