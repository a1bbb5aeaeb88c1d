"""The potential energy and its force, either whole or split into force groups."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext

import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import floor, let, remainder, select
from . import variables as var
from .levels import Level
from .plan import Plan
from .refusals import refuse
from .rules.program import Program

_MISSING_ENERGY, _ROUNDING = 1e-2, 1e-4  # in kT, and as a share of the groups' energies: less may be rounding


class Potential:
    """All forces as one. OpenMM evaluates them when `force` or `energy` is read."""

    force: Symbol = var.f
    energy: Symbol = var.energy

    def forces_of(self, level: Level) -> Iterator[Expr]:
        """Yield the forces that make up a level's kick. What is recorded for one may be skipped if it is 0."""
        yield var.f

    def evaluate_at_start(self) -> None:
        """Bring `force` and `energy` up to date with x, after anything may have changed."""

    def evaluate_at_end(self) -> None:
        """Bring them up to date after a drift."""

    def draw_kind_of_trajectory(self) -> None:
        """Decide whether the next trajectory is a corrected one, and then shorten it."""

    @property
    def is_corrected(self) -> Boolean:
        """Whether groups with a count of 0 give their force in this trajectory."""
        return sympy.false

    def add_correction(self) -> None:
        """Add to a trajectory's error the change of any energy that `energy` leaves out."""

    def keep_correction(self) -> None:
        """After the test, remember that energy for the next trajectory."""

    def check_groups(self) -> None:
        """Refuse, at a first step without Python, if the listed groups do not add up to OpenMM's energy.

        Call it inside a block that touches the forces, where it adds fewer paths for OpenMM to enumerate.
        """


class SplitPotential(Potential):
    """The forces in groups, for multiple time steps. `energy` is kept only `with_energy`.

    At both ends of a trajectory all levels kick at once, so one weighted sum, `force`, stands for them there.
    `end_weight` gives a level's first kick, as a multiple of the fastest level's.
    """

    force = var.end_force
    energy = var.total_energy

    def __init__(
        self, program: Program, plan: Plan, end_weight: Callable[[Level], Expr | float], with_energy: bool
    ) -> None:
        self._program, self._plan, self._end_weight, self._with_energy = program, plan, end_weight, with_energy

    def forces_of(self, level: Level) -> Iterator[Expr]:
        for group in level.groups:
            with self._if_integrated(group):
                yield self._unless_excluded("f", group, var.excluded_groups_per_dof)

    def _if_integrated(self, group: int) -> AbstractContextManager[None]:
        """Enclose the steps that read `group`. A block around them would spare its evaluation, but slow a GPU."""
        return nullcontext()

    def _is_excluded(self, group: int, mask: Symbol) -> Expr:
        bit = [listed for listed, _ in self._plan.groups].index(group)
        return remainder(floor(mask / 2**bit), 2)

    def _unless_excluded(self, kind: str, group: int, mask: Symbol) -> Expr:
        """Return a group's "f" or "energy", or 0 if it is not integrated. OpenMM's `f1` and `energy1` ignore that."""
        return select(self._is_excluded(group, mask), 0, Symbol(f"{kind}{group}", real=True))

    def _fastest_first(self) -> list[tuple[Level, int]]:
        return [(level, group) for level in self._plan.levels for group in level.groups]

    def evaluate_at_start(self) -> None:
        # Between calls the CPU keeps only the group that it evaluated last, so the slowest is last and then first.
        self._program.set_per_dof(var.excluded_groups_per_dof, var.excluded_groups)
        self._add_up(self._fastest_first()[::-1])

    def evaluate_at_end(self) -> None:
        self._add_up(self._fastest_first())

    def _add_up(self, order: list[tuple[Level, int]]) -> None:
        """Sum the groups' forces and energies. Reading OpenMM's `energy` would cost another evaluation of all."""
        # The first term overwrites the sums, so it must not be one that can be skipped.
        for index, (level, group) in enumerate(sorted(order, key=lambda entry: entry[1] in self._plan.corrections)):
            with self._if_integrated(group):
                if self._with_energy:
                    term = self._unless_excluded("energy", group, var.excluded_groups)
                    self._program.set_global(self.energy, term + (self.energy if index else 0))
                term = self._end_weight(level) * self._unless_excluded("f", group, var.excluded_groups_per_dof)
                self._program.set_per_dof(self.force, term + (self.force if index else 0))
        self._add_groups_without_force(self.energy)

    def _add_groups_without_force(self, total: Symbol) -> None:
        for group in self._plan.groups_without_force:
            self._program.add_to(total, self._unless_excluded("energy", group, var.excluded_groups))

    def check_groups(self) -> None:
        program = self._program
        with program.when(var.WITHOUT_PYTHON & var.FIRST_STEP):
            program.discard_cache()
            missing, size = program.number("the energy of unlisted groups"), program.number("the size of the terms")
            program.set_global(missing, var.energy)
            program.set_global(size, 0)
            for group in [*(group for _, group in self._fastest_first()), *self._plan.groups_without_force]:
                term = let(self._unless_excluded("energy", group, var.excluded_groups))
                program.add_to(missing, -term)
                program.add_to(size, abs(term))
            with program.when(abs(missing) > _MISSING_ENERGY * var.kT + _ROUNDING * size):
                refuse(program, "groups= leaves out a force group; create the integrator from the finished System")
