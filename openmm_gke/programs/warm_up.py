"""How ExactLangevinIntegrator chooses its trajectories. The warm-up is part of the program, so every copy carries it.

It has three stages, with fresh momenta for each trajectory:

Settling    Short trajectories find a stable step, remove clashes and bring the system to temperature.
Floor       Short ones at a third of that step measure the acceptance that jumps in the energy allow.
Tuning      Longer ones move the step until it loses a fixed share of that acceptance.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import sympy
from sympy import Expr

from .._formulas.functions import floor, indicator, let, maximum, minimum, select, step
from . import exact_variables as own
from . import variables as var
from .equations import is_finite
from .metropolis import jitter
from .momentum import FULL_REFRESH
from .rules.program import Program
from .trajectory import RAMP

SETTLED, FLOOR_KNOWN, TUNED = 40, 70, 110  # trajectories
_SETTLING_DRIFTS, _FLOOR_DRIFTS = 32, 48
_SHORT_SHARE, _TUNING_SHARE = 10, 2  # trajectories in one interval

_DEFAULT_DURATION, _FEWEST_STEPS, _MOST_STEPS = 0.5, 25, 500  # ps, and the bounds of the default interval
_MOST_DRIFTS, _MOST_DRIFTS_PER_STEP = 2000, 8  # the larger of the two holds

# The best step loses about a quarter of the floor's acceptance. A larger loss stands out better from the noise,
# so the tuning aims at one and then backs off.
_KEPT_SHARE, _BACK_OFF = 0.58, 0.85
_GAIN, _GAIN_DELAY = 0.9, 2.5

_SETTLING = own.trials < SETTLED
_WARMING_UP = own.trials < TUNED


def default_interval(step_size: float) -> int:
    """
    >>> default_interval(0.002)
    250
    """
    return min(max(math.floor(_DEFAULT_DURATION / step_size + 0.5), _FEWEST_STEPS), _MOST_STEPS)


class WarmUp:
    def __init__(self, program: Program) -> None:
        self._program = program

    def choose_trajectory(self) -> tuple[Expr, Expr]:
        """Set the number of drifts and the steps to wait. Return the inner step, and friction times time for F."""
        program = self._program
        default = let(minimum(maximum(floor(_DEFAULT_DURATION / var.dt + 0.5), _FEWEST_STEPS), _MOST_STEPS))
        interval = let(select(own.interval, own.interval, default))
        share = select(indicator(own.trials < FLOOR_KNOWN), _SHORT_SHARE, _TUNING_SHARE)
        part = maximum(1, floor((minimum(interval, default) + 0.5) / share))
        program.set_global(own.wait, select(indicator(_WARMING_UP), part, interval))
        duration = own.wait * var.dt
        with program.when(_SETTLING):
            largest = let(maximum(var.dt, duration / _SETTLING_DRIFTS))
            program.set_global(own.inner_step, select(own.inner_step, minimum(own.inner_step, largest), largest))
            self._take(_SETTLING_DRIFTS, own.inner_step)
            with program.when(own.unsettled > 0):  # friction would take long to stop a fast atom
                program.set_per_dof(var.v, 0)
        with self._stage(SETTLED, FLOOR_KNOWN):
            self._take(_FLOOR_DRIFTS, own.small_step)
        with program.when(own.trials >= FLOOR_KNOWN):
            needed = maximum(RAMP.fewest_drifts, -floor(-duration / own.inner_step - RAMP.shortfall))
            program.set_global(own.count, minimum(needed, maximum(_MOST_DRIFTS, _MOST_DRIFTS_PER_STEP * own.wait)))
            program.set_global(var.span, minimum(own.inner_step, duration / (own.count - RAMP.shortfall)))
        program.set_global(var.span, var.span * jitter())
        return var.span, let(select(indicator(_WARMING_UP), FULL_REFRESH, var.friction * duration))

    def _take(self, count: int, inner_step: Expr) -> None:
        self._program.set_global(own.count, count)
        self._program.set_global(var.span, inner_step)

    @contextmanager
    def _stage(self, first: int, end: int) -> Iterator[None]:
        with self._program.when((own.trials >= first) & (own.trials < end)):
            yield

    def learn(self, kinetic_change: Expr) -> None:
        """Take note of a trajectory's energy error, before it is tested."""
        program = self._program
        size = let(select(is_finite(var.error), minimum(abs(var.error), 1e3), 1e3))
        # This has the mean of min(1, exp(−error)) in equilibrium, and less noise.
        acceptance = let(2 * sympy.exp(-size) / (1 + sympy.exp(-size)))
        with self._stage(FLOOR_KNOWN, TUNED):
            self._tune(acceptance)
        with self._stage(SETTLED, FLOOR_KNOWN):
            error = let(select(step(-var.error), -size, size))
            for mean, value in (
                (own.floor_acceptance, acceptance),
                (own.floor_error, error),
                (own.floor_square, error**2),
            ):
                program.add_to(mean, value / (FLOOR_KNOWN - SETTLED))
            program.add_to(own.trials, 1)
        with program.when(_SETTLING):
            self._settle(kinetic_change)

    def _settle(self, heat: Expr) -> None:
        program, spread = self._program, let(sympy.sqrt(var.lanes))
        is_stable = let(is_finite(var.error) * step(5 + spread + abs(heat) / 10 - abs(var.error)))
        program.set_global(own.unsettled, 1 - is_stable * step(10 + var.lanes / 4 - heat))
        program.set_global(own.small_step, own.inner_step / 3)
        program.set_global(own.inner_step, maximum(own.inner_step * select(is_stable, 2, 1 / 4), 1e-30))
        with program.when(own.unsettled > 0):
            program.set_global(own.wait, 1)
        program.add_to(own.trials, 1 - own.unsettled)
        with program.when(own.trials >= SETTLED):
            program.set_global(own.inner_step, 3 * own.small_step)
        # In equilibrium the kinetic energy does not change by this much. Far from it, the test would stop all relaxing.
        program.set_global(var.error, select(is_stable * step(abs(heat) - 15 - 3 * spread), 0, var.error))

    def _tune(self, acceptance: Expr) -> None:
        """The method of Robbins and Monro. Its gain falls only once the acceptance is neither 0 nor 1."""
        program, miss = self._program, acceptance - _KEPT_SHARE * own.floor_acceptance
        factor = sympy.exp(_GAIN * miss / (own.corrections + _GAIN_DELAY))
        longest = own.wait * var.dt / (RAMP.fewest_drifts - RAMP.shortfall) / _BACK_OFF
        program.set_global(own.inner_step, minimum(maximum(own.inner_step * factor, own.small_step), longest))
        program.add_to(own.corrections, step(0.9 - acceptance) * step(acceptance - 0.01))
        program.add_to(own.trials, 1)
        with program.when(own.trials >= TUNED):
            program.set_global(own.inner_step, _BACK_OFF * own.inner_step)
