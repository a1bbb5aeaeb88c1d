"""Work with a Context after which it returns to where it was, so that the run stays exact."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import TypeVar

from ...programs import variables as var
from ...programs.variables import Trust
from ..link.binding import Binding
from ..link.snapshot import Snapshot

Result = TypeVar("Result")


def rehearse(binding: Binding, run: Callable[[], Result], with_corrections: bool) -> Result:
    """Return what `run` returns, and undo all that it has done to the Context. Barostats sit it out."""
    start = Snapshot(binding)
    # A `finally` block would not do, since Ctrl-C can arrive inside it.
    try:
        binding.variables[var.trust] = Trust.NOTHING_TO_UPDATE
        with nullcontext() if with_corrections else binding.without_corrections():
            result = run()
        start.restore()
    except BaseException:
        start.restore()
        raise
    return result
