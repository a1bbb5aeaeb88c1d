"""The potential of ExactLangevinIntegrator when some force groups are corrections: expensive, and small.

A correction with a count of 0 gives no force. The energy at the end of one trajectory then serves as that at the
start of the next, so each costs one evaluation. A correction that is not integrated is not evaluated at all, which
lets Python run the warm-up without it.

Such a run stalls where the true energy lies far below the guide's, since every long trajectory ends far above. So a
few trajectories are corrected ones: they are short, and follow the true forces. Chance alone picks them, so the run
is a mixture of two exact moves. To pick them after many rejections would not be exact.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import indicator, let, minimum, select, step
from . import variables as var
from .equations import is_finite
from .levels import Level
from .potential import SplitPotential
from .stages import IS_WARMING_UP

SAME_PLACE = 1e-5  # nm. A projection onto the constraints moves a sound start by less, even in single precision
# kT. No correction outweighs such an error, and it is spared positions that have blown up. The reversed trajectory
# has the opposite error and is rejected too, so detailed balance holds.
_BLOWN_UP = 1e3
_ABOVE_ANY = 1e20  # kJ/mol: stands for a correction that is not finite, so that any proposal with a finite one passes

CORRECTED_SHARE, CORRECTED_STEPS = 1 / 40, 8  # of the trajectories, and their inner steps
# Of the guide's step. Nothing has tuned it to the true forces, so it varies from one such trajectory to the next.
_SHORTEST_STEP, _LONGEST_STEP = 0.4, 0.9


class CorrectedPotential(SplitPotential):
    """Keeps the corrections with a count of 0 apart from `energy`, so that the warm-up sees the step's error alone."""

    def _if_integrated(self, group: int) -> AbstractContextManager[None]:
        if group not in self._plan.corrections:
            return nullcontext()
        return self._program.when(sympy.Eq(self._is_excluded(group, var.excluded_groups), 0))

    @property
    def _is_any_tested(self) -> Boolean:
        """Whether a group with a count of 0 is integrated. A block for each would slow OpenMM's first step manyfold."""
        groups = self._plan.groups_without_force
        return sympy.Add(*(self._is_excluded(group, var.excluded_groups) for group in groups)) < len(groups)

    @property
    def is_corrected(self) -> Boolean:
        return var.IS_CORRECTED if self._plan.groups_without_force else sympy.false

    def draw_kind_of_trajectory(self) -> None:
        if not self._plan.groups_without_force:
            return
        program, count, time = self._program, var.n_drifts, var.mean_drift_time
        is_possible = (var.tuned_time > 0) & ~IS_WARMING_UP & ~var.IS_FORFEITED & self._is_any_tested
        # With no block, a forfeit draws the same momenta as the trajectory that it stands for.
        program.set_global(var.is_due, 1 + indicator(is_possible) * step(CORRECTED_SHARE - var.uniform))
        is_corrected, most = indicator(var.IS_CORRECTED), CORRECTED_STEPS * self._plan.drifts_per_substep
        factor = _SHORTEST_STEP + (_LONGEST_STEP - _SHORTEST_STEP) * var.uniform
        program.set_global(count, select(is_corrected, minimum(count, most), count))
        program.set_global(time, time * select(is_corrected, factor, 1))

    def forces_of(self, level: Level) -> Iterator[Expr]:
        """A corrected trajectory adds to the slowest level, but not to its small kicks at the two ends.

        That is still a palindrome. Two more blocks would delay OpenMM's first step by many seconds.
        """
        yield from super().forces_of(level)
        with self._program.when(self.is_corrected if level == self._plan.levels[-1] else sympy.false):
            for group in self._plan.groups_without_force:
                yield self._unless_excluded("f", group, var.excluded_groups_per_dof)

    def _add_groups_without_force(self, total: Symbol) -> None:
        """They enter in `add_correction`."""

    def evaluate_at_start(self) -> None:
        program, energy = self._program, var.start_correction
        if self._plan.groups_without_force:
            moved = program.sum(step(abs(let(var.x - var.start_positions)) - SAME_PLACE))
            with program.when((var.STALE | var.FORCES_MAY_CHANGE | (moved > 0)) & self._is_any_tested):
                self._evaluate_correction(energy)
                program.set_global(energy, select(is_finite(energy), energy, _ABOVE_ANY))
        super().evaluate_at_start()

    def add_correction(self) -> None:
        if self._plan.groups_without_force:
            program, error = self._program, var.energy_error
            program.set_global(error, select(step(_BLOWN_UP - abs(error)), error, _ABOVE_ANY**2))
            with program.when((error <= _BLOWN_UP) & self._is_any_tested):
                self._evaluate_correction(var.end_correction)
                program.add_to(error, (var.end_correction - var.start_correction) / var.kT)

    def keep_correction(self) -> None:
        if self._plan.groups_without_force:
            program = self._program
            program.set_global(var.start_correction, select(var.accepted, var.end_correction, var.start_correction))
            program.set_per_dof(var.start_positions, select(var.accepted, var.x, var.start_positions))
            program.set_global(var.is_stale, 0)

    def _evaluate_correction(self, total: Symbol) -> None:
        self._program.set_global(total, 0)
        super()._add_groups_without_force(total)
