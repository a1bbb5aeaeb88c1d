"""Keeps what jumps have learnt, their counts and their random numbers inside the integrator, where checkpoints are.

The first two lie in per-DOF variables, which cost a step nothing on the CPU platforms, as thousands of globals would.
Those may have single precision. Their numbers are, in this order, which is a format:

- the attempts in a round (0 until something is learnt), the spacing, the blind weight, and the number of darts;
- for each bond its attempts and its successes, each as two digits to the base 2²⁴;
- for each dart two bonds, two origins, two shifts and the weight.
"""

import math
from collections.abc import Iterable
from itertools import chain

import numpy as np
import openmm

from ..._arguments import Array
from ...jumps import Jumps
from ...jumps.learning import most_darts
from ...jumps.pivots import Pivots, Turns
from ...jumps.proposal import Dart, Proposal, Strategy
from ...jumps.rounds import SPREAD
from ...programs import variables as var

_HEADER, _FOR_A_BOND, _FOR_A_DART = 4, 4, 7
_BASE, _SEEDS = 2**24, 2**52
_SLIGHT_TURN = math.cos(math.radians(45))  # a partner that turns less has only made room, and is not counted


def variables_needed(jumps: Jumps) -> int:
    """Return the number of per-DOF variables that hold all this."""
    n_bonds = len(jumps.bonds)
    return math.ceil((_HEADER + _FOR_A_BOND * n_bonds + _FOR_A_DART * most_darts(n_bonds)) / (3 * jumps._n_atoms))


class JumpMemory:
    """Python's copy of it, which is written back after each change."""

    def __init__(self, integrator: openmm.CustomIntegrator, jumps: Jumps) -> None:
        self._integrator, self._n_bonds = integrator, len(jumps.bonds)
        self._names = [var.variable(name).name for name in var.jump_memory(variables_needed(jumps))]
        self._numbers = np.zeros((len(self._names), jumps._n_atoms, 3))
        self._seed: int | None = None
        self._read()

    def _read(self) -> None:
        for rows, name in zip(self._numbers, self._names, strict=True):
            rows[:] = self._integrator.getPerDofVariableByName(name)
        self._decode()

    def _decode(self) -> None:
        header, digits, rest = self._parts()
        self.counts: Array = (digits.reshape(-1, 2, 2) @ [_BASE, 1]).astype(np.int64)
        """The attempts and the successes of each bond."""
        rows = rest[: _FOR_A_DART * int(header[3])].reshape(-1, _FOR_A_DART).tolist()
        darts = [Dart((int(row[0]), int(row[1])), (row[2], row[3]), (row[4], row[5]), row[6]) for row in rows]
        self.strategy = Strategy(darts, float(header[2]), int(header[0]), float(header[1])) if header[0] else None
        self._proposal: Proposal | None = None

    def proposal(self, pivots: Pivots) -> Proposal:
        """Return the one that follows the learnt strategy."""
        assert self.strategy is not None
        if self._proposal is None:
            self._proposal = Proposal(self.strategy.darts, self.strategy.blind_weight, pivots.partners, SPREAD)
        return self._proposal

    def _parts(self) -> list[Array]:
        return np.split(self._numbers.reshape(-1), [_HEADER, _HEADER + _FOR_A_BOND * self._n_bonds])

    def _write(self) -> None:
        self._parts()[1][:] = np.stack(np.divmod(self.counts, _BASE), axis=-1).ravel()
        for rows, name in zip(self._numbers, self._names, strict=True):
            self._integrator.setPerDofVariableByName(name, rows)

    def keep(self, strategy: Strategy | None) -> None:
        """Store `strategy`, rounded as on any platform. None has it learnt again."""
        header, _, rest = self._parts()
        header[:], rest[:] = 0, 0
        if strategy:
            darts = strategy.darts
            header[:] = np.array([strategy.attempts, strategy.spacing, strategy.blind_weight, len(darts)], "f4")
            numbers = [number for dart in darts for number in (*chain(*dart[:3]), dart.weight)]
            rest[: len(numbers)] = np.array(numbers, "f4")
        self._write()
        self._decode()

    def count(self, tried: Iterable[Turns], accepted: Iterable[Turns]) -> None:
        """Add a round's jumps to the counts of the bonds that they turn."""
        for column, jumps in enumerate((tried, accepted)):
            for bond, angle in chain(*jumps):
                self.counts[bond, column] += math.cos(angle) < _SLIGHT_TURN
        self._write()

    def reset_counts(self) -> None:
        """Start them again from zero."""
        self.counts[:] = 0
        self._write()

    def start_random_numbers(self) -> None:
        """Seed them as OpenMM seeds those of a new Context: by the integrator's seed, or at random if that is 0."""
        self._advance_seed(np.random.default_rng(self._integrator.getRandomNumberSeed() % 2**32 or None))

    def generator(self) -> np.random.Generator:
        """Return a new one. Each is seeded by the one before, so that one number in a checkpoint stands for all."""
        if self._seed is None:
            self.start_random_numbers()
        self._advance_seed(rng := np.random.default_rng(self._seed))
        return rng

    def _advance_seed(self, rng: np.random.Generator) -> None:
        self._seed = int(rng.integers(_SEEDS))
        self._integrator.setGlobalVariableByName(var.jump_seed.name, self._seed)

    def note_load(self, is_own: bool, is_checkpoint: bool) -> None:
        """Take what a load has brought if it `is_own`, and else write back what it has overwritten.

        As in OpenMM, only a checkpoint sets the random numbers back. If a State did, a script that keeps loading one
        would propose the same jumps for ever. Nor does a State from before the learning have that repeated.
        """
        known = self.strategy
        if is_own:
            self._read()
        if is_own and is_checkpoint:
            self._seed = int(self._integrator.getGlobalVariableByName(var.jump_seed.name))
        elif not (is_own and self.strategy):
            self.keep(known)
        self._integrator.setGlobalVariableByName(var.jump_seed.name, self._seed or 0)
