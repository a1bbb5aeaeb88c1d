"""The potential of ExactLangevinIntegrator when some force groups are corrections: expensive, and small.

A correction with a count of 0 gives no force. The energy at the end of one trajectory then serves as that at the
start of the next, so each costs one evaluation. A correction that is not integrated is not evaluated at all, which
lets Python run the warm-up without it.
"""

from contextlib import AbstractContextManager, nullcontext

import sympy
from sympy import Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import let, select, step
from . import variables as var
from .equations import is_finite
from .potential import SplitPotential

SAME_PLACE = 1e-5  # nm. A projection onto the constraints moves a sound start by less, even in single precision
# kT. No correction outweighs such an error, and it is spared positions that have blown up. The reversed trajectory
# has the opposite error and is rejected too, so detailed balance holds.
_BLOWN_UP = 1e3
_ABOVE_ANY = 1e20  # kJ/mol: stands for a correction that is not finite, so that any proposal with a finite one passes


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
