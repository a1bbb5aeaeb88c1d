"""Tells a Force that fails, as a quantum code does when it cannot converge, from a signal that must stop the script.

OpenMM turns whatever a PythonForce raises into an exception of its own, and keeps only the text.
"""

from collections.abc import Callable
from typing import TypeVar

import openmm

from .._interrupts import signals_passed_on

_TEXTS_OF_AN_EXIT = ("", "None", "<NULL>")  # of KeyboardInterrupt and sys.exit(), apart from an exit status
_BOX_TOO_SMALL = "periodic box"  # no step is to blame for that, and rejecting it would cut off the volume

Result = TypeVar("Result")


def result_or_failure(
    work: Callable[[], Result], fails_again: Callable[[], bool] = lambda: False
) -> Result | openmm.OpenMMException:
    """Return the result of `work`, or what a Force has raised in it. Signals and all other exceptions pass.

    An exception with no text may be a Force's own sys.exit(). It counts as a failure only if it `fails_again`.
    """
    try:
        with signals_passed_on():
            return work()
    except openmm.OpenMMException as error:
        may_be_an_exit = str(error).strip("-0123456789") in _TEXTS_OF_AN_EXIT
        if _BOX_TOO_SMALL in str(error) or (may_be_an_exit and not fails_again()):
            raise
        return error
