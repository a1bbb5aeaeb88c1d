"""How ExactLangevinIntegrator chooses its inner step. This is part of the program, so every copy carries it.

`stages.py` names the stages. Each trial starts from nearly fresh momenta. Tuning moves the step until it loses a
fixed share of the floor, which is the acceptance that jumps in the energy allow at any step. Every fourth trial
measures that floor, at half the step.
"""

import sympy
from sympy import Expr

from .._formulas.functions import floor, indicator, let, maximum, minimum, select, step
from . import exact_variables as own
from . import variables as var
from .alarm import FAR_OFF_ERROR, note_acceptance, restart_if_alarmed
from .equations import is_finite
from .metropolis import jitter
from .momentum import FULL_REFRESH
from .rules.program import Program
from .stages import (
    DEFAULT_INTERVAL,
    FLOOR_KNOWN,
    INTERVAL,
    IS_RELAXING,
    IS_SETTLING,
    IS_WARMING_UP,
    KEEPS_TIME,
    SETTLED,
    TUNED,
    steps_covered,
)
from .trajectory import RAMP, SHORT_REACH, SHORT_SUBSTEPS

# Inner steps. The error hardly depends on a trial's length, so many short trials tell more than a few long ones.
_SETTLING_STEPS, _FEWEST_TUNING_STEPS = 32, 12
_MOST_INNER_STEPS, _MOST_PER_STEP = 2000, 8  # in a trajectory, and for each of its steps: the larger bound holds

_FLOOR_PERIOD = 4  # trials, which together advance `trials` by 1
_NEAR, _ARRIVED = 58, 70  # from the first progress on the step is close to its goal, and from the second it must be
_FLOOR_MEMORY = 4  # the fewest earlier trials in the floor's mean
_LOWEST_FLOOR = 0.1  # below it, even half the step may be too long
# The best step loses about a quarter of the floor. A larger loss stands out better from the noise, so the tuning
# aims at one and then backs off.
_KEPT_SHARE, _BACK_OFF = 0.4, 0.74
# The same share of a lower floor allows the step a larger error, which long trajectories pay for. So below this
# floor it backs off further, by this power.
_HIGH_FLOOR, _FLOOR_POWER = 0.8, 0.2
# Where a step blows up, the run can stall. So such a trial counts as three that are lost, unless the floor is so
# low that large errors may come at any step. The weight rises from the first of these floors to the second.
_BLOW_UP_PENALTY, _CLEAN_FLOORS = 2, (0.9, 0.98)
_GAIN, _GAIN_DELAY, _MOST_GROWTH = 0.25, 1, 1.15  # the last bounds one trial's factor on the step
_MISS_MEMORY = 12  # trials in the mean miss
_FAR_FROM_GOAL, _FORGETTING = 0.3, 0.8  # at such a mean miss, each trial restores some of the gain
_CLEARLY_LOWER = 0.85  # a retune that ends above this share of the old step keeps the old one

_LARGEST_ERROR = 1e3  # kT
_FAILED = 1e31  # an error that counts as not finite
_ON_THE_SPOT = 1e-6  # the share of its time for which a forfeited trajectory runs

_AT_HALF_STEP = sympy.Eq(own.trials, floor(own.trials))


def _has_blown_up(size: Expr) -> Expr:
    """Return 1 for a far-off error, or less as far as the floor makes such errors usual."""
    low, high = _CLEAN_FLOORS
    return minimum(1, maximum(0, (own.floor_acceptance - low) / (high - low))) * step(size - FAR_OFF_ERROR)


class WarmUp:
    """`drifts` is the number of them in an inner step."""

    def __init__(self, program: Program, drifts: int) -> None:
        self._program, self._drifts = program, drifts

    def choose_trajectory(self) -> tuple[Expr, Expr]:
        """Set the number of drifts and the steps to wait. Return a drift's time, and friction times time."""
        program, duration = self._program, own.wait * var.dt
        restart_if_alarmed(program)
        program.set_global(own.wait, steps_covered())
        with program.when(IS_SETTLING):
            first = select(own.ceiling, minimum(own.ceiling, var.dt), var.dt)
            largest = let(select(indicator(IS_RELAXING), own.ceiling, first))
            program.set_global(own.inner_step, select(own.inner_step, minimum(own.inner_step, largest), largest))
            with program.when(own.unsettled > 0):  # friction would take long to stop a fast atom
                program.set_per_dof(var.v, 0)
        self._divide(duration)
        with program.when(own.IS_FORFEITED):
            program.set_global(own.count, SHORT_SUBSTEPS)
            program.set_global(var.span, var.span * _ON_THE_SPOT)
        program.set_global(own.count, own.count * self._drifts)
        program.set_global(var.span, var.span * jitter() / self._drifts)
        return var.span, let(select(indicator(IS_WARMING_UP), FULL_REFRESH, var.friction * duration))

    def _divide(self, duration: Expr) -> None:
        """Set `count` to the number of inner steps, and `span` to the time of one."""
        program, shortfall = self._program, RAMP.shortfall / self._drifts
        halving = let(1 + indicator(_AT_HALF_STEP & IS_WARMING_UP & ~IS_SETTLING))
        program.set_global(var.span, own.inner_step / halving)
        fewest = select(indicator(KEEPS_TIME), RAMP.fewest_drifts, _FEWEST_TUNING_STEPS * halving)
        needed = maximum(fewest, -floor(-duration / var.span - shortfall))
        most = select(indicator(IS_SETTLING), _SETTLING_STEPS, maximum(_MOST_INNER_STEPS, _MOST_PER_STEP * own.wait))
        is_fixed = indicator(IS_SETTLING & ~IS_RELAXING)
        program.set_global(own.count, select(is_fixed, _SETTLING_STEPS, minimum(needed, most)))
        with program.when(KEEPS_TIME):
            with program.when(duration > SHORT_REACH * own.inner_step):
                program.set_global(var.span, minimum(var.span, duration / (own.count - shortfall)))
            with program.otherwise():
                program.set_global(own.count, SHORT_SUBSTEPS)
                program.set_global(var.span, duration / SHORT_SUBSTEPS)

    def learn(self, kinetic_change: Expr) -> None:
        """Take note of a trajectory's energy error, before it is tested."""
        program = self._program
        program.set_global(var.error, select(indicator(own.IS_FORFEITED), _FAILED, var.error))
        size = let(select(is_finite(var.error), minimum(abs(var.error), _LARGEST_ERROR), _LARGEST_ERROR))
        # This has the mean of min(1, exp(−error)) in equilibrium, and less noise.
        acceptance = let(2 * sympy.exp(-size) / (1 + sympy.exp(-size)))
        # From the last stage to the first, since each can end by starting a later one.
        with program.when(~IS_WARMING_UP):
            note_acceptance(program, acceptance, _has_blown_up(size))
        with program.when(IS_WARMING_UP & ~IS_SETTLING):
            with program.when(_AT_HALF_STEP):
                self._measure_floor(acceptance, let(select(step(-var.error), -size, size)))
            with program.otherwise():
                self._tune(acceptance, size)
            program.add_to(own.trials, 1 / _FLOOR_PERIOD)
            with program.when(~IS_WARMING_UP):
                self._fix_step()
        with program.when(IS_SETTLING):
            self._settle(kinetic_change)

    def _settle(self, heat: Expr) -> None:
        program, spread = self._program, let(sympy.sqrt(var.lanes))
        is_stable = let(is_finite(var.error) * step(5 + spread + abs(heat) / 10 - abs(var.error)))
        program.set_global(own.unsettled, 1 - is_stable * step(10 + var.lanes / 4 - heat))
        program.set_global(own.inner_step, maximum(own.inner_step * select(is_stable, 2, 1 / 4), 1e-30))
        with program.when(own.unsettled > 0):
            program.set_global(own.wait, 1)
        with program.otherwise():
            program.add_to(own.trials, 1)
            with program.when(sympy.Eq(own.trials, SETTLED)):
                program.set_global(own.inner_step, own.inner_step / 2)
            with program.when(sympy.Eq(own.trials, 0)):  # relaxing is over
                program.set_global(own.inner_step, own.ceiling)
                program.set_global(own.trials, TUNED)
        # In equilibrium the kinetic energy does not change by this much. Far from it, the test would stop all relaxing.
        program.set_global(var.error, select(is_stable * step(abs(heat) - 15 - 3 * spread), 0, var.error))

    def _measure_floor(self, acceptance: Expr, error: Expr) -> None:
        """Update the means at half the step. While the step is still on its way, the acceptance forgets its past."""
        program, earlier = self._program, minimum(own.trials - SETTLED, own.dwell + _FLOOR_MEMORY)
        program.add_to(own.floor_acceptance, (acceptance - own.floor_acceptance) / (1 + earlier))
        with program.when((own.trials >= _NEAR) & (own.trials < FLOOR_KNOWN)):
            for mean, value in ((own.floor_error, error), (own.floor_square, error**2)):
                program.add_to(mean, value / (FLOOR_KNOWN - _NEAR))

    def _tune(self, acceptance: Expr, size: Expr) -> None:
        """Move the step by the method of Robbins and Monro, whose gain falls while the step is near its goal."""
        program, score = self._program, acceptance - _BLOW_UP_PENALTY * _has_blown_up(size)
        miss = let(score / maximum(own.floor_acceptance, _LOWEST_FLOOR) - _KEPT_SHARE)
        factor = minimum(sympy.exp(_GAIN * miss / (own.dwell + _GAIN_DELAY)), _MOST_GROWTH)
        longest = maximum(INTERVAL, DEFAULT_INTERVAL) * var.dt / (RAMP.fewest_drifts - RAMP.shortfall) / _BACK_OFF
        program.set_global(own.inner_step, minimum(own.inner_step * factor, longest))
        program.add_to(own.mean_miss, (miss - own.mean_miss) / _MISS_MEMORY)
        is_far = (abs(own.mean_miss) > _FAR_FROM_GOAL) & (own.trials < _ARRIVED) & (own.inner_step < longest)
        program.set_global(own.dwell, select(indicator(is_far), _FORGETTING * own.dwell, own.dwell + 1 / 2))

    def _fix_step(self) -> None:
        """End the tuning. A retune never raises the step, so under tempering it ends on one that suits every state."""
        lowness = minimum(1, maximum(own.floor_acceptance, _LOWEST_FLOOR) / _HIGH_FLOOR)
        found = let(_BACK_OFF * own.inner_step * sympy.exp(_FLOOR_POWER * sympy.log(lowness)))
        keeps_old = indicator((own.ceiling > 0) & (found > _CLEARLY_LOWER * own.ceiling))
        self._program.set_global(own.inner_step, select(keeps_old, own.ceiling, found))
