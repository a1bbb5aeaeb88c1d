"""A trajectory is a palindromic table of kicks and drifts. That makes it reversible, and it keeps volume."""

import math
from dataclasses import dataclass

from .plan import Plan


@dataclass(frozen=True)
class Kick:
    weight: float


@dataclass(frozen=True)
class Drift:
    weight: float


@dataclass(frozen=True)
class Trajectory:
    """`table`, `repeats` times over. The weights are in units of the mean drift."""

    table: tuple[Kick | Drift, ...]
    repeats: int = 1

    def __post_init__(self) -> None:
        alternates = [type(entry) for entry in self.table] == [Kick, Drift] * len(self.drifts) + [Kick]
        if self.table != self.table[::-1] or not alternates:
            raise ValueError("a trajectory must be a palindrome of kicks with one drift between each two")
        for entries in (self.table[::2], self.table[1::2]):
            if not math.isclose(sum(entry.weight for entry in entries), len(self.drifts)):
                raise ValueError("the kicks and the drifts of a trajectory must each add up to its length")

    @property
    def length(self) -> int:
        """The number of drifts, and of force evaluations."""
        return self.repeats * len(self.drifts)

    @property
    def drifts(self) -> list[float]:
        return [entry.weight for entry in self.table[1::2]]

    @property
    def outer_kick(self) -> float:
        return self.table[0].weight

    @property
    def inner_kicks(self) -> list[float]:
        """The kicks between drifts, as a cycle. Where two repeats meet, their outer kicks are one."""
        return [entry.weight for entry in self.table[2:-1:2]] + [2 * self.outer_kick] * (self.repeats > 1)


VERLET = (Kick(1 / 2), Drift(1), Kick(1 / 2))
_B = 0.1932  # the two-stage scheme with the least error constant (Blanes, Casas and Sanz-Serna, 2014)
TWO_STAGE = (Kick(2 * _B), Drift(1), Kick(2 - 4 * _B), Drift(1), Kick(2 * _B))

SHORT = Trajectory(TWO_STAGE)
"""What ExactLangevinIntegrator runs over a time that is too short for a ramp."""
SHORT_SUBSTEPS = SHORT.length
SHORT_REACH = 1.25  # inner steps. Over this time it is about as accurate as the ramp


def trajectory_of(plan: Plan) -> Trajectory:
    """With multiple time steps, this is the table of the fastest level."""
    return (
        Trajectory(VERLET, plan.drifts) if plan.groups or plan.drifts % 2 else Trajectory(TWO_STAGE, plan.drifts // 2)
    )


@dataclass(frozen=True)
class Ramp:
    """The Verlet scheme for any number of drifts, entered through `end` and left through its mirror image.

    Verlet keeps a shadow energy that differs from the true one by O(h²). The ends carry a point from a level of
    the true energy to one of the shadow energy and back, so that this gap is not counted as an error.
    """

    end: tuple[Kick | Drift, ...]

    @property
    def kicks(self) -> list[float]:
        """From the outermost to the last that differs from Verlet's."""
        return [entry.weight for entry in self.end[:-1:2]] + [self.end[-1].weight + VERLET[0].weight]

    def kicks_every(self, stride: int) -> list[float]:
        """The same for a force that kicks once in `stride` drifts. Its later kicks have the weight `stride`.

        Were it the only force, the weight that is moved from its first kick to its second would close its gap.
        """
        if stride == 1:
            return self.kicks
        first = stride - self.shortfall / 2
        moved = stride**2 / (16 * first)
        return [first / 2 - moved, (first + stride) / 2 + moved]

    @property
    def drifts(self) -> list[float]:
        return [entry.weight for entry in self.end[1::2]]

    @property
    def fewest_drifts(self) -> int:
        return 2 * len(self.drifts) + 1

    @property
    def shortfall(self) -> float:
        """The number of drifts, less the time that they cover."""
        return 2 * (len(self.drifts) - sum(self.drifts))


# A least-squares fit that closes the gap for harmonic vibrations with ωh up to 1.3.
RAMP = Ramp((Kick(0.2255), Drift(0.6003), Kick(0.8299), Drift(0.9438), Kick(0.4887)))


def substeps_for(time: float, inner_step: float) -> int:
    """Return the force evaluations that ExactLangevinIntegrator needs for a trajectory, beside the one at its start.

    >>> substeps_for(2, 3.5), substeps_for(10, 3.5), substeps_for(500, 3.5)
    (2, 5, 144)
    """
    if time <= SHORT_REACH * inner_step:
        return SHORT_SUBSTEPS
    return max(RAMP.fewest_drifts, math.ceil(time / inner_step + RAMP.shortfall))
