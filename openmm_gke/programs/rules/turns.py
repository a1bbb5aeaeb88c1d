"""Turns the loop of a trajectory into OpenMM's blocks.

With virtual sites every turn ends in a pause, in which the sites follow their atoms. The host moves them
only when a call of the program ends, so Python calls it again. A GPU moves them only in a projection, and
holds back every write to x that is listed ahead of one. So there the program jumps back to a projection
at the top of the loop, and all that follows the trajectory is listed inside the loop too.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import sympy
from sympy.logic.boolalg import Boolean

from ..._formulas.functions import indicator, select
from .. import variables as var
from .steps import Kind, Step, assignment, block, sequences, walk


def without_pauses(steps: Sequence[Step]) -> list[Step]:
    result = []
    for step in steps:
        if step.kind is not Kind.TURNS:
            result.append(replace(step, body=tuple(without_pauses(step.body))))
        elif (count := _count(step)) == 1:
            result += step.body
        else:
            result += [_set(var.stage, 0), block(Kind.WHILE, var.stage < count, [*_turn(step), _NEXT_TURN])]
    return result


def with_pauses(steps: Sequence[Step], ends_elsewhere: Boolean) -> list[Step]:
    """`ends_elsewhere` holds if the steps after the trajectory have moved the atoms once more."""
    (index,) = (index for index, step in enumerate(steps) if any(inner.kind is Kind.TURNS for inner in walk([step])))
    if steps[index].kind is Kind.IF:  # its condition must hold until the last pause is over
        around = replace(steps[index], body=tuple(with_pauses(steps[index].body, ends_elsewhere)))
        return [
            block(Kind.IF, var.stage <= 0, steps[:index]),
            around,
            block(Kind.IF, var.stage <= 0, steps[index + 1 :]),
        ]
    count = _count(steps[index])
    turn = [
        block(Kind.IF, var.stage < count, _turn(steps[index])),
        block(Kind.IF, sympy.Eq(var.stage, count), steps[index + 1 :], is_alternative=True),
    ]
    last_turn = count + indicator(var.ON_DEVICE & ends_elsewhere)
    loop = [
        *([Step(Kind.CONSTRAIN_POSITIONS)] if _leaves_sites_behind(turn) else []),
        *turn,
        _set(var.stage, select(indicator(var.stage >= last_turn), 0, var.stage + 1)),
        _set(var.paused, indicator(var.ON_HOST | sympy.Eq(var.stage, 0))),
    ]
    return [
        block(Kind.IF, var.stage <= 0, steps[:index]),
        _set(var.paused, 0),
        block(Kind.WHILE, var.paused <= 0, loop),
    ]


def _count(loop: Step) -> int | sympy.Symbol:
    return int(loop.text) if loop.text.isdigit() else sympy.Symbol(loop.text, real=True)


def _turn(loop: Step) -> list[Step]:
    # From the top of the loop no path leads from a force to `energy`, so OpenMM computes no energy there.
    between = [replace(step, kind=Kind.IF) for step in loop.body if step.kind is Kind.BETWEEN_TURNS]
    return between + [step for step in loop.body if step.kind is not Kind.BETWEEN_TURNS]


def _leaves_sites_behind(steps: Sequence[Step]) -> bool:
    return any(
        step.moves_atoms and (following is None or following.kind is not Kind.CONSTRAIN_POSITIONS)
        for sequence in sequences(steps)
        for step, following in itertools.zip_longest(sequence, sequence[1:])
    )


def _set(target: sympy.Symbol, value: sympy.Expr | float) -> Step:
    return assignment(Kind.GLOBAL, target, value)


_NEXT_TURN = _set(var.stage, var.stage + 1)
