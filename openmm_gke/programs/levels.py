"""Multiple time steps: which force groups kick how often."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sympy import Symbol

from .variables import variable

Groups: TypeAlias = Sequence[Sequence[int]]
"""Pairs of a force group and its evaluations in one substep. Each count divides the next.

A group with a count of 0 gives no force, and enters the test only.
"""

MOST_GROUPS = 24  # the bits of a number in single precision


@dataclass(frozen=True)
class Level:
    """A level of the multiple time steps: these groups kick once in every `stride` drifts."""

    stride: int
    groups: tuple[int, ...]

    @property
    def stored_kick_time(self) -> str:
        """The stored name of `kick_time`."""
        return "kick_time" if self.stride == 1 else f"kick_time{self.stride}"

    @property
    def kick_time(self) -> Symbol:
        """The variable that holds the time of the next kick, where that varies along a trajectory."""
        return variable(self.stored_kick_time)


def levels_of(groups: Groups) -> list[Level]:
    """Return the levels from the fastest to the slowest. With no groups, one level stands for all forces.

    >>> levels_of([(2, 0), (0, 1), (3, 1), (1, 4)])
    [Level(stride=1, groups=(1,)), Level(stride=4, groups=(0, 3))]
    """
    counts = sorted({count for _, count in groups if count}, reverse=True)
    levels = [Level(counts[0] // count, tuple(group for group, n in groups if n == count)) for count in counts]
    return levels or [Level(1, ())]
