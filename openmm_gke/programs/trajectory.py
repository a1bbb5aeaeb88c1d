"""A trajectory is a palindromic table of kicks and drifts. That makes it reversible, and it keeps volume."""

import math
from dataclasses import dataclass

from .plan import GHMCPlan


@dataclass(frozen=True)
class Kick:
    """p −= t·∇V(q), where t is `weight` times the step."""

    weight: float


@dataclass(frozen=True)
class Drift:
    """q += t·∇U(p), where t is `weight` times the step."""

    weight: float


@dataclass(frozen=True)
class Trajectory:
    """`table`, `repeats` times over. The weights are in units of a drift, and all drifts are equally long."""

    table: tuple[Kick | Drift, ...]
    repeats: int = 1

    def __post_init__(self) -> None:
        kicks, drifts = self.table[::2], self.table[1::2]
        if self.table != self.table[::-1] or set(drifts) != {Drift(1)} or {*map(type, kicks)} != {Kick}:
            raise ValueError("a trajectory must be a palindrome of kicks with one unit drift between each two")
        if not math.isclose(sum(kick.weight for kick in kicks), len(drifts)):
            raise ValueError("the kicks of a trajectory must add up to its length")

    @property
    def length(self) -> int:
        """The number of drifts, and of force evaluations."""
        return self.repeats * (len(self.table) // 2)

    @property
    def outer_kick(self) -> float:
        """The weight of the first and of the last kick."""
        return self.table[0].weight

    @property
    def inner_kicks(self) -> list[float]:
        """The kicks between drifts, as a cycle. Where two repeats meet, their outer kicks are one."""
        within = [entry.weight for entry in self.table[2:-1:2]]
        return [*within, 2 * self.outer_kick] if self.repeats > 1 else within


VERLET = (Kick(1 / 2), Drift(1), Kick(1 / 2))
_B = 0.1932  # the two-stage scheme with the least error constant (Blanes, Casas and Sanz-Serna, 2014)
TWO_STAGE = (Kick(2 * _B), Drift(1), Kick(2 - 4 * _B), Drift(1), Kick(2 * _B))

SHORT = Trajectory(TWO_STAGE)
"""What ExactLangevinIntegrator runs over a time that is too short for a ramp."""
SHORT_SUBSTEPS = SHORT.length
SHORT_TIME = 1.25  # inner steps. Over this time it is about as accurate as the ramp


def trajectory_of(plan: GHMCPlan) -> Trajectory:
    """Return the trajectory of one H. With multiple time steps, it is that of the fastest level."""
    count = plan.n_drifts
    return Trajectory(VERLET, count) if plan.groups or count % 2 else Trajectory(TWO_STAGE, count // 2)


@dataclass(frozen=True)
class Ramp:
    """The Verlet scheme for any number of drifts, entered through `end` and left through its mirror image.

    Verlet keeps a shadow energy that differs from the true one by O(h²). The ends carry a point from a surface of
    the true energy to one of the shadow energy and back, so that this gap is not counted as an error.
    """

    end: tuple[Kick | Drift, ...]

    @property
    def kicks(self) -> list[float]:
        """The weights of the kicks, from the outermost to the last that differs from Verlet's."""
        return [entry.weight for entry in self.end[:-1:2]] + [self.end[-1].weight + VERLET[0].weight]

    def kicks_every(self, stride: int) -> list[float]:
        """Return the same for a force that kicks once in `stride` drifts. Its later kicks have the weight `stride`.

        Were it the only force, the weight that is moved from its first kick to its second would close its gap.
        """
        if stride == 1:
            return self.kicks
        first = stride - self.shortfall / 2
        moved = stride**2 / (16 * first)
        return [first / 2 - moved, (first + stride) / 2 + moved]

    @property
    def drifts(self) -> list[float]:
        """The weights of the shortened drifts, from the outermost on."""
        return [entry.weight for entry in self.end[1::2]]

    @property
    def fewest_drifts(self) -> int:
        """The length of the shortest trajectory: both ends, and one drift between them."""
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
    if time <= SHORT_TIME * inner_step:
        return SHORT_SUBSTEPS
    return max(RAMP.fewest_drifts, math.ceil(time / inner_step + RAMP.shortfall))
