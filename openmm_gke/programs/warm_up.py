"""How ExactLangevinIntegrator chooses its trajectories. The warm-up is part of the program, so every copy carries it.

It has two stages, with fresh momenta for each trajectory:

Settling    Short trajectories find a stable step, remove clashes and bring the system to temperature.
Tuning      Longer ones move the step until it loses a fixed share of the acceptance that jumps in the energy allow.
            Every third one measures that floor, at half the step. Jumps add up with time, so all are equally long.
"""

import math

import sympy
from sympy import Expr

from .._formulas.functions import floor, indicator, let, maximum, minimum, remainder, select, step
from . import exact_variables as own
from . import variables as var
from .equations import is_finite
from .metropolis import jitter
from .momentum import FULL_REFRESH
from .rules.program import Program
from .trajectory import RAMP

SETTLED, _NEAR, FLOOR_KNOWN, TUNED = 40, 58, 94, 112  # trajectories
_FLOOR_PERIOD = 3
_SETTLING_STEPS, _FEWEST_TUNING_STEPS = 32, 16  # inner steps
_SETTLING_SHARE, _TUNING_SHARE = 10, 3  # trajectories in one interval

_DEFAULT_DURATION, _FEWEST_STEPS, _MOST_STEPS = 0.5, 25, 500  # ps, and the bounds of the default interval
_MOST_INNER_STEPS, _MOST_PER_STEP = 2000, 8  # the larger of the two holds

# The best step loses about a quarter of the floor's acceptance. A larger loss stands out better from the noise,
# so the tuning aims at one and then backs off.
_KEPT_SHARE, _BACK_OFF = 0.6, 0.83
_GAIN, _GAIN_DELAY = 0.6, 2
_LOWEST_FLOOR = 0.08  # below it, even half the step may be too long
_NOISY_FLOOR = 0.3

_SETTLING = own.trials < SETTLED
_WARMING_UP = own.trials < TUNED
_AT_HALF_STEP = sympy.Eq(remainder(own.trials - SETTLED, _FLOOR_PERIOD), 0)

_DEFAULT_INTERVAL = let(minimum(maximum(floor(_DEFAULT_DURATION / var.dt + 0.5), _FEWEST_STEPS), _MOST_STEPS))
_INTERVAL = let(select(own.interval, own.interval, _DEFAULT_INTERVAL))


def default_interval(step_size: float) -> int:
    """
    >>> default_interval(0.002)
    250
    """
    return min(max(math.floor(_DEFAULT_DURATION / step_size + 0.5), _FEWEST_STEPS), _MOST_STEPS)


class WarmUp:
    """`drifts` is the number of them in an inner step."""

    def __init__(self, program: Program, drifts: int) -> None:
        self._program, self._drifts = program, drifts

    def choose_trajectory(self) -> tuple[Expr, Expr]:
        """Set the number of drifts and the steps to wait. Return a drift's time, and friction times time for F."""
        program, duration, shortfall = self._program, own.wait * var.dt, RAMP.shortfall / self._drifts
        share = select(indicator(_SETTLING), _SETTLING_SHARE, _TUNING_SHARE)
        part = maximum(1, floor((minimum(_INTERVAL, _DEFAULT_INTERVAL) + 0.5) / share))
        program.set_global(own.wait, select(indicator(_WARMING_UP), part, _INTERVAL))
        with program.when(_SETTLING):
            largest = let(maximum(var.dt, duration / _SETTLING_STEPS))
            program.set_global(own.inner_step, select(own.inner_step, minimum(own.inner_step, largest), largest))
            with program.when(own.unsettled > 0):  # friction would take long to stop a fast atom
                program.set_per_dof(var.v, 0)
        is_halved = indicator(_AT_HALF_STEP & _WARMING_UP & ~_SETTLING)
        program.set_global(var.span, own.inner_step / (1 + is_halved))
        fewest = select(indicator(_WARMING_UP), _FEWEST_TUNING_STEPS, RAMP.fewest_drifts)
        needed = maximum(fewest, -floor(-duration / var.span - shortfall))
        allowed = minimum(needed, maximum(_MOST_INNER_STEPS, _MOST_PER_STEP * own.wait))
        program.set_global(own.count, select(indicator(_SETTLING), _SETTLING_STEPS, allowed))
        with program.when(~_WARMING_UP):
            program.set_global(var.span, minimum(var.span, duration / (own.count - shortfall)))
        program.set_global(own.count, own.count * self._drifts)
        program.set_global(var.span, var.span * jitter() / self._drifts)
        return var.span, let(select(indicator(_WARMING_UP), FULL_REFRESH, var.friction * duration))

    def learn(self, kinetic_change: Expr) -> None:
        """Take note of a trajectory's energy error, before it is tested."""
        program = self._program
        size = let(select(is_finite(var.error), minimum(abs(var.error), 1e3), 1e3))
        # This has the mean of min(1, exp(−error)) in equilibrium, and less noise.
        acceptance = let(2 * sympy.exp(-size) / (1 + sympy.exp(-size)))
        with program.when(_WARMING_UP & ~_SETTLING):
            with program.when(_AT_HALF_STEP):
                self._measure_floor(acceptance, let(select(step(-var.error), -size, size)))
            with program.otherwise():
                self._tune(acceptance)
            program.add_to(own.trials, 1)
            with program.when(~_WARMING_UP):
                program.set_global(own.inner_step, _BACK_OFF * own.inner_step)
        with program.when(_SETTLING):
            self._settle(kinetic_change)

    def _settle(self, heat: Expr) -> None:
        program, spread = self._program, let(sympy.sqrt(var.lanes))
        is_stable = let(is_finite(var.error) * step(5 + spread + abs(heat) / 10 - abs(var.error)))
        program.set_global(own.unsettled, 1 - is_stable * step(10 + var.lanes / 4 - heat))
        program.set_global(own.inner_step, maximum(own.inner_step * select(is_stable, 2, 1 / 4), 1e-30))
        with program.when(own.unsettled > 0):
            program.set_global(own.wait, 1)
        program.add_to(own.trials, 1 - own.unsettled)
        with program.when(own.trials >= SETTLED):
            program.set_global(own.inner_step, own.inner_step / 2)
        # In equilibrium the kinetic energy does not change by this much. Far from it, the test would stop all relaxing.
        program.set_global(var.error, select(is_stable * step(abs(heat) - 15 - 3 * spread), 0, var.error))

    def _measure_floor(self, acceptance: Expr, error: Expr) -> None:
        """While the step is still on its way, the mean acceptance forgets its past."""
        program, earlier = self._program, minimum((own.trials - SETTLED) / _FLOOR_PERIOD, 2 * own.turns)
        program.add_to(own.floor_acceptance, (acceptance - own.floor_acceptance) / (1 + earlier))
        with program.when((own.trials >= _NEAR) & (own.trials < FLOOR_KNOWN)):
            for mean, value in ((own.floor_error, error), (own.floor_square, error**2)):
                program.add_to(mean, value * _FLOOR_PERIOD / (FLOOR_KNOWN - _NEAR))

    def _tune(self, acceptance: Expr) -> None:
        """The method of Robbins and Monro, with Kesten's rule: the gain falls each time that the step turns back."""
        program, target = self._program, _KEPT_SHARE * maximum(own.floor_acceptance, _LOWEST_FLOOR)
        miss = let((acceptance - target) / maximum(own.floor_acceptance, _NOISY_FLOOR))
        factor = sympy.exp(_GAIN * miss / (own.turns + _GAIN_DELAY))
        longest = _INTERVAL * var.dt / (RAMP.fewest_drifts - RAMP.shortfall) / _BACK_OFF
        program.set_global(own.inner_step, minimum(own.inner_step * factor, longest))
        program.add_to(own.turns, indicator(miss * own.last_miss < 0))
        program.set_global(own.last_miss, miss)
