"""ExactLangevinIntegrator's part of step(): it divides the steps among trajectories, none of which outlasts them."""

from contextlib import nullcontext

from ...programs import variables as var
from ...programs.stages import trajectory_lengths
from ..link.binding import Binding
from ..statistics import read_counters
from ..watching.exact_watch import ExactWatch
from . import recovery
from .calibration import calibrate_if_needed
from .exact_segments import IdleSegment, TrajectorySegment
from .jump_schedule import JumpsBesideTrajectories


def advance(binding: Binding, steps: int, watch: ExactWatch) -> int:
    """Run some of `steps`, and return how many."""
    if binding.variables.is_in_first_warm_up():
        return _warm_up(binding, steps, watch)
    if binding.variables.awaits_retune():
        recovery.retune(binding, min(steps, binding.longest_trajectory), watch)
    calibrate_if_needed(binding)
    has_jumps = binding.description.jumps and binding.variables.is_warmed_up()
    jumps = JumpsBesideTrajectories(binding) if has_jumps else None
    taken, longest = 0, binding.longest_trajectory
    for length in trajectory_lengths(steps, longest):
        with jumps.around(length) if jumps else nullcontext():
            covered = _cover(binding, length, watch)
        taken += covered
        if covered < length or binding.longest_trajectory != longest:
            break
    return taken


def undo_rewrite(binding: Binding) -> None:
    """Bring back the tuning if it was set back with no load. openmmtools rewrites every global before each move."""
    variables, latest, counter = binding.variables, binding.tuning, var.warm_up_counter
    if latest and (variables[counter] < latest[counter] or variables[var.step_ceiling] != latest[var.step_ceiling]):
        variables.update(latest)


def _warm_up(binding: Binding, steps: int, watch: ExactWatch) -> int:
    """Run one trial, or the steps that the latest still covers. Only these trials may outlast a call."""
    counter, wait = binding.variables[var.warm_up_counter], round(binding.variables[var.steps_to_wait])
    segment = IdleSegment(binding, min(steps, wait)) if wait > 0 else TrajectorySegment(binding, steps, length=None)
    with binding.without_corrections():
        segment.run()
    binding.remember_tuning()
    recovery.check_some_step_is_stable(binding)
    watch.note_warm_up(binding, counter)
    calibrate_if_needed(binding)
    return segment.steps


def _cover(binding: Binding, length: int, watch: ExactWatch) -> int:
    """Run one trajectory for at most `length` steps, and return how many it has covered."""
    variables, counters = binding.variables, read_counters(binding.integrator)
    is_production, inner_step = variables.is_warmed_up(), variables[var.inner_step]
    segment = TrajectorySegment(binding, length, length)
    segment.run()
    if is_production and recovery.recover_if_needed(binding, length, watch):
        if not variables[var.accepted]:  # the script still gets the motion that it asked for
            segment.take_back()
        watch.note_retune(inner_step, variables[var.inner_step])
        return segment.steps
    binding.remember_tuning()
    recovery.check_some_step_is_stable(binding)
    if is_production:
        watch.note_production(binding, counters, segment.failure)
    else:
        calibrate_if_needed(binding)
    return segment.steps
