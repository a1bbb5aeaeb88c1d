"""Multiple time steps: which force groups kick how often, and the variables that they add."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from sympy import Symbol

from .variables import declare, variable

Groups: TypeAlias = Sequence[Sequence[int]]
"""Pairs of a force group and its evaluations in one substep. Each count divides the next."""

# Only a program with groups declares these, after the others. Their names and order are a format.
GLOBALS: list[Symbol] = []
PER_DOF: list[Symbol] = []

excluded = declare(GLOBALS, "excluded")  # a bit for each listed group that setIntegrationForceGroups leaves out
energy = declare(GLOBALS, "energy1")  # the sum over the groups
left_out = declare(PER_DOF, "left_out")  # `excluded` again, for expressions that must not read a global
force = declare(PER_DOF, "force")  # all groups, weighted as in the last kick of a trajectory

MOST_GROUPS = 24  # the bits of a number in single precision


@dataclass(frozen=True)
class Level:
    """These groups kick once in every `stride` drifts."""

    stride: int
    groups: tuple[int, ...]

    @property
    def kick_time(self) -> Symbol:
        """Holds the time of the next kick, where that varies along a trajectory."""
        return variable("kick_time" if self.stride == 1 else f"kick_time{self.stride}")


def levels_of(groups: Groups) -> list[Level]:
    """Return the levels from the fastest to the slowest. With no groups, one level stands for all forces.

    >>> levels_of([(0, 1), (3, 1), (1, 4)])
    [Level(stride=1, groups=(1,)), Level(stride=4, groups=(0, 3))]
    """
    counts = sorted({count for _, count in groups}, reverse=True)
    levels = [Level(counts[0] // count, tuple(group for group, n in groups if n == count)) for count in counts]
    return levels or [Level(1, ())]
