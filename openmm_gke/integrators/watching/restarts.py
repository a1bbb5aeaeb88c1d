"""Notices a chain of restarts in which each new integrator begins the warm-up again, and none finishes it.

That a run stops too soon shows only at its end. So the warning comes when its Context is deleted, or Python exits.
"""

import math
import weakref

import openmm

from ..._warnings import warn
from ...programs.stages import WARM_UP_INTERVALS, default_interval
from ..link.binding import Binding

_SHORTEST_RUN = 10  # default intervals. A shorter run is more likely a trial of the script

# For each System: the intervals that its runs in this process have spent on warm-ups that they left unfinished.
# It is −∞ once that has been told.
_abandoned: weakref.WeakKeyDictionary[openmm.System, float] = weakref.WeakKeyDictionary()


class FirstWarmUp:
    """Follows a warm-up that begins now, and warns if the run ends within it and seems to be one of a chain."""

    def __init__(self, binding: Binding) -> None:
        context = binding.context
        self._is_restart = binding.velocities.are_replaced or context.getStepCount() > 0
        self._system = context._system  # the script's own object; getSystem() makes a new one each time
        self._intervals = self._picoseconds = 0.0
        self._at_the_end = weakref.finalize(context, self._end)

    def note_steps(self, steps: int, step_size: float) -> None:
        """Note that it has gone on for so many steps of `step_size` ps."""
        self._intervals += steps / default_interval(step_size)
        self._picoseconds += steps * step_size

    def finish(self) -> None:
        """Note that the run is past its warm-up."""
        self._at_the_end.detach()
        _abandoned.pop(self._system, None)

    def _end(self) -> None:
        is_long, earlier = self._intervals >= _SHORTEST_RUN, _abandoned.get(self._system, 0)
        if earlier < 0 or not (is_long or self._is_restart):
            return
        _abandoned[self._system] = total = earlier + self._intervals
        if (is_long and self._is_restart) or (earlier and total > WARM_UP_INTERVALS):
            _abandoned[self._system] = -math.inf
            warn(
                f"A run has ended after {self._picoseconds:.3g} ps, within the warm-up, so none of its samples is "
                "exact. Each new integrator begins the warm-up again, unless it loads its variables too. Restart with "
                "saveCheckpoint and loadCheckpoint, or with saveState and loadState, or run until isWarmedUp() is true."
            )
