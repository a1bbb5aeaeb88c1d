"""Learns which jumps pay, and how many to try. No timing enters, so a seeded run repeats itself.

It runs in stages. Each tries turns from a series of thermal structures, and aims at the darts that the stage before
has found. Between two structures it takes one of those turns, and prefers new wells, so that it meets rare ones too.
"""

import math
from collections.abc import Callable

import numpy as np

from .._arguments import Array
from .pivots import Pivots, Turns
from .proposal import Dart, Proposal, Strategy
from .rounds import LARGEST_CHANGE, SPREAD, ReducedEnergy
from .trials import Cluster, Trials, best_rivals

RELAXING_STEPS = 24
"""The inner steps from one thermal structure to the next."""

_STAGES, _STRUCTURES = 4, 60
_TRIALS_FOR_A_BOND, _FEWEST_TRIALS, _MOST_TRIALS = 5, 10, 40  # from one structure
_SEARCHING_SPREAD, _SEARCHING_BLIND_SHARE = math.radians(12), 0.3
_WORTH_A_SEARCH, _WORTH_KEEPING = 0.01, 0.3  # of the flow of the best dart for the same passage

_HOPELESS = 2e-5  # an acceptance
_MOST_IN_NEED = 5e-3  # the acceptance at which a dart gets most attempts: an easier one needs fewer
_DARTS_FOR_A_BOND, _MOST_DARTS = 16, 256
_BLIND_SHARE = 0.05
# A rigid turn fits only in some structures, and those change within tens of steps. So many small rounds beat a few
# large ones, although a round ends a trajectory.
_SHORTEST_SPACING, _ATTEMPTS_FOR_A_DART, _FEWEST_ATTEMPTS = 24, 3, 2
_LOWEST_RATE, _HIGHEST_RATE = 1 / 200, 1 / 2  # attempts for each inner step


def most_darts(n_bonds: int) -> int:
    """Return the most that a Strategy holds. This sets the size of its storage, and so is a format."""
    return min(_DARTS_FOR_A_BOND * n_bonds, _MOST_DARTS)


def learn(
    start: Array, energy: ReducedEnergy, relax: Callable[[Array], Array], pivots: Pivots, rng: np.random.Generator
) -> Strategy:
    """Return the Strategy for a System. `relax` gives the positions that a short trajectory leads to."""
    trials, clusters, positions = Trials(), list[Cluster](), start
    count = int(np.clip(_TRIALS_FOR_A_BOND * len(pivots.partners), _FEWEST_TRIALS, _MOST_TRIALS))
    for _ in range(_STAGES):
        rivalries = zip(clusters, best_rivals(clusters), strict=True)
        darts = [one.dart for one, best in rivalries if one.flow > _WORTH_A_SEARCH * best.flow]
        blind_weight = _SEARCHING_BLIND_SHARE * (1 + _mean_weight(darts, trials.structures))
        proposal = Proposal(darts, blind_weight, pivots.partners, _SEARCHING_SPREAD)
        for _ in range(_STRUCTURES):
            positions = relax(positions)
            weights = proposal.weights(torsions := pivots.torsions(positions))
            turns, present = [proposal.draw(weights, rng)[1] for _ in range(count)], energy(positions)
            trials.add(torsions, turns, changes := [energy(pivots.turned(positions, one)) - present for one in turns])
            positions = pivots.turned(positions, _one_to_take(turns, changes, trials, rng))
        if not (clusters := trials.clusters()):
            break
    return _strategy(_weighted_darts(clusters)[: most_darts(len(pivots.partners))], trials.structures)


def bonds_without_darts(strategy: Strategy, n_bonds: int) -> list[int]:
    """Return the bonds that no dart takes to another well."""
    return sorted({*range(n_bonds)} - {bond for dart in strategy.darts for bond, _, _ in dart.passages})


def _one_to_take(turns: list[Turns], changes: list[float], trials: Trials, rng: np.random.Generator) -> Turns:
    """Choose one trial or none, as a heat bath would. But a well counts for far more if it has had fewer visits."""
    odds = [
        math.exp(-change) * trials.novelty(some) ** 2 if abs(change) < LARGEST_CHANGE else 0
        for some, change in zip(turns, changes, strict=True)
    ]
    return [*turns, []][rng.choice(len(turns) + 1, p=np.divide([*odds, 1], sum(odds) + 1))]


def _weighted_darts(clusters: list[Cluster]) -> list[Dart]:
    """Return those worth keeping, from the heaviest on. The best for a passage has a weight of up to 1.

    Attempts in proportion to 1/√acceptance give the least total wait for all passages.
    """
    darts = []
    for one, best in zip(clusters, best_rivals(clusters), strict=True):
        if one.acceptance > _HOPELESS and one.flow > _WORTH_KEEPING * best.flow:
            rate = max(one.acceptance, best.acceptance)
            need = 2 * math.sqrt(rate * _MOST_IN_NEED) / (rate + _MOST_IN_NEED)
            darts.append(one.dart._replace(weight=need * one.flow / best.flow))
    return sorted(darts, key=lambda dart: -dart.weight)


def _mean_weight(darts: list[Dart], structures: list[Array]) -> float:
    """Return the weight of the darts that apply at once, as a mean over the torsions of some `structures`."""
    proposal = Proposal(darts, 0, [], SPREAD)
    return sum(float(proposal.weights(torsions).sum()) for torsions in structures) / max(1, len(structures))


def _strategy(darts: list[Dart], structures: list[Array]) -> Strategy:
    weight = _mean_weight(darts, structures)
    wanted = _ATTEMPTS_FOR_A_DART * weight
    rate = min(_LOWEST_RATE + wanted / _SHORTEST_SPACING, _HIGHEST_RATE)
    attempts = max(_FEWEST_ATTEMPTS, math.ceil(wanted))
    return Strategy(darts, _BLIND_SHARE * (1 + weight), attempts, attempts / rate)
