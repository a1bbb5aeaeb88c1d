"""Retunes ExactLangevinIntegrator when the System has changed, and takes no simulated time for it.

All measuring is done in rehearsals: trajectories after which the Context returns to where it was. So a false alarm
costs some computing, and leaves the run exact.
"""

from collections.abc import Callable
from typing import TypeVar

import openmm
from sympy import Symbol

from ...programs import variables as var
from ...programs.alarm import ALARM, FAR_OFF_ERROR, LEAST_KEPT_SHARE
from ...programs.stages import RELAXING
from ...programs.verdicts import is_frozen
from ...programs.warm_up import CLEARLY_LOWER
from ..link.binding import Binding
from ..watching.exact_watch import ExactWatch
from .calibration import calibrate_if_needed
from .exact_segments import run_off_the_clock
from .rehearsal import rehearse

# This deficit starts a look ahead, and so does one far-off error. In equilibrium both are rare.
_SUSPICIOUS_DEFICIT = ALARM / 3
# Positions count as stuck if the run would stay frozen for so many trajectories. Equilibrium has merely sticky ones.
_STUCK_TRAJECTORIES = 40
_CALIBRATION = 12  # trajectories that measure a new step's acceptance at their full length
_HOPELESS_STEP = 1e-14  # ps; no finite force needs a step this small
NO_STABLE_STEP = (
    "no step is small enough for these positions, whose energy or forces are infinite or NaN. Move apart "
    "the atoms that lie on top of each other, and check that the positions obey the constraints"
)

Result = TypeVar("Result")


def recover_if_needed(binding: Binding, length: int, watch: ExactWatch) -> bool:
    """After a trajectory of `length` steps, retune if such ones keep failing. Return whether the run was retuned."""
    variables = binding.variables
    if not (binding.description.can_retune and _is_suspicious(binding)):
        return False
    old_step, is_needed = variables[var.inner_step], False
    if _reaches_alarm(binding, length):
        variables.update(_rehearsed_tuning(binding, length, watch))
        # If the step suits the System in equilibrium, only the present positions can be at fault, or nothing is.
        is_needed = variables[var.inner_step] < old_step or _is_stuck(binding, length)
    variables[var.deficit] = 0
    if is_needed:
        _start_relaxing(binding)
    return is_needed


def retune(binding: Binding, length: int, watch: ExactWatch) -> None:
    """Carry out a warm-up that is not the first, for trajectories of `length` steps."""
    binding.variables.update(_rehearsed_tuning(binding, length, watch))
    _start_relaxing(binding)


def check_some_step_is_stable(binding: Binding) -> None:
    """Raise if settling has shrunk the step to nothing, and let the next call try again."""
    if 0 < binding.variables[var.inner_step] < _HOPELESS_STEP:
        binding.variables.restart_warm_up(binding.variables[var.step_ceiling])
        binding.tuning = None
        raise openmm.OpenMMException(NO_STABLE_STEP)


def _is_suspicious(binding: Binding) -> bool:
    """Return whether the latest trajectories call for a look ahead."""
    deficit, is_far_off = binding.variables[var.deficit], not abs(binding.variables[var.energy_error]) < FAR_OFF_ERROR
    return deficit > (0 if is_far_off else _SUSPICIOUS_DEFICIT)


def _reaches_alarm(binding: Binding, length: int) -> bool:
    """Look ahead: rehearse the run as it would go on, until its deficit is paid off or calls for a retune.

    Corrections sit it out. As a slow force, one can fail for tens of trajectories even in equilibrium.
    """

    def run() -> bool:
        while 0 < binding.variables[var.deficit] < ALARM:
            run_off_the_clock(binding, length)
        return binding.variables[var.deficit] >= ALARM

    return rehearse(binding, run, with_corrections=False)


def _is_stuck(binding: Binding, length: int) -> bool:
    """Return whether nearly every trajectory from the present positions would fail."""
    return is_frozen(_rehearsal(binding, lambda: _mean_acceptance(binding, length, _STUCK_TRAJECTORIES)))


def _mean_acceptance(binding: Binding, length: int, count: int) -> float:
    """Return the mean acceptance probability of `count` rehearsed trajectories of `length` steps."""
    before = binding.variables[var.hamiltonian_rejection_sum]
    for _ in range(count):
        run_off_the_clock(binding, length)
    return 1 - (binding.variables[var.hamiltonian_rejection_sum] - before) / count


def _rehearsed_tuning(binding: Binding, length: int, watch: ExactWatch) -> dict[Symbol, float]:
    """Rehearse a whole warm-up, and return its result."""
    variables = binding.variables

    def run() -> dict[Symbol, float]:
        if variables.is_warmed_up():
            variables.restart_warm_up(ceiling=variables[var.inner_step])
        while not variables.is_warmed_up():
            counter = variables[var.warm_up_counter]
            with binding.without_corrections():
                run_off_the_clock(binding, None)
            check_some_step_is_stable(binding)
            watch.note_warm_up(binding, counter)
        if binding.description.plan.has_slow_correction:
            return _with_slow_correction(binding)
        tuning = variables.read_tuning()
        # Long trajectories may fail at any step, as against a hard wall. That must not raise alarm after alarm.
        acceptance = _mean_acceptance(binding, length, _CALIBRATION)
        return tuning | {var.floor_acceptance: min(tuning[var.floor_acceptance], acceptance / LEAST_KEPT_SHARE)}

    return _rehearsal(binding, run)


def _with_slow_correction(binding: Binding) -> dict[Symbol, float]:
    """Return the result of the warm-up, with a step that suits the correction too."""
    variables, ceiling = binding.variables, binding.variables[var.step_ceiling]
    variables.forget_calibration()
    calibrate_if_needed(binding)
    if variables[var.inner_step] > CLEARLY_LOWER * ceiling:
        variables[var.inner_step] = ceiling
    return variables.read_tuning()


def _start_relaxing(binding: Binding) -> None:
    """Begin the stage in which the atoms follow a release of energy."""
    variables = binding.variables
    variables.update({var.warm_up_counter: RELAXING, var.step_ceiling: variables[var.inner_step], var.unsettled: 0})
    binding.remember_tuning()


def _rehearsal(binding: Binding, run: Callable[[], Result]) -> Result:
    """Corrections that give no force sit it out, since they have no say in the inner step."""
    return rehearse(binding, run, with_corrections=binding.description.plan.has_slow_correction)
