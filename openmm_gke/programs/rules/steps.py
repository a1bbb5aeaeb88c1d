"""The steps of a CustomIntegrator, as data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import openmm
import sympy
from sympy.logic.boolalg import Boolean

from ..._formulas.functions import indicator
from ..._formulas.printer import to_openmm

_VARIABLE = re.compile(r"(?<![\w.])[A-Za-z_]\w*\b(?!\()")
_SUB_DEFINITION = re.compile(r"; (\w+) =")


class Kind(Enum):
    """What a step does."""

    GLOBAL = openmm.CustomIntegrator.ComputeGlobal
    PER_DOF = openmm.CustomIntegrator.ComputePerDof
    SUM = openmm.CustomIntegrator.ComputeSum
    CONSTRAIN_POSITIONS = openmm.CustomIntegrator.ConstrainPositions
    CONSTRAIN_VELOCITIES = openmm.CustomIntegrator.ConstrainVelocities
    UPDATE_CONTEXT = openmm.CustomIntegrator.UpdateContextState
    IF = openmm.CustomIntegrator.IfBlockStart
    WHILE = openmm.CustomIntegrator.WhileBlockStart
    # OpenMM has neither of these. `drift_loop.py` rewrites them.
    DRIFT_LOOP = "the loop of a trajectory"
    BETWEEN_DRIFTS = "a block that runs between two drifts"


@dataclass(frozen=True)
class Step:
    """`target = text`, or a block of steps under the condition `text`. A loop runs at least once."""

    kind: Kind
    target: str = ""
    text: str = ""
    body: tuple["Step", ...] = ()
    condition: Boolean | None = None
    """What `text` says, where that is known."""
    is_alternative: bool = False
    """Whether this block and the one before it exclude each other."""

    @cached_property
    def reads(self) -> frozenset[str]:
        """The variables that the step reads, without those that its body reads."""
        return names_in(self.text)

    @property
    def writes_positions(self) -> bool:
        """Whether it writes to x, which ends a GPU's kernel and discards OpenMM's forces."""
        return self.kind is Kind.PER_DOF and self.target == "x"

    @property
    def moves_atoms(self) -> bool:
        """Whether it writes something other than x to x."""
        return self.writes_positions and self.text != "x"

    def __str__(self) -> str:
        return _LINES[self.kind].format(self.target, self.text)


_LINES = {
    Kind.GLOBAL: "{0} = {1}",
    Kind.PER_DOF: "{0}[:] = {1}",
    Kind.SUM: "{0} = sum of {1}",
    Kind.CONSTRAIN_POSITIONS: "constrain positions",
    Kind.CONSTRAIN_VELOCITIES: "constrain velocities",
    Kind.UPDATE_CONTEXT: "let the Forces update the Context",
    Kind.IF: "if {1}:",
    Kind.WHILE: "while {1}:",
    Kind.DRIFT_LOOP: "{1} times:",
    Kind.BETWEEN_DRIFTS: "between drifts, if {1}:",
}


def names_in(text: str) -> frozenset[str]:
    """Return the variables that an expression reads.

    >>> sorted(names_in("sqrt(t0) + 1e-30*f; t0 = m*v"))
    ['f', 'm', 'v']
    """
    return frozenset(_VARIABLE.findall(text)) - frozenset(_SUB_DEFINITION.findall(text))


def assignment(kind: Kind, target: sympy.Symbol, value: sympy.Expr | float) -> Step:
    """Return the step that sets `target` to `value`."""
    return Step(kind, target.name, to_openmm(sympy.S(value)))


def block(kind: Kind, condition: Boolean, body: Iterable[Step], is_alternative: bool = False) -> Step:
    """Return the step that runs `body` under `condition`. OpenMM takes a single comparison only."""
    comparison = condition if condition.is_Relational else sympy.Gt(indicator(condition), 0, evaluate=False)
    operator = "=" if comparison.rel_op == "==" else comparison.rel_op
    text = f"{to_openmm(comparison.lhs)} {operator} {to_openmm(comparison.rhs)}"
    return Step(kind, "", text, tuple(body), condition, is_alternative)


def walk(steps: Iterable[Step]) -> Iterator[Step]:
    """Yield every step, in the order in which OpenMM lists them."""
    for step in steps:
        yield step
        yield from walk(step.body)


def sequences(steps: Sequence[Step]) -> Iterator[Sequence[Step]]:
    """Yield `steps`, and the body of every block in it."""
    yield steps
    yield from (step.body for step in walk(steps) if step.body)


def add_steps(integrator: openmm.CustomIntegrator, steps: Iterable[Step]) -> None:
    """Append `steps` to the program of `integrator`."""
    adders = {
        Kind.GLOBAL: integrator.addComputeGlobal,
        Kind.PER_DOF: integrator.addComputePerDof,
        Kind.SUM: integrator.addComputeSum,
        Kind.CONSTRAIN_POSITIONS: integrator.addConstrainPositions,
        Kind.CONSTRAIN_VELOCITIES: integrator.addConstrainVelocities,
        Kind.UPDATE_CONTEXT: integrator.addUpdateContextState,
        Kind.IF: integrator.beginIfBlock,
        Kind.WHILE: integrator.beginWhileBlock,
    }
    for step in steps:
        adders[step.kind](*filter(None, (step.target, step.text)))
        if step.kind in (Kind.IF, Kind.WHILE):
            add_steps(integrator, step.body)
            integrator.endBlock()


def read_steps(integrator: openmm.CustomIntegrator) -> list[Step]:
    """Return the program of `integrator`."""
    rows = map(integrator.getComputationStep, range(integrator.getNumComputations()))

    def until_end_of_block() -> Iterator[Step]:
        for number, target, text in rows:
            if number == openmm.CustomIntegrator.BlockEnd:
                return
            kind = Kind(number)
            yield Step(kind, target, text, tuple(until_end_of_block()) if kind in (Kind.IF, Kind.WHILE) else ())

    return list(until_end_of_block())


def listing(steps: Iterable[Step], indent: str = "") -> str:
    """Return the steps, one on each line."""
    return "".join(f"{indent}{step}\n{listing(step.body, indent + '    ')}" for step in steps)
