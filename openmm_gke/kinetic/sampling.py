"""Exact draws from a density in one to three dimensions, by rejection under a piecewise envelope."""

import itertools
from collections.abc import Callable

import numpy as np

from .._arguments import Array

_CELLS_PER_AXIS = {1: 16384, 2: 512, 3: 80}
_NEGLIGIBLE = 40.0  # the grid ends where the mass per decade is e⁻⁴⁰ of its peak
_MARGIN = np.log(1.5)


class EnvelopeSampler:
    """Draws from exp(log_density), which takes points of shape (..., dimension).

    The grid is uniform in t = asinh(z/scale), so that it resolves a narrow core and a heavy tail
    together. A draw is exact if the envelope covers the density, which every proposal checks.
    """

    def __init__(self, log_density: Callable[[Array], Array], dimension: int) -> None:
        self._log_density_of_z = log_density
        self._dimension = dimension
        self._scale, reach = self._scale_and_reach()
        self._extent = np.arcsinh(reach / self._scale)
        self._width = self._extent * (2 / _CELLS_PER_AXIS[dimension])
        corners = self._log_density(self._corners())
        self.log_integral = float(np.logaddexp.reduce(corners, axis=None) + np.log(self._width * self._scale).sum())
        sides = itertools.product([slice(1, None), slice(None, -1)], repeat=dimension)
        self._envelope = np.max([corners[side] for side in sides], axis=0) + _MARGIN

    def _corners(self) -> Array:
        edges = np.linspace(-1, 1, _CELLS_PER_AXIS[self._dimension] + 1)
        return np.stack(np.meshgrid(*[edges] * self._dimension, indexing="ij"), axis=-1) * self._extent

    def mean(self, function: Callable[[Array], Array]) -> Array:
        """Average `function`, which maps points to rows of values, by the trapezoidal rule."""
        t = self._corners().reshape(-1, self._dimension)
        log_weights = self._log_density(t)
        kept = log_weights > log_weights.max() - _NEGLIGIBLE
        weights = np.exp(log_weights[kept] - log_weights.max())
        return np.average(function(self._scale * np.sinh(t[kept])), axis=0, weights=weights)

    def _scale_and_reach(self) -> tuple[Array, Array]:
        """Return, for each axis, the typical size of z and the size that it never passes."""
        radii = np.geomspace(1e-9, 1e40, 2000)
        scattered = np.random.default_rng(0).normal(size=(0 if self._dimension == 1 else 300, self._dimension))
        directions = np.vstack([np.eye(self._dimension), scattered])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        points = directions[:, None, :] * radii[:, None]
        mass = _finite(self._log_density_of_z(points)) + self._dimension * np.log(radii)
        reach = 1.25 * np.abs(points[mass > mass.max() - _NEGLIGIBLE]).max(axis=0)
        return np.abs(points[mass > mass.max() - 1]).max(axis=0).clip(reach * 1e-40, reach) / 2, reach

    def _log_density(self, t: Array) -> Array:
        return _finite(self._log_density_of_z(self._scale * np.sinh(t))) + np.log(np.cosh(t)).sum(axis=-1)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        envelope = self._envelope.ravel().copy()  # a copy, so that a draw depends on its seed alone
        kept = np.empty((0, self._dimension))
        for _ in range(1000):
            if len(kept) >= count:
                return self._scale * np.sinh(kept[:count])
            weights = np.exp(envelope - envelope.max())
            cells = rng.choice(len(weights), size=4 * (count - len(kept)) + 1000, p=weights / weights.sum())
            corner = np.stack(np.unravel_index(cells, self._envelope.shape), axis=-1)
            t = (corner + rng.random(corner.shape)) * self._width - self._extent
            excess = self._log_density(t) - envelope[cells]
            if (excess > 0).any():  # a peak between corners: raise the envelope and start again
                np.maximum.at(envelope, cells[excess > 0], (envelope[cells] + excess + 1)[excess > 0])
                kept = kept[:0]
            else:
                kept = np.vstack([kept, t[rng.exponential(size=len(t)) > -excess]])
        raise ValueError("exp(-u) has features too narrow to draw from exactly; use a smoother formula")


def _finite(log_density: Array) -> Array:
    return np.where(np.isnan(log_density), -np.inf, log_density)
