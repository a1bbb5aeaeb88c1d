"""A round of jumps: a few steps of Metropolis-Hastings on the torsions. As a whole it obeys detailed balance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from .._arguments import Array
from .pivots import Pivots, Turns
from .proposal import Proposal

ReducedEnergy: TypeAlias = Callable[[Array], float]
"""Gives the potential energy at some positions, in kT, or NaN if it fails there."""

SPREAD = math.radians(7)
"""Of a dart's noise in production. With none, a second attempt from the same positions would repeat the first."""

# kT. No jump could climb so far, so refusing to fall so far keeps detailed balance. It keeps the atoms out of the
# holes that a machine-learned potential has where they overlap.
LARGEST_CHANGE = 50


@dataclass
class Round:
    """Where a round has ended, and the jumps that it has tried and made."""

    positions: Array
    tried: list[Turns] = field(default_factory=list)
    accepted: list[Turns] = field(default_factory=list)
    energy: float = math.nan
    """At `positions`, in kT."""


def run_round(
    start: Array, energy: ReducedEnergy, pivots: Pivots, proposal: Proposal, attempts: int, rng: np.random.Generator
) -> Round:
    """Try so many jumps, from positions in which no molecule is split."""
    outcome, torsions = Round(start, energy=energy(start)), pivots.torsions(start)
    weights = proposal.weights(torsions)
    for _ in range(attempts):
        move, turns = proposal.draw(weights, rng)
        outcome.tried.append(turns)
        proposed = energy(positions := pivots.turned(outcome.positions, turns))
        if not abs(change := proposed - outcome.energy) < LARGEST_CHANGE:
            continue
        new_torsions = torsions.copy()
        for bond, angle in turns:
            new_torsions[bond] += angle
        new_weights = proposal.weights(new_torsions)
        if rng.random() < math.exp(-change) * proposal.hastings_factor(move, weights, new_weights):
            outcome.positions, outcome.energy, torsions, weights = positions, proposed, new_torsions, new_weights
            outcome.accepted.append(turns)
    return outcome


def passes_correction(change: float, rng: np.random.Generator) -> bool:
    """Decide on a whole round that ran on a guide, by the change of the correction in kT (delayed acceptance)."""
    return abs(change) < LARGEST_CHANGE and rng.random() < math.exp(-change)
