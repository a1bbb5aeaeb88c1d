"""How ExactLangevinIntegrator chooses its inner step. This is part of the program, so every copy carries it.

`stages.py` names the stages. Each trial trajectory starts from nearly fresh momenta. Jumps in the energy, as at a
cutoff, limit the acceptance at any step; that limit is the floor. Tuning moves the step until it keeps a fixed share of
the floor. Every fourth trial measures the floor, at half the step.
"""

import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from .._formulas.functions import floor, indicator, let, maximum, minimum, select, step
from . import stages
from . import variables as var
from .alarm import FAR_OFF_ERROR, note_acceptance, restart_if_alarmed
from .equations import is_finite
from .metropolis import jitter
from .momentum import FULL_REFRESH
from .rules.program import Program
from .stages import DEFAULT_INTERVAL, FLOOR_KNOWN, INTERVAL, IS_RELAXING, IS_SETTLING, IS_WARMING_UP, SETTLED
from .trajectory import RAMP, SHORT_SUBSTEPS, SHORT_TIME

# Inner steps. The error hardly depends on a trial's length, so many short trials tell more than a few long ones.
_SETTLING_STEPS, _FEWEST_TUNING_STEPS = 32, 12
_MOST_INNER_STEPS, _MOST_PER_STEP = 2000, 8  # so that a tiny step cannot hang a call. The larger bound holds

# Settling. Energies are in kT, and in equilibrium the kinetic energy of n components changes by about √n.
_STABLE_ERROR, _HEAT_PER_ERROR = 5, 10  # a stable trial errs by less than the first, plus √n, plus heat/the second
_CALM_HEAT, _COMPONENTS_PER_HEAT = 10, 4  # more heat than the first plus n/the second warms all atoms by half
_USUAL_HEAT, _USUAL_SPREADS = 15, 3  # equilibrium stays within the first, plus the second times √n
_GROWTH, _SHRINKAGE = 2, 1 / 4  # of the step. It falls faster than it rises, so that it ends below the edge
_SMALLEST_STEP = 1e-30  # ps; 0 would mean that no trial has run

# Tuning. Values of the warm-up's counter, which a period of trials advances by 1.
_FLOOR_PERIOD = 4  # trials
_NEAR, _ARRIVED = 58, 70  # from the first on the step is close to its goal, and from the second it must be
_FLOOR_MEMORY = 4  # the fewest earlier trials in the floor's mean, so that one unlucky trial does not set it
_LOWEST_FLOOR = 0.1  # below it, even half the step may be too long
# The best step loses about a quarter of the floor. A larger loss stands out better from the noise, so the tuning
# aims at one and then backs off.
_KEPT_SHARE, _BACK_OFF = 0.4, 0.74
# The same share of a lower floor allows the step a larger error, which long trajectories pay for. So below this
# floor it backs off further, by this power.
_HIGH_FLOOR, _FLOOR_POWER = 0.8, 0.2
# Where a step blows up, the run can stall. So such a trial counts as three that are lost, unless the floor is so
# low that large errors may come at any step. The weight rises from the first of these floors to the second.
_BLOW_UP_PENALTY, CLEAN_FLOORS = 2, (0.9, 0.98)
_GAIN, _GAIN_DELAY = 0.25, 1  # on ln(step): one trial at full acceptance makes about the largest move
_MOST_GROWTH = 1.15  # of the step in one trial, so that a Force never sees a far too long one
_MISS_MEMORY = 12  # trials in the mean miss: enough to tell a drift from noise
_FAR_FROM_GOAL, _FORGETTING = 0.3, 0.8  # at such a mean miss the gain fell too soon, and each trial restores some
CLEARLY_LOWER = 0.85  # a retune that ends above this share of the old step is noise, and keeps the old one

_LARGEST_ERROR = 1e3  # kT; one blow-up must not swamp a mean
_FAILED = 1e31  # an error that counts as not finite
_ON_THE_SPOT = 1e-6  # the share of its time for which a forfeited trajectory runs

_AT_HALF_STEP = sympy.Eq(var.warm_up_counter, floor(var.warm_up_counter))


def _blow_up_weight(error_size: Expr) -> Expr:
    """Return 1 for a far-off error, or less as far as the floor makes such errors usual."""
    low, high = CLEAN_FLOORS
    return minimum(1, maximum(0, (var.floor_acceptance - low) / (high - low))) * step(error_size - FAR_OFF_ERROR)


class WarmUp:
    """Records the choice of each trajectory, and what is learnt from it. An inner step has `drifts_per_substep`.

    A trajectory that `is_corrected` has another step, and so tells nothing about the tuned one.
    """

    def __init__(self, program: Program, drifts_per_substep: int, is_corrected: Boolean) -> None:
        self._program, self._drifts_per_substep, self._is_corrected = program, drifts_per_substep, is_corrected

    def choose_trajectory(self) -> tuple[Expr, Expr]:
        """Set the number of drifts and the steps to wait. Return a drift's time, and friction times time."""
        program, duration = self._program, var.steps_to_wait * var.dt
        restart_if_alarmed(program)
        program.set_global(var.steps_to_wait, stages.steps_covered())
        with program.when(IS_SETTLING):
            first = select(var.step_ceiling, minimum(var.step_ceiling, var.dt), var.dt)
            largest = let(select(indicator(IS_RELAXING), var.step_ceiling, first))
            program.set_global(var.inner_step, select(var.inner_step, minimum(var.inner_step, largest), largest))
            with program.when(var.unsettled > 0):  # friction would take long to stop a fast atom
                program.set_per_dof(var.v, 0)
        count, time = var.n_drifts, var.mean_drift_time
        self._divide(duration, count, time)
        with program.when(var.IS_FORFEITED):
            program.set_global(count, SHORT_SUBSTEPS)
            program.set_global(time, time * _ON_THE_SPOT)
        program.set_global(count, count * self._drifts_per_substep)
        program.set_global(time, time * jitter() / self._drifts_per_substep)
        return time, let(select(indicator(IS_WARMING_UP), FULL_REFRESH, var.friction * duration))

    def _divide(self, duration: Expr, count: sympy.Symbol, time: sympy.Symbol) -> None:
        """Set `count` to the number of inner steps, and `time` to the time of one."""
        program, shortfall = self._program, RAMP.shortfall / self._drifts_per_substep
        halving = let(1 + indicator(_AT_HALF_STEP & IS_WARMING_UP & ~IS_SETTLING))
        program.set_global(time, var.inner_step / halving)
        fewest = select(indicator(stages.KEEPS_TIME), RAMP.fewest_drifts, _FEWEST_TUNING_STEPS * halving)
        needed = maximum(fewest, -floor(-duration / time - shortfall))
        bound = maximum(_MOST_INNER_STEPS, _MOST_PER_STEP * var.steps_to_wait)
        bounded = minimum(needed, select(indicator(IS_SETTLING), _SETTLING_STEPS, bound))
        program.set_global(count, select(indicator(IS_SETTLING & ~IS_RELAXING), _SETTLING_STEPS, bounded))
        with program.when(stages.KEEPS_TIME):
            with program.when(duration > SHORT_TIME * var.inner_step):
                program.set_global(time, minimum(time, duration / (count - shortfall)))
            with program.otherwise():
                program.set_global(count, SHORT_SUBSTEPS)
                program.set_global(time, duration / SHORT_SUBSTEPS)

    def learn(self, kinetic_change: Expr) -> None:
        """Take note of a trajectory's energy error, before it is tested."""
        program, error = self._program, var.energy_error
        program.set_global(error, select(indicator(var.IS_FORFEITED), _FAILED, error))
        size = let(select(is_finite(error), minimum(abs(error), _LARGEST_ERROR), _LARGEST_ERROR))
        # This has the mean of min(1, exp(−error)) in equilibrium, and less noise.
        acceptance = let(2 * sympy.exp(-size) / (1 + sympy.exp(-size)))
        # From the last stage to the first, since each can end by starting a later one.
        with program.when(~IS_WARMING_UP & ~self._is_corrected):
            note_acceptance(program, acceptance, _blow_up_weight(size))
        with program.when(IS_WARMING_UP & ~IS_SETTLING):
            with program.when(_AT_HALF_STEP):
                self._measure_floor(acceptance, let(select(step(-error), -size, size)))
            with program.otherwise():
                self._tune(acceptance, size)
            program.add_to(var.warm_up_counter, 1 / _FLOOR_PERIOD)
            with program.when(~IS_WARMING_UP):
                self._fix_step()
        with program.when(IS_SETTLING):
            self._settle(kinetic_change)

    def _settle(self, heat: Expr) -> None:
        """Lengthen the step after a stable trial, and else shorten it. Count the trial if it set little heat free."""
        program, error, spread = self._program, var.energy_error, let(sympy.sqrt(var.n_components))
        is_stable = let(is_finite(error) * step(_STABLE_ERROR + spread + abs(heat) / _HEAT_PER_ERROR - abs(error)))
        is_calm = step(_CALM_HEAT + var.n_components / _COMPONENTS_PER_HEAT - heat)
        program.set_global(var.unsettled, 1 - is_stable * is_calm)
        factor = select(is_stable, _GROWTH, _SHRINKAGE)
        program.set_global(var.inner_step, maximum(var.inner_step * factor, _SMALLEST_STEP))
        with program.when(var.unsettled > 0):
            program.set_global(var.steps_to_wait, 1)
        with program.otherwise():
            program.add_to(var.warm_up_counter, 1)
            with program.when(sympy.Eq(var.warm_up_counter, SETTLED)):  # back to the step that was tried
                program.set_global(var.inner_step, var.inner_step / _GROWTH)
            with program.when(sympy.Eq(var.warm_up_counter, 0)):  # relaxing is over
                program.set_global(var.inner_step, var.step_ceiling)
                program.set_global(var.warm_up_counter, stages.TUNED)
        # Far from equilibrium the test would stop all relaxing, so there a stable trial passes.
        is_unusual = step(abs(heat) - _USUAL_HEAT - _USUAL_SPREADS * spread)
        program.set_global(error, select(is_stable * is_unusual, 0, error))

    def _measure_floor(self, acceptance: Expr, error: Expr) -> None:
        """Update the means at half the step. While the step is still on its way, the acceptance forgets its past."""
        program, earlier = self._program, minimum(var.warm_up_counter - SETTLED, var.gain_index + _FLOOR_MEMORY)
        program.add_to(var.floor_acceptance, (acceptance - var.floor_acceptance) / (1 + earlier))
        with program.when((var.warm_up_counter >= _NEAR) & (var.warm_up_counter < FLOOR_KNOWN)):
            for mean, value in ((var.floor_error, error), (var.floor_square, error**2)):
                program.add_to(mean, value / (FLOOR_KNOWN - _NEAR))

    def _tune(self, acceptance: Expr, error_size: Expr) -> None:
        """Move the step by the method of Robbins and Monro, whose gain falls while the step is near its goal."""
        program, score = self._program, acceptance - _BLOW_UP_PENALTY * _blow_up_weight(error_size)
        miss = let(score / maximum(var.floor_acceptance, _LOWEST_FLOOR) - _KEPT_SHARE)
        factor = minimum(sympy.exp(_GAIN * miss / (var.gain_index + _GAIN_DELAY)), _MOST_GROWTH)
        longest = maximum(INTERVAL, DEFAULT_INTERVAL) * var.dt / (RAMP.fewest_drifts - RAMP.shortfall) / _BACK_OFF
        program.set_global(var.inner_step, minimum(var.inner_step * factor, longest))
        program.add_to(var.mean_miss, (miss - var.mean_miss) / _MISS_MEMORY)
        is_far = (abs(var.mean_miss) > _FAR_FROM_GOAL) & (var.warm_up_counter < _ARRIVED) & (var.inner_step < longest)
        aged = select(indicator(is_far), _FORGETTING * var.gain_index, var.gain_index + 1 / 2)
        program.set_global(var.gain_index, aged)

    def _fix_step(self) -> None:
        """End the tuning. A retune never raises the step, so under tempering it ends on one that suits every state."""
        lowness = minimum(1, maximum(var.floor_acceptance, _LOWEST_FLOOR) / _HIGH_FLOOR)
        found = let(_BACK_OFF * var.inner_step * sympy.exp(_FLOOR_POWER * sympy.log(lowness)))
        keeps_old = indicator((var.step_ceiling > 0) & (found > CLEARLY_LOWER * var.step_ceiling))
        self._program.set_global(var.inner_step, select(keeps_old, var.step_ceiling, found))
