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
from . import turns
from .checker import REFUSAL, Circumstances, violations, with_kernel_breaks
from .scratch import Role, assign_slots, renamed
from .steps import Kind, Step, add_steps, assignment, block

# OpenMM enumerates every path through the blocks that read a force, before its first step.
_MOST_BLOCKS_BETWEEN_TURNS = 2


@dataclass
class _Block:
    steps: list[Step] = field(default_factory=list)
    idle: list[Step] = field(default_factory=list)
    """Steps that change nothing, and take as many of the host's random numbers."""


class Program:
    """`scratch_numbers` and `scratch_vectors` are the variables that roles may use."""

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
        self._add(assignment(Kind.GLOBAL, target, value), self._idle_global)

    def set_flag(self, target: Symbol, condition: Boolean) -> None:
        self.set_global(target, indicator(condition))

    def add_to(self, target: Symbol, value: Expr | float) -> None:
        self.set_global(target, target + value)

    def set_per_dof(self, target: Symbol, value: Expr | float) -> None:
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
        self._add(assignment(Kind.SUM, target, value), assignment(Kind.PER_DOF, var.v, var.v))

    def sum(self, value: Expr | float) -> Symbol:
        """Add up `value` over the components with mass."""
        total = self.number("a sum")
        self.set_sum(total, value)
        return total

    def set_kinetic_energy(self, value: Expr) -> None:
        self._kinetic_energy = to_openmm(value)

    def constrain_positions(self) -> None:
        self._add(Step(Kind.CONSTRAIN_POSITIONS))

    def constrain_velocities(self) -> None:
        self._add(Step(Kind.CONSTRAIN_VELOCITIES))

    def update_context(self) -> None:
        self._add(Step(Kind.UPDATE_CONTEXT))

    def discard_cache(self) -> None:
        """Make OpenMM forget its forces and energy, which only a write to x does."""
        self.set_per_dof(var.x, var.x)

    def put_atoms_back(self, positions: Symbol, condition: Boolean, in_branch: bool) -> None:
        """Move the atoms after a trajectory. Without a branch, OpenMM loses its forces even if they stay."""
        self._ends_elsewhere = condition
        with self.when(condition if in_branch else sympy.true):
            self.set_per_dof(var.x, positions if in_branch else select(indicator(condition), positions, var.x))

    def fail_on_host(self, message: str) -> None:
        """Raise `message` on CPU and Reference, which quote the name of an unknown output. A GPU goes on."""
        self._add(Step(Kind.PER_DOF, REFUSAL + message, "0"))

    def _add(self, step: Step, *idle: Step) -> None:
        self._open[-1].steps.append(step)
        self._open[-1].idle += idle

    @contextmanager
    def _recording(self) -> Iterator[_Block]:
        self._open.append(_Block())
        yield self._open[-1]
        self._open.pop()

    @contextmanager
    def when(self, condition: Boolean) -> Iterator[None]:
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

        On the host every step takes random numbers, so an alternative takes as many.
        """
        with self.when(condition):
            yield
            idle = self._open[-1].idle
        with self.otherwise():
            self._open[-1].steps += idle
        self._open[-1].idle += idle

    @contextmanager
    def repeat(self, times: Expr) -> Iterator[None]:
        """`times` must be at least 1."""
        left = self.number("the repeats that are left")
        self.set_global(left, times)
        with self._recording() as inner:
            yield
            self.add_to(left, -1)
        self._add(block(Kind.WHILE, left > 0, inner.steps))

    @contextmanager
    def turns(self, count: int | Symbol) -> Iterator[None]:
        """The loop of a trajectory. Virtual sites follow their atoms after each turn."""
        with self._recording() as inner:
            yield
        self._add(Step(Kind.TURNS, text=str(count), body=tuple(inner.steps)))

    @property
    def turn(self) -> Symbol:
        """The number of this turn, from 0."""
        return var.stage

    def in_this_turn(self, cycle: Sequence[float]) -> Expr:
        """Return this turn's entry of `cycle`. It keeps its value until the next turn sets it."""
        return self._entry(cycle, var.stage)

    def between_turns(self, cycle: Sequence[float]) -> Iterator[Expr]:
        """Yield the entries of `cycle` in turn. What is recorded for each runs between one turn and the next."""
        # A constant spares a GPU the upload of a global at every turn, so each gets a block while they are few.
        few = len(cycle) <= _MOST_BLOCKS_BETWEEN_TURNS
        for index in range(len(cycle) if few else 1):
            with self._recording() as inner:
                yield sympy.Float(cycle[index]) if few else self._entry(cycle, var.stage - 1)
            is_due = sympy.Eq(remainder(var.stage - 1, len(cycle)), index) if few and len(cycle) > 1 else sympy.true
            self._add(block(Kind.BETWEEN_TURNS, (var.stage > 0) & is_due, inner.steps))

    def every(self, stride: int) -> AbstractContextManager[None]:
        """Between turns, run the enclosed steps if the number of turns so far is a multiple of `stride`."""
        return self.when(sympy.Eq(remainder(var.stage, stride), 0) if stride > 1 else sympy.true)

    def _entry(self, cycle: Sequence[float], turn: Expr) -> Expr:
        if len(set(cycle)) == 1:
            return sympy.Float(cycle[0])
        entry, position = self.number("a weight"), remainder(turn, len(cycle))
        self.set_global(entry, sum(value * indicator(sympy.Eq(position, index)) for index, value in enumerate(cycle)))
        return entry

    def emit(self, integrator: openmm.CustomIntegrator) -> None:
        """Complete the program, check it, and add it to `integrator` with its variables."""
        (recorded,) = self._open
        slots = assign_slots(recorded.steps, self._roles)
        steps: Sequence[Step] = renamed(recorded.steps, slots)
        steps = (
            turns.with_pauses(steps, self._ends_elsewhere) if self._where.virtual_sites else turns.without_pauses(steps)
        )
        steps = with_kernel_breaks(steps)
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
