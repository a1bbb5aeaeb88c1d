"""The potential energy and its force, either whole or split into force groups."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from sympy import Expr, Symbol

from .._formulas.functions import floor, let, remainder, select
from . import levels
from . import variables as var
from .levels import Level
from .plan import Plan
from .rules.program import Program


class Potential:
    """All forces as one. OpenMM evaluates them when `force` or `energy` is read."""

    force: Symbol = var.f
    energy: Symbol = var.energy

    def forces_of(self, level: Level) -> list[Expr]:
        return [var.f]

    def evaluate_at_start(self) -> None:
        """Bring `force` and `energy` up to date with x, after anything may have changed."""

    def evaluate_at_end(self) -> None:
        """The same, after a drift."""


class SplitPotential(Potential):
    """At both ends of a trajectory all levels kick at once, so one weighted sum stands for them there.

    `end_weight` gives a level's first kick, as a multiple of the fastest level's.
    """

    force = levels.force
    energy = levels.energy

    def __init__(self, program: Program, plan: Plan, end_weight: Callable[[Level], Expr | float]) -> None:
        self._program, self._plan, self._end_weight = program, plan, end_weight

    def forces_of(self, level: Level) -> list[Expr]:
        return [self._unless_excluded("f", group, levels.left_out) for group in level.groups]

    def _unless_excluded(self, kind: str, group: int, mask: Symbol) -> Expr:
        """`f1` and `energy1` ignore setIntegrationForceGroups."""
        bit = [listed for listed, _ in self._plan.groups].index(group)
        return select(remainder(floor(mask / 2**bit), 2), 0, Symbol(f"{kind}{group}", real=True))

    def _fastest_first(self) -> list[tuple[Level, int]]:
        return [(level, group) for level in self._plan.levels for group in level.groups]

    def evaluate_at_start(self) -> None:
        # Between calls the host keeps only the group that it evaluated last, so the slowest is last and then first.
        self._program.set_per_dof(levels.left_out, levels.excluded)
        self._add_up(self._fastest_first()[::-1])

    def evaluate_at_end(self) -> None:
        self._add_up(self._fastest_first())

    def _add_up(self, order: list[tuple[Level, int]]) -> None:
        """Each group's energy comes with its force. Reading `energy` would cost another evaluation of all."""
        for index, (level, group) in enumerate(order):
            if self._plan.tested:
                term = self._unless_excluded("energy", group, levels.excluded)
                self._program.set_global(self.energy, term + (self.energy if index else 0))
            term = self._end_weight(level) * self._unless_excluded("f", group, levels.left_out)
            self._program.set_per_dof(self.force, term + (self.force if index else 0))

    @contextmanager
    def if_energy_is_missing(self) -> Iterator[None]:
        """Run the enclosed steps if the groups do not add up to OpenMM's energy."""
        program = self._program
        program.discard_cache()
        missing, size = program.number("the energy of unlisted groups"), program.number("the size of the terms")
        program.set_global(missing, var.energy)
        program.set_global(size, 0)
        for _, group in self._fastest_first():
            term = let(self._unless_excluded("energy", group, levels.excluded))
            program.add_to(missing, -term)
            program.add_to(size, abs(term))
        with program.when(abs(missing) > 1e-2 * var.kT + 1e-4 * size):
            yield
