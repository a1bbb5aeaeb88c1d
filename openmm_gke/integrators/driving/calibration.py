"""Fits ExactLangevinIntegrator's trajectories to its corrections, in a bounded number of their evaluations.

The warm-up has run without them. These trials are tested with them, so they also carry the state from the guide's
distribution to the true one. They take no simulated time. No timing enters, so a seeded run repeats itself.
"""

import math

from ..._states import energy_of
from ...forces.failures import result_or_failure
from ...programs import variables as var
from ...programs.alarm import FAR_OFF_ERROR, LEAST_KEPT_SHARE
from ...programs.trajectory import RAMP
from ...programs.variables import Trust
from ...programs.warm_up import CLEAN_FLOORS
from ..link.binding import Binding
from .exact_segments import run_off_the_clock

# A correction that only enters the test. Lengths are in inner steps.
_LENGTHS, _ROUNDS = (1024, 256, 64, 16), 16
_LENGTHS_WITH_NO_BOX = (2048, 400, 80, 16)  # in a box, a cutoff's error grows along a trajectory
_COST_OF_A_CORRECTION = 200  # inner steps: usual for a neural network on a GPU, and for xTB on a CPU
_CLEARLY_BETTER = 1.3  # so few trials give the acceptance to about this factor
_SELDOM = 0.4  # an acceptance
_BACK_OFF = 0.85  # of the step, at each blow-up

# A correction that is a slow force.
_KICKED_LENGTH, _EVALUATIONS = 16, 260  # a resonance grows along a trajectory, so production keeps the trials' length
_KEPT_SHARE = 0.85  # of the floor. It is high, since a rejection undoes the motion of many such short trajectories
_GAIN, _GAIN_DELAY = 1.5, 3  # on ln(step): the first rejection shortens it by a third

_ESCAPES = 10  # trajectories on the guide, to leave positions at which a correction fails


def calibrate_if_needed(binding: Binding) -> None:
    """Choose the time of a trajectory, if a warm-up has ended since that was last done."""
    variables, plan = binding.variables, binding.description.plan
    if not (plan.corrections and variables.is_warmed_up()) or variables[var.tuned_time]:
        return
    kept = {name: variables[name] for name in (*var.COUNTERS, var.trust)}
    tuning = variables.read_tuning()
    is_clean = variables[var.floor_acceptance] > min(CLEAN_FLOORS)  # or else large errors come at any step
    try:
        variables[var.trust] = Trust.NOTHING_TO_UPDATE  # a barostat would spend evaluations
        if is_clean and not plan.has_slow_correction:
            _avoid_slow_blow_ups(binding)
        _leave_failing_positions(binding)
        length = _shorten_step(binding) if plan.has_slow_correction else _best_length(binding)
    except BaseException:  # the next call starts again
        variables.update(kept | tuning)
        raise
    variables.update(kept | {var.deficit: 0, var.tuned_time: length * variables[var.inner_step]})


def _avoid_slow_blow_ups(binding: Binding) -> None:
    """Shorten the step if long trajectories on the guide blow up. The warm-up's trials are too short to show that."""
    with binding.without_corrections():
        for _ in range(_ROUNDS):
            _acceptance(binding, _LENGTHS[0])
            if not abs(binding.variables[var.energy_error]) < FAR_OFF_ERROR:
                binding.variables[var.inner_step] *= _BACK_OFF


def _leave_failing_positions(binding: Binding) -> None:
    """The guide may have led the atoms to where an expensive Force fails. If it raises everywhere, pass that on."""
    context, groups = binding.context, binding.integrator.getIntegrationForceGroups()

    def is_finite() -> bool:
        return math.isfinite(energy_of(context, groups))

    for _ in range(_ESCAPES):
        if result_or_failure(is_finite) is True:
            return
        with binding.without_corrections():
            _acceptance(binding, _LENGTHS[1])
    is_finite()


def _acceptance(binding: Binding, length: int) -> float:
    """Run a trajectory of about `length` inner steps, and return an estimate of the acceptance of such ones."""
    variables, step_size = binding.variables, binding.step_size
    run_off_the_clock(binding, max(1, math.floor((length - RAMP.shortfall) * variables[var.inner_step] / step_size)))
    size = abs(variables[var.energy_error])
    # This has the mean of min(1, exp(−error)) in equilibrium, and less noise.
    return 0 if math.isnan(size) else 1 - math.tanh(size / 2)


def _best_length(binding: Binding) -> int:
    """Return the length that gives most accepted motion for its cost. They take turns, to meet the same states."""
    has_box = binding.context.getSystem().usesPeriodicBoundaryConditions()
    rates = dict.fromkeys(_LENGTHS if has_box else _LENGTHS_WITH_NO_BOX, 0.0)
    for _ in range(_ROUNDS):
        for length in rates:
            rates[length] += _acceptance(binding, length) / _ROUNDS
    scores = {length: rate * length / (length + _COST_OF_A_CORRECTION) for length, rate in rates.items()}
    best = next(length for length in rates if _CLEARLY_BETTER * scores[length] >= max(scores.values()))
    # If length does no harm and evaluations are often spent in vain, each success had better cover more.
    return 2 * best if best == _LENGTHS_WITH_NO_BOX[0] and rates[best] < _SELDOM else best


def _shorten_step(binding: Binding) -> int:
    """Shorten the guide's inner step until it suits the slow force too, and return the length of a trajectory."""
    variables, spent, rates = binding.variables, 0.0, list[float]()
    longest, goal = variables[var.inner_step], _KEPT_SHARE * variables[var.floor_acceptance]
    while spent < _EVALUATIONS:
        rates.append(_acceptance(binding, _KICKED_LENGTH))
        spent += 1 + variables[var.n_drifts] / binding.description.plan.drifts_per_substep
        factor = math.exp(_GAIN * (rates[-1] - goal) / (len(rates) + _GAIN_DELAY - 1))
        variables[var.inner_step] = min(longest, variables[var.inner_step] * factor)
    latest = rates[len(rates) // 2 :]
    reached = sum(latest) / len(latest) / LEAST_KEPT_SHARE
    variables[var.floor_acceptance] = min(variables[var.floor_acceptance], reached)  # what the alarm expects
    return _KICKED_LENGTH
