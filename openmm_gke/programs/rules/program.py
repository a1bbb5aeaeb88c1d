"""Records the steps of a program. Nothing reaches OpenMM before the whole has been checked."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace

import openmm
import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from ..._formulas.functions import indicator, remainder, select
from ..._formulas.printer import free_names, to_openmm
from .. import variables as var
from .checker import REFUSAL, Circumstances, violations, with_kernel_breaks
from .drift_loop import with_pauses, without_pauses
from .scratch import Role, assign_slots, renamed
from .steps import Kind, Step, add_steps, assignment, block


@dataclass
class _Block:
    steps: list[Step] = field(default_factory=list)
    idle: list[Step] = field(default_factory=list)
    """Steps that change nothing, and take as many random numbers on the CPU platforms."""


class Program:
    """A CustomIntegrator's program while it is being written. Each method records steps, and `emit` ends it.

    A temporary value is asked for by its role, and gets one of `scratch_numbers` or `scratch_vectors`.
    """

    def __init__(
        self, where: Circumstances, scratch_numbers: Sequence[Symbol] = (), scratch_vectors: Sequence[Symbol] = ()
    ) -> None:
        self._where = where
        self._scratch_numbers, self._scratch_vectors = scratch_numbers, scratch_vectors
        self._roles: dict[str, Role] = {}
        self._open = [_Block()]
        self._kinetic_energy = "0"
        self._ends_elsewhere: Boolean = sympy.false
        first = Symbol(where.global_variables[0])
        self._idle_global = assignment(Kind.GLOBAL, first, first)

    def number(self, purpose: str) -> Symbol:
        """Return a global to hold `purpose`, from its first write to its last use."""
        return self._role(purpose, self._scratch_numbers)

    def vector(self, purpose: str, slot: Symbol | None = None) -> Symbol:
        """Return a per-DOF variable to hold `purpose`, from its first write to its last use."""
        return self._role(purpose, self._scratch_vectors if slot is None else [slot])

    def _role(self, purpose: str, slots: Sequence[Symbol]) -> Symbol:
        name = f"role{len(self._roles)}"
        self._roles[name] = Role(purpose, tuple(slot.name for slot in slots))
        return Symbol(name, real=True)

    def set_global(self, target: Symbol, value: Expr | float) -> None:
        """Set a global variable."""
        self._add(assignment(Kind.GLOBAL, target, value), self._idle_global)

    def set_flag(self, target: Symbol, condition: Boolean) -> None:
        """Set a global variable to 1 if `condition` holds, and else to 0."""
        self.set_global(target, indicator(condition))

    def add_to(self, target: Symbol, value: Expr | float) -> None:
        """Add to a global variable."""
        self.set_global(target, target + value)

    def set_per_dof(self, target: Symbol, value: Expr | float) -> None:
        """Set a variable for each degree of freedom, in one pass over the particles."""
        self._add(assignment(Kind.PER_DOF, target, value), assignment(Kind.PER_DOF, target, target))

    def set_together(self, values: dict[Symbol, Expr]) -> None:
        """Write several per-DOF variables, each from the values that all had before."""
        pending = {target: value for target, value in values.items() if value != target}
        waiting = {}
        for target in list(pending):
            value = pending.pop(target)
            if any(target.name in free_names(later) for later in pending.values()):
                waiting[target] = self.vector(f"the new {target}")
            self.set_per_dof(waiting.get(target, target), value)
        for target, value in waiting.items():
            self.set_per_dof(target, value)

    def set_sum(self, target: Symbol, value: Expr | float) -> None:
        """Set a global variable to the sum of `value` over the components with mass."""
        self._add(assignment(Kind.SUM, target, value), assignment(Kind.PER_DOF, var.v, var.v))

    def sum(self, value: Expr | float) -> Symbol:
        """Return a temporary global that holds that sum."""
        total = self.number("a sum")
        self.set_sum(total, value)
        return total

    def set_kinetic_energy(self, value: Expr) -> None:
        """Set the expression that OpenMM sums to report the kinetic energy."""
        self._kinetic_energy = to_openmm(value)

    def constrain_positions(self) -> None:
        """Project x onto the constraints."""
        self._add(Step(Kind.CONSTRAIN_POSITIONS))

    def constrain_velocities(self) -> None:
        """Project v onto the constraints."""
        self._add(Step(Kind.CONSTRAIN_VELOCITIES))

    def update_context(self) -> None:
        """Let the Forces update the Context, as barostats do."""
        self._add(Step(Kind.UPDATE_CONTEXT))

    def discard_cache(self) -> None:
        """Make OpenMM forget its forces and energy, which only a write to x does."""
        self.set_per_dof(var.x, var.x)

    def put_atoms_back(self, positions: Symbol, condition: Boolean, in_branch: bool) -> None:
        """Move the atoms after a trajectory. Without a branch, OpenMM loses its forces even if they stay."""
        self._ends_elsewhere = condition
        with self.when(condition if in_branch else sympy.true):
            self.set_per_dof(var.x, positions if in_branch else select(indicator(condition), positions, var.x))

    def fail_on_cpu(self, message: str) -> None:
        """Raise `message` on CPU and Reference, which quote the name of an unknown output. A GPU goes on."""
        self._add(Step(Kind.PER_DOF, REFUSAL + message, "0"))

    def _add(self, step: Step, *idle: Step) -> None:
        """Record `step`, and the `idle` steps that stand in for it where `when_needed` skips it."""
        self._open[-1].steps.append(step)
        self._open[-1].idle += idle

    @contextmanager
    def _recording(self) -> Iterator[_Block]:
        self._open.append(_Block())
        yield self._open[-1]
        self._open.pop()

    @contextmanager
    def when(self, condition: Boolean) -> Iterator[None]:
        """Run the enclosed steps if `condition` holds."""
        if condition is sympy.true:
            yield
            return
        with self._recording() as inner:
            yield
        if inner.steps and condition is not sympy.false:
            self._add(block(Kind.IF, condition, inner.steps), self._idle_global)

    @contextmanager
    def otherwise(self) -> Iterator[None]:
        """Run the enclosed steps if the block just before did not run."""
        condition = sympy.Not(self._open[-1].steps[-1].condition)
        with self._recording() as inner:
            yield
        self._add(block(Kind.IF, condition, inner.steps, is_alternative=True), self._idle_global)

    @contextmanager
    def when_needed(self, condition: Boolean) -> Iterator[None]:
        """Like `when`, for steps that only fill a cache: a seeded run is the same whether they run or not.

        On the CPU platforms every step takes random numbers, so an alternative takes as many.
        """
        with self.when(condition):
            yield
            idle = self._open[-1].idle
        with self.otherwise():
            self._open[-1].steps += idle
        self._open[-1].idle += idle

    @contextmanager
    def repeat(self, times: Expr) -> Iterator[None]:
        """Run the enclosed steps so many `times`, which must be at least 1."""
        left = self.number("the repeats that are left")
        self.set_global(left, times)
        with self._recording() as inner:
            yield
            self.add_to(left, -1)
        self._add(block(Kind.WHILE, left > 0, inner.steps))

    @contextmanager
    def drift_loop(self, count: int | Symbol) -> Iterator[None]:
        """Run the enclosed steps `count` times, counted by `drift_index`. Virtual sites follow after each pass."""
        with self._recording() as inner:
            yield
        self._add(Step(Kind.DRIFT_LOOP, text=str(count), body=tuple(inner.steps)))

    def between_drifts(self, cycle: Sequence[float]) -> Iterator[Expr]:
        """Yield each entry of `cycle`. What is recorded for them runs in rotation, between one drift and the next.

        Each gets a block of its own, since a constant spares a GPU the upload of a global at every drift.
        """
        for index, entry in enumerate(cycle):
            with self._recording() as inner:
                yield sympy.Float(entry)
            is_due = sympy.Eq(remainder(var.drift_index - 1, len(cycle)), index) if len(cycle) > 1 else sympy.true
            self._add(block(Kind.BETWEEN_DRIFTS, (var.drift_index > 0) & is_due, inner.steps))

    def every(self, stride: int) -> AbstractContextManager[None]:
        """Between drifts, run the enclosed steps if the number of drifts so far is a multiple of `stride`."""
        return self.when(sympy.Eq(remainder(var.drift_index, stride), 0) if stride > 1 else sympy.true)

    def emit(self, integrator: openmm.CustomIntegrator) -> None:
        """Complete the program, check it, and add it to `integrator` with its variables."""
        (recorded,) = self._open
        slots = assign_slots(recorded.steps, self._roles)
        steps: Sequence[Step] = renamed(recorded.steps, slots)
        pauses = self._where.virtual_sites
        steps = with_kernel_breaks(with_pauses(steps, self._ends_elsewhere) if pauses else without_pauses(steps))
        used = [slot.name for slot in self._scratch_vectors if slot.name in slots.values()]
        where = replace(self._where, per_dof_variables=list(dict.fromkeys([*self._where.per_dof_variables, *used])))
        if found := violations(steps, self._kinetic_energy, where):
            raise ValueError("this program breaks OpenMM's rules:\n" + "\n".join(found))
        for name in where.global_variables:
            integrator.addGlobalVariable(name, 0)
        for name in where.per_dof_variables:
            integrator.addPerDofVariable(name, 0)
        add_steps(integrator, steps)
        integrator.setKineticEnergyExpression(self._kinetic_energy)
