"""Finds the wells of a sampled angle, and counts the crossings between them."""

from dataclasses import dataclass

import numpy as np

from .._arguments import Array

FEWEST_CROSSINGS = 30
"""Into and out of a well. Its share then rests on 15 visits, and is known to about a third."""
RARE = 0.005
"""A well with a smaller share moves no other share, however poorly its own is known."""

_BINS = 120
_SMOOTHING = np.radians(10)
_LOWEST_BARRIER = 0.7  # kT, after smoothing: about 1 before it
_SIGNIFICANCE = 2  # standard errors by which a well's density must exceed that on its barrier


@dataclass(frozen=True)
class Wells:
    """The wells of replicas in rows. Angles are in radians, and the wells are in their order."""

    centres: Array
    labels: Array
    """The well of each frame."""
    crossings: Array
    """Into and out of each well. A frame counts only once it is halfway down, so that no recrossing does."""
    is_settled: Array
    """For each well, whether it has enough crossings, or is rare and has been left again."""

    @classmethod
    def of(cls, angles: Array, weights: Array | None = None, symmetry: int = 1, copies: int = 1) -> "Wells":
        """Find them. Angles that differ by a whole turn over `symmetry` count as the same.

        `copies` is the number of rows that hold the same frames, as seen through the molecule's symmetries.

        >>> wells = Wells.of(np.radians([[60] * 9 + [-170] * 5 + [175] * 4 + [65] * 9]))
        >>> np.degrees(wells.centres).round(-1).tolist(), wells.crossings.tolist()
        ([-180.0, 60.0], [2, 2])
        """
        weights = np.ones(angles.shape) if weights is None else weights
        bins = np.floor((angles * symmetry / (2 * np.pi) + 1 / 2) * _BINS).astype(int) % _BINS
        grid = (np.arange(_BINS) + 1 / 2) * 2 * np.pi / _BINS - np.pi
        kernel = np.exp((np.cos(grid[:, None] - grid) - 1) / (symmetry * _SMOOTHING) ** 2)
        density, variance = (kernel**n @ np.bincount(bins.ravel(), weights.ravel() ** n, _BINS) for n in (1, 2))
        peaks, well_of_bin, is_core = _basins(density, copies * variance)
        labels, crossings, last = well_of_bin[bins], np.zeros(len(peaks), dtype=int), []
        for row, is_down in zip(labels, is_core[bins], strict=True):
            visited = row[is_down]
            changes = np.flatnonzero(np.diff(visited))
            crossings += np.bincount([*visited[changes], *visited[changes + 1]], minlength=len(peaks))
            last += visited[-1:].tolist()
        is_rare = np.bincount(labels.ravel(), weights.ravel(), len(peaks)) < RARE * weights.sum()
        is_rare[last] = False
        return cls(grid[peaks] / symmetry, labels, crossings, is_rare | (crossings >= FEWEST_CROSSINGS))

    @property
    def have_mixed(self) -> bool:
        """Whether there is one well only, or all are settled."""
        return len(self.centres) == 1 or bool(self.is_settled.all())


def _basins(density: Array, variance: Array) -> tuple[Array, Array, Array]:
    """Return the bins of the peaks, and for each bin its peak's number and whether it is over halfway up that peak."""
    peaks = np.flatnonzero((density > np.roll(density, 1)) & (density >= np.roll(density, -1))).tolist()
    while len(peaks) > 1:
        pairs = list(zip(peaks, [*peaks[1:], peaks[0]], strict=True))
        saddles = np.array([(arc := _arc(*pair))[density[arc].argmin()] for pair in pairs])
        lower = np.array([min(pair, key=density.__getitem__) for pair in pairs])
        heights = density[lower] / density[saddles]
        is_real = density[lower] - density[saddles] > _SIGNIFICANCE * np.sqrt(variance[lower] + variance[saddles])
        is_real &= heights > np.exp(_LOWEST_BARRIER)
        if is_real.all():
            well_of_bin = np.empty(_BINS, dtype=int)
            for well, saddle in enumerate(saddles):
                well_of_bin[_arc(saddles[well - 1], saddle)] = well
            halfway = np.sqrt(density[peaks] * np.maximum(density[saddles], density[np.roll(saddles, 1)]))
            return np.array(peaks), well_of_bin, density > halfway[well_of_bin]
        peaks.remove(lower[np.where(is_real, np.inf, heights).argmin()])
    return np.array([density.argmax()]), np.zeros(_BINS, dtype=int), np.ones(_BINS, dtype=bool)


def _arc(start: int, end: int) -> Array:
    """Return the bins from `start` upwards, and round the circle if need be, to just before `end`."""
    return (start + np.arange((end - start) % _BINS)) % _BINS
