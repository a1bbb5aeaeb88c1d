"""The stages that ExactLangevinIntegrator passes through, and the steps that a trajectory covers in each.

The variable `warm_up_counter` names the stage:

Settling    From 0. Short trials find a stable step, remove clashes and bring the system to temperature.
Tuning      From SETTLED. Trials move the inner step until it loses a fixed share of the acceptance.
Production  From TUNED. The inner step is fixed, and every trajectory is exact.
Relaxing    From RELAXING up to 0, and then production. As settling, but it ends on a step that is already tuned.
"""

import math
from collections.abc import Iterator
from itertools import chain, repeat

from sympy import Expr

from .._formulas.functions import floor, indicator, let, maximum, minimum, select
from . import variables as var

RELAXING, SETTLED, FLOOR_KNOWN, TUNED = -20, 40, 94, 112  # within tuning, the floor is judged at FLOOR_KNOWN

IS_RELAXING = var.warm_up_counter < 0
IS_SETTLING = var.warm_up_counter < SETTLED  # or relaxing
IS_WARMING_UP = var.warm_up_counter < TUNED  # or relaxing
# These trajectories last for the steps that they cover. The others take the inner steps that their measurement needs.
KEEPS_TIME = IS_RELAXING | ~IS_WARMING_UP

_DEFAULT_DURATION, _FEWEST_STEPS, _MOST_STEPS = 0.5, 25, 500  # ps, and the bounds of the default interval
_SETTLING_SHARE, _TUNING_SHARE = 10, 12  # trials in one interval
WARM_UP_INTERVALS = 27  # default ones, roughly
# Friction acts only between trajectories. Over this friction times time, 92% of it still shows in drift and diffusion.
_MOST_DAMPING, _NO_DAMPING = 1, 1e-9

DEFAULT_INTERVAL = let(minimum(maximum(floor(_DEFAULT_DURATION / var.dt + 0.5), _FEWEST_STEPS), _MOST_STEPS))
INTERVAL = let(select(var.interval, var.interval, DEFAULT_INTERVAL))


def default_interval(step_size: float) -> int:
    """Return the most steps that a trajectory covers by default, for a step size in ps.

    >>> default_interval(0.002)
    250
    """
    return min(max(math.floor(_DEFAULT_DURATION / step_size + 0.5), _FEWEST_STEPS), _MOST_STEPS)


def damped_interval(step_size: float, friction: float) -> int:
    """Return the default interval, shortened so far that a friction (1/ps) acts in full.

    >>> [damped_interval(0.002, friction) for friction in (0, 2, 10, 5000)]
    [250, 250, 50, 1]
    """
    steps = math.floor(_MOST_DAMPING / max(friction * step_size, _NO_DAMPING) + 0.5)
    return min(default_interval(step_size), max(1, steps))


def steps_covered() -> Expr:
    """Return the steps of the clock that the next trajectory covers."""
    share = select(indicator(IS_SETTLING), _SETTLING_SHARE, _TUNING_SHARE)
    trial = maximum(1, floor((minimum(INTERVAL, DEFAULT_INTERVAL) + 0.5) / share))
    relaxing = minimum(INTERVAL, floor((DEFAULT_INTERVAL + 0.5) / _SETTLING_SHARE))
    damped = maximum(1, floor(_MOST_DAMPING / maximum(var.friction * var.dt, _NO_DAMPING) + 0.5))
    production = select(var.interval, var.interval, minimum(DEFAULT_INTERVAL, damped))
    return select(indicator(IS_RELAXING), relaxing, select(indicator(IS_WARMING_UP), trial, production))


def trajectory_lengths(steps: int, interval: int) -> Iterator[int]:
    """Divide `steps` into nearly equal trajectories of at most `interval` steps.

    The lengths are a palindrome, so that a switching protocol and its reverse run the same trajectories.

    >>> [list(trajectory_lengths(steps, 250)) for steps in (1000, 300, 1001, 251)]
    [[250, 250, 250, 250], [150, 150], [200, 200, 201, 200, 200], [84, 83, 84]]
    """
    count = -(-steps // interval)
    if steps % 2 and not count % 2:  # an odd total needs a middle
        count += 1
    length, extra = divmod(steps, count)
    longer, shorter = extra // 2, count // 2 - extra // 2
    middle = [length + extra % 2] if count % 2 else []
    half = (repeat(length + 1, longer), repeat(length, shorter))
    return chain(*half, middle, repeat(length, shorter), repeat(length + 1, longer))
