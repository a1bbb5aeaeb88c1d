"""Finds darts among trial turns: the clusters of those that changed the energy little."""

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from ..molecules.geometry import wrapped
from .pivots import Turns
from .proposal import NO_BOND, Dart, nearness

_PROMISING = 12  # kT: a larger change starts no cluster
_SAME_ORIGIN, _SAME_SHIFT = math.radians(55), math.radians(35)  # within a cluster
_RECENTRINGS = 3
_AIM = math.radians(15)  # how near a trial's shift must be to stand for a dart's
_DOUBT = 2  # failed trials that are added to each cluster, so that one lucky trial does not make a dart
_FEWEST_BACK = 5  # trials in the rarer direction, for its acceptance to count


class Cluster(NamedTuple):
    """Similar trials, and the dart at their centre."""

    dart: Dart
    acceptance: float
    """The mean in the harder direction."""
    flow: float
    """The share of the structures to which the dart applies, times its acceptance there."""


class Trials:
    """Trial turns with their change of the energy, sorted by the bonds that they turned."""

    def __init__(self) -> None:
        self._rows: dict[tuple[int, int], list[list[float]]] = defaultdict(list)
        self.structures: list[Array] = []
        """The torsions of those that the trials started from."""

    def add(self, torsions: Array, turns: list[Turns], changes: list[float]) -> None:
        """Note the trials from one structure, and by how many kT each changed the energy."""
        self.structures.append(torsions)
        for some, change in zip(turns, changes, strict=True):
            (first, shift), (second, other_shift) = [*sorted(some), (NO_BOND, 0.0)][:2]
            origins = torsions[first], 0 if second == NO_BOND else torsions[second]
            self._rows[first, second].append([*origins, shift, other_shift, math.inf if math.isnan(change) else change])

    def novelty(self, turns: Turns) -> float:
        """Return the visits to the latest structure's torsions, over those to where `turns` would take them."""
        bonds, shifts = map(list, zip(*turns, strict=True))
        distances = np.array(self.structures)[:, bonds] - self.structures[-1][bonds]
        return float(nearness(distances).sum() / (1 + nearness(distances - shifts).sum()))

    def clusters(self) -> list[Cluster]:
        """Return those that lead to another well."""
        structures = np.pad(self.structures, ((0, 0), (0, 1)))  # the last column is that of NO_BOND
        tables = (_Table(bonds, np.array(rows), structures[:, bonds]) for bonds, rows in self._rows.items())
        return [cluster for table in tables for cluster in table.clusters() if cluster.dart.passages]


def best_rivals(clusters: list[Cluster]) -> list[Cluster]:
    """Return for each cluster the one with most flow through the hardest of its passages. That may be itself."""
    of_bond = defaultdict(list)
    for cluster in clusters:
        for bond, origin, shift in cluster.dart.passages:
            of_bond[bond].append((cluster, (origin, origin + shift)))

    def best(bond: int, origin: float, shift: float) -> Cluster:
        def is_same(start: float, end: float) -> bool:
            return min(math.cos(start - origin), math.cos(end - origin - shift)) > math.cos(_SAME_ORIGIN)

        rivals = (rival for rival, ends in of_bond[bond] if is_same(*ends) or is_same(*ends[::-1]))
        return max(rivals, key=lambda rival: rival.flow)

    return [min((best(*passage) for passage in one.dart.passages), key=lambda rival: rival.flow) for one in clusters]


class _Table:
    """The trials of one bond or pair, and then each of them reversed. A point is two origins and two shifts."""

    def __init__(self, bonds: tuple[int, int], rows: Array, structures: Array) -> None:
        origins, shifts, self._changes = rows[:, :2], rows[:, 2:4], rows[:, 4]
        self._points = wrapped(np.block([[origins, shifts], [origins + shifts, -shifts]]))
        self._bonds, self._structures, self._sizes = bonds, structures, np.tile(np.abs(self._changes), 2)

    def _near(self, centre: Array) -> Array:
        return np.all(np.abs(wrapped(self._points - centre)) < np.repeat([_SAME_ORIGIN, _SAME_SHIFT], 2), axis=1)

    def clusters(self) -> list[Cluster]:
        """Return them. Each starts from the best trial that lies in none so far, and moves to the mean around it."""
        found, is_promising = [], self._sizes < _PROMISING
        is_open = is_promising.copy()
        for start in np.argsort(self._sizes)[: np.count_nonzero(is_open)]:
            if not is_open[start]:
                continue
            centre = self._points[start]
            for _ in range(_RECENTRINGS):
                if (near := self._near(centre) & is_promising).any():
                    scores = np.exp(-self._sizes[near])
                    centre = wrapped(centre + scores @ wrapped(self._points[near] - centre) / scores.sum())
            near = self._near(centre)
            if np.count_nonzero(near & is_open) > np.count_nonzero(near & is_promising) / 2:  # or it is an earlier one
                found.append(self._cluster(centre))
                is_open &= ~(near | np.roll(near, len(near) // 2))
        return found

    def _cluster(self, centre: Array) -> Cluster:
        """Judge the dart at `centre` by the trials that it could have drawn, in both directions."""
        origins, shifts = centre.reshape(2, 2)
        distances = self._points - centre
        aim = nearness(distances[:, :2]) * np.exp(-np.sum(wrapped(distances[:, 2:]) ** 2, axis=1) / (2 * _AIM**2))
        counts = aim.reshape(2, -1).sum(axis=1)
        rates = aim.reshape(2, -1) @ np.exp(-np.maximum(self._changes, 0)) / (counts + _DOUBT)
        flow = nearness(self._structures - np.array([origins, origins + shifts])[:, None]).mean(axis=1) @ rates
        dart = Dart(self._bonds, tuple(origins.tolist()), tuple(shifts.tolist()), 1)
        return Cluster(dart, float(rates[counts >= min(_FEWEST_BACK, counts.max())].min()), float(flow))
