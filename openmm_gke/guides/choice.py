"""What a guide is expected to gain over one expensive evaluation in each femtosecond, and how best to use it."""

import math
import statistics
import timeit
from dataclasses import dataclass
from typing import Any

import openmm

from .._arguments import Array
from .._platforms import choose_platform
from ..forces.lending import system_with_only

_LARGEST_ERROR_FOR_THE_TEST = 3  # kT. Beyond it, stalls last for hundreds of trajectories
# What one expensive evaluation buys, in fs. benchmarks/guides.py measures both.
_TESTED_TIME, _KICKED_TIME = 2000, 2
_STEP_OF_THE_REST = 2  # fs
_WORTHWHILE = 1.3  # the integrator can gain this much with no guide, by a step longer than 1 fs
_TIMINGS = 5


@dataclass(frozen=True)
class Costs:
    """The seconds for one evaluation."""

    expensive: float
    guide: float
    rest: float


@dataclass(frozen=True)
class Gain:
    """The factors by which independent samples come faster."""

    per_evaluation: float
    per_second: float


def seconds_for(forces: list[openmm.Force], system: openmm.System, positions: Array, platform: Any) -> float:
    """Return the time that these Forces take for the particles of `system`. A median ignores a slow first call."""
    chosen = choose_platform(system.getNumParticles(), platform)
    context = openmm.Context(system_with_only(forces, system), openmm.VerletIntegrator(1e-9), *chosen)
    context.setPositions(positions)
    context.computeVirtualSites()
    return statistics.median(timeit.repeat(lambda: context.getState(energy=True), number=1, repeat=_TIMINGS))


def expected_gain(way: str, error: float, costs: Costs) -> Gain:
    """Return the gain if the correction enters in this `way`, and has a standard deviation of `error` kT.

    >>> round(expected_gain("test", 1, Costs(0.01, 0.0001, 0)).per_second)
    30
    """
    acceptance = math.erfc(error / 2)
    span, kept = (_TESTED_TIME, acceptance / (2 - acceptance)) if way == "test" else (_KICKED_TIME, 1)
    seconds = costs.expensive + span * (costs.guide + costs.rest / _STEP_OF_THE_REST)
    return Gain(span * kept, span * kept * (costs.expensive + costs.rest) / seconds)


def best_way(error: float, costs: Costs) -> str:
    """Return "test" or "force", or "none" if the guide would not pay."""
    ways = ("test", "force") if error <= _LARGEST_ERROR_FOR_THE_TEST else ("force",)
    return next((way for way in ways if expected_gain(way, error, costs).per_second > _WORTHWHILE), "none")
