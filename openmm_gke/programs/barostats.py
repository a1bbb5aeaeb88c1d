"""Lets the Forces update the Context, which is when a barostat makes its move.

CMMotionRemover acts then too. It assumes Gaussian momenta, so the velocities are put back afterwards.
"""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext

import sympy

from . import variables as var
from .acceptance import Acceptance
from .rules.program import Program


@contextmanager
def keeping_velocities(program: Program) -> Iterator[None]:
    """Undo whatever the enclosed steps do to the velocities."""
    kept = program.vector("the velocity")
    program.set_per_dof(kept, var.v)
    yield
    program.set_per_dof(var.v, kept)


def update_context(program: Program, test: Acceptance, times: int) -> None:
    """Let the Forces update the Context so many `times`, and let `test` see whether they have moved the atoms."""
    with keeping_velocities(program):
        test.before_barostats()
        with program.repeat(sympy.Integer(times)) if times > 1 else nullcontext():
            program.update_context()
    test.after_barostats()


def update_context_between_trajectories(program: Program) -> None:
    """Let them update it once. To save time, the velocities are set aside only once for all idle steps of a call."""
    kept = program.vector("the velocity", var.SCRATCH_PER_DOF[0])
    with program.when(var.velocities_set_aside <= 0):
        program.set_per_dof(kept, var.v)
    program.update_context()
    program.set_flag(var.velocities_set_aside, ~var.WITHOUT_PYTHON & (var.idle_steps_left > 0))
    program.add_to(var.idle_steps_left, -1)
    with program.when(var.velocities_set_aside <= 0):
        program.set_per_dof(var.v, kept)
