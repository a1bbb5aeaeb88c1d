"""What a jump proposes: a learnt dart from one well to another, or a blind turn.

The name is that of smart darting (Andricioaei, Straub and Voter, J. Chem. Phys. 114, 6994, 2001).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arguments import Array
from .pivots import Turns

NO_BOND = -1
SMALLEST_TURN = math.radians(80)  # wells that lie closer are joined by the dynamics
_CONCENTRATION = 3.6  # a dart applies within about 30° of its origin


def nearness(distances: Array) -> Array:
    """Return how far a dart applies, at most 1, if its torsions are these `distances` from its origins."""
    return np.exp(_CONCENTRATION * (np.cos(distances) - 1).sum(axis=-1))


class Dart(NamedTuple):
    """A turn of one bond or two by `shifts`, for torsions near `origins`. It serves in both directions."""

    bonds: tuple[int, int]
    """The second may be NO_BOND, and then has an origin and a shift of 0."""
    origins: tuple[float, float]
    shifts: tuple[float, float]
    weight: float

    @property
    def passages(self) -> list[tuple[int, float, float]]:
        """The bond, the origin and the shift of each turn that is large enough to reach another well."""
        return [turn for turn in zip(*self[:3], strict=True) if abs(turn[2]) >= SMALLEST_TURN]


@dataclass(frozen=True)
class Strategy:
    """All that is learnt: the darts, and how often they are tried."""

    darts: Sequence[Dart]
    blind_weight: float
    """That of all blind turns together, on the scale of the darts' weights."""
    attempts: int
    """In one round."""
    spacing: float
    """The inner steps from one round to the next."""


class Proposal:
    """Picks a move by the present torsions, and draws its turns. A dart's shifts get a noise of `spread` radians.

    The moves are each dart, each dart's reverse, and last the blind turn, which is its own reverse. The turns that a
    move draws are as likely as their opposites are under its reverse. So only the picking enters the Hastings factor.
    """

    def __init__(self, darts: Sequence[Dart], blind_weight: float, partners: list[list[int]], spread: float) -> None:
        bonds, origins, shifts = (np.array([dart[part] for dart in darts]).reshape(-1, 2) for part in range(3))
        self._bonds = np.concatenate([bonds, bonds]).astype(int)
        self._origins, self._shifts = np.concatenate([origins, origins + shifts]), np.concatenate([shifts, -shifts])
        self._weights = np.array([dart.weight for dart in darts] * 2)
        self._is_turned = self._bonds != NO_BOND
        self._blind, self._blind_weight = len(self._bonds), blind_weight
        self._partners, self._spread = partners, spread

    def weights(self, torsions: Array) -> Array:
        """Return the weight of each move at these torsions."""
        distances = self._is_turned * (torsions[self._bonds] - self._origins)
        return np.append(self._weights * nearness(distances), self._blind_weight)

    def draw(self, weights: Array, rng: np.random.Generator) -> tuple[int, Turns]:
        """Return a move, picked by `weights`, and its turns."""
        cumulative = weights.cumsum()
        move = int(cumulative.searchsorted(rng.random() * cumulative[-1]))
        if move == self._blind:
            return move, self._blind_turns(rng)
        turns = zip(self._bonds[move].tolist(), self._shifts[move].tolist(), strict=True)
        return move, [(bond, shift + self._spread * rng.standard_normal()) for bond, shift in turns if bond != NO_BOND]

    def hastings_factor(self, move: int, before: Array, after: Array) -> float:
        """Return the chance to pick the reverse with the weights `after`, over that of `move` with those `before`."""
        reverse = move if move == self._blind else (move + self._blind // 2) % self._blind
        return float(after[reverse] / after.sum() / (before[move] / before.sum()))

    def _blind_turns(self, rng: np.random.Generator) -> Turns:
        """Turn any bond far, and half of the time turn a partner of it too, by any angle."""
        bond = int(rng.integers(len(self._partners)))
        turns, partners = [(bond, rng.uniform(SMALLEST_TURN, math.tau - SMALLEST_TURN))], self._partners[bond]
        if partners and rng.random() < 1 / 2:
            turns.append((partners[rng.integers(len(partners))], rng.uniform(0, math.tau)))
        return turns
