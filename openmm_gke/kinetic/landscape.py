"""A numerical survey of an energy: its minimum, its growth, and whether it has a flat part."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._arguments import Array

Energy = Callable[[Array], Array]

_RADII = np.concatenate([[0], np.geomspace(1e-6, 1e6, 6001)])
_NEAR, _FAR = 1e6, 1e8
_OVERFLOW = 1e100


@dataclass(frozen=True)
class Landscape:
    minimum: float
    """The lowest value: −inf where u is unbounded below, NaN where it is undefined somewhere."""
    mode: tuple[float, ...]
    """A point where u is lowest."""
    growth: float
    """du/d ln|z| far out, along the slowest direction. exp(−u) is integrable if this exceeds the dimension."""
    has_plateau: bool


def survey(energy: Energy, dimension: int) -> Landscape:
    directions = _directions(dimension)
    radii = _RADII if dimension == 1 else _RADII[::10]
    points = directions[:, None, :] * radii[:, None]
    values = _past_overflow(energy(points))
    if np.isnan(values).any():
        return Landscape(np.nan, (0.0,) * dimension, np.nan, False)
    mode, minimum = _lowest_point(energy, points, values)
    # Equal values at radii a factor apart, above the range where rounding alone makes them equal.
    start, stride = np.searchsorted(radii, 1e-2), len(radii) // 100
    flat = (values[:, start:-stride] == values[:, start + stride :]) & np.isfinite(values[:, start:-stride])
    return Landscape(minimum, tuple(mode), growth_rate(energy, dimension), bool(flat.any()))


def growth_rate(energy: Energy, dimension: int) -> float:
    directions = _directions(dimension)
    outer = directions[:, None, :] * np.geomspace(1, 1e30, 241)[:, None]
    profile = np.nan_to_num(_past_overflow(energy(outer)), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
    near, far = (_lowest_on_sphere(energy, directions, radius) for radius in (_NEAR, _FAR))
    far = min(far, profile[:, np.linalg.norm(outer[0], axis=-1) > _FAR].min())
    return np.inf if far == np.inf else float((far - near) / np.log(_FAR / _NEAR))


def _directions(dimension: int) -> Array:
    if dimension == 1:
        return np.ones((1, 1))
    scattered = np.random.default_rng(0).normal(size=(200, dimension))
    return np.vstack([np.eye(dimension), scattered / np.linalg.norm(scattered, axis=1, keepdims=True)])


def _past_overflow(values: Array) -> Array:
    """Along each ray, read a NaN that follows a huge value (inf − inf) as inf."""
    huge = np.maximum.accumulate(np.nan_to_num(values, nan=0.0) > _OVERFLOW, axis=-1)
    return np.where(huge & np.isnan(values), np.inf, values)


def _descend(energy: Energy, start: Array, width: float) -> tuple[Array, list[float]]:
    """Shrink a cloud of points onto a local minimum. Return it, with the lowest value of each round."""
    cloud = np.random.default_rng(0).uniform(-1, 1, size=(200, len(start)))
    cloud[0] = 0
    best, history = start, []
    for scale in width * 0.5 ** np.arange(48):
        candidates = best + scale * cloud
        values = np.nan_to_num(energy(candidates), nan=np.inf, posinf=np.inf, neginf=-np.inf)
        best = candidates[values.argmin()]
        history.append(float(values.min()))
    return best, history


def _lowest_point(energy: Energy, points: Array, values: Array) -> tuple[Array, float]:
    # A narrow pole shows on the grid only as a local dip, so the lowest few dips are all followed.
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.inf)
    dips = (values < padded[:, :-2]) & (values <= padded[:, 2:])
    if not dips.any():
        return points[0, 0], np.inf
    found = []
    for start in points[dips][np.argsort(values[dips])[:8]]:
        point, history = _descend(energy, start, 0.1 * float(np.linalg.norm(start)) + 1e-6)
        still_falling = history[-1] == -np.inf or history[32] - history[-1] > 0.1
        found.append((point, -np.inf if still_falling else history[-1]))
    return min(found, key=lambda candidate: candidate[1])


def _lowest_on_sphere(energy: Energy, directions: Array, radius: float) -> float:
    def on_sphere(points: Array) -> Array:
        return energy(radius * points / np.linalg.norm(points, axis=-1, keepdims=True))

    values = np.nan_to_num(on_sphere(directions), nan=np.inf, posinf=np.inf, neginf=-np.inf)
    if directions.shape[1] == 1:
        return float(values[0])
    return min(_descend(on_sphere, start, 0.5)[1][-1] for start in directions[np.argsort(values)[:3]])
