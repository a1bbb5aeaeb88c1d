"""Rewrites the loop of a trajectory as OpenMM's blocks.

With virtual sites every drift ends in a pause, in which the sites follow their atoms. The CPU platforms move
them only when a call of the program ends, so Python calls it again. A GPU moves them only in a projection, and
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
    """Return `steps` with each loop of drifts as a plain `while` block, or unrolled if it runs once."""
    result = []
    for step in steps:
        if step.kind is not Kind.DRIFT_LOOP:
            result.append(replace(step, body=tuple(without_pauses(step.body))))
        elif (count := _count(step)) == 1:
            result += step.body
        else:
            result += [
                _set(var.drift_index, 0),
                block(Kind.WHILE, var.drift_index < count, [*_body(step), _NEXT_DRIFT]),
            ]
    return result


def with_pauses(steps: Sequence[Step], ends_elsewhere: Boolean) -> list[Step]:
    """Return `steps` with a pause after each drift.

    `ends_elsewhere` holds if the steps after the trajectory have moved the atoms once more.
    """
    (index,) = (
        index for index, step in enumerate(steps) if any(inner.kind is Kind.DRIFT_LOOP for inner in walk([step]))
    )
    if steps[index].kind is Kind.IF:  # its condition must hold until the last pause is over
        around = replace(steps[index], body=tuple(with_pauses(steps[index].body, ends_elsewhere)))
        return [
            block(Kind.IF, var.drift_index <= 0, steps[:index]),
            around,
            block(Kind.IF, var.drift_index <= 0, steps[index + 1 :]),
        ]
    count = _count(steps[index])
    body = [
        block(Kind.IF, var.drift_index < count, _body(steps[index])),
        block(Kind.IF, sympy.Eq(var.drift_index, count), steps[index + 1 :], is_alternative=True),
    ]
    last_index = count + indicator(var.ON_GPU & ends_elsewhere)
    loop = [
        *([Step(Kind.CONSTRAIN_POSITIONS)] if _leaves_sites_behind(body) else []),
        *body,
        _set(var.drift_index, select(indicator(var.drift_index >= last_index), 0, var.drift_index + 1)),
        _set(var.paused, indicator(var.ON_CPU | sympy.Eq(var.drift_index, 0))),
    ]
    return [
        block(Kind.IF, var.drift_index <= 0, steps[:index]),
        _set(var.paused, 0),
        block(Kind.WHILE, var.paused <= 0, loop),
    ]


def _count(loop: Step) -> int | sympy.Symbol:
    return int(loop.text) if loop.text.isdigit() else sympy.Symbol(loop.text, real=True)


def _body(loop: Step) -> list[Step]:
    """Return one pass of the loop, with the kicks from between the drifts first."""
    # From the top of the loop no path leads from a force to `energy`, so OpenMM computes no energy there.
    between = [replace(step, kind=Kind.IF) for step in loop.body if step.kind is Kind.BETWEEN_DRIFTS]
    return between + [step for step in loop.body if step.kind is not Kind.BETWEEN_DRIFTS]


def _leaves_sites_behind(steps: Sequence[Step]) -> bool:
    """Return whether some step moves atoms with no projection after it, in which a GPU would place the sites."""
    return any(
        step.moves_atoms and (following is None or following.kind is not Kind.CONSTRAIN_POSITIONS)
        for sequence in sequences(steps)
        for step, following in itertools.zip_longest(sequence, sequence[1:])
    )


def _set(target: sympy.Symbol, value: sympy.Expr | float) -> Step:
    return assignment(Kind.GLOBAL, target, value)


_NEXT_DRIFT = _set(var.drift_index, var.drift_index + 1)
