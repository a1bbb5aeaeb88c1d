"""The two kinds of segment of ExactLangevinIntegrator: the steps that a trajectory covers, and idle ones."""

import math
from collections.abc import Callable
from functools import partial

import openmm

from ...forces.failures import result_or_failure
from ...programs import variables as var
from ...programs.variables import Trust
from ..link.binding import Binding
from ..link.precision import STEPS_TO_WRAP
from ..link.snapshot import Snapshot
from .driver import Segment
from .volume_moves import barostats_held_off, has_moved_into_nan, reject_volume_move, shortest_period

_BAROSTAT_ATTEMPTS = 1 / 2  # for each trajectory with corrections. One attempt evaluates them twice
_TRIES_AT_THE_START = 20  # a Force that fails so often at positions where it has worked has failed for good


class IdleSegment(Segment):
    """Steps with no trajectory, in which barostats act and a GPU sorts its atoms."""

    def __init__(self, binding: Binding, steps: int) -> None:
        super().__init__(binding, steps)
        self.failure: openmm.OpenMMException | None = None
        """What a Force raised, if a trajectory or a volume move was rejected for that."""
        self._may_forfeit = binding.simulated.forces.may_raise and binding.description.can_retune

    def _call_program(self) -> None:
        binding = self._binding
        self._take_steps()
        is_unchecked = binding.simulated.forces.may_be_nan and not binding.checks_volume_moves
        if is_unchecked and self._snapshot and has_moved_into_nan(binding, self._snapshot):
            self._snapshot.restore()
            binding.has_moved_into_nan = True
            self._take_steps()

    def _take_steps(self) -> None:
        self._idle(self.steps)

    def _idle(self, steps: int) -> None:
        """Run idle steps, and check their volume moves where that is needed."""
        period = shortest_period(self._binding) if self._binding.checks_volume_moves else None
        while period and steps:
            steps -= self._check_volume_move(min(steps, period))
        self._call_idle(steps)

    def _call_idle(self, steps: int) -> None:
        variables = self._binding.variables
        if self._binding.on_cpu and variables[var.trust] == Trust.NOTHING_TO_UPDATE:  # the program would only count
            wait, counted = variables[var.steps_to_wait], variables[var.steps]
            variables.update({var.steps_to_wait: wait - steps, var.steps: counted + steps})
        elif steps:
            variables.update({var.idle_steps_left: steps - 1, var.velocities_set_aside: 0})
            openmm.CustomIntegrator.step(self._binding.integrator, steps)

    def _check_volume_move(self, steps: int) -> int:
        """Run idle steps with one volume move at most, and reject it if a Force fails. Return the steps taken."""
        binding, start, counted = self._binding, Snapshot(self._binding), self._binding.variables[var.steps]

        def moves_into_nan() -> bool:
            self._call_idle(steps)
            return has_moved_into_nan(binding, start)

        if self._fails(moves_into_nan):
            # The barostat has not counted the steps after an exception, so those are still to come.
            steps = min(steps, 1 + round(binding.variables[var.steps] - counted))
            reject_volume_move(binding, start)
            with barostats_held_off(binding):
                self._call_idle(steps)
        return steps

    def _fails(self, work: Callable[[], bool | None]) -> bool:
        """Return whether `work` reports a failure, or a Force raises in it. With no forfeit allowed, that passes."""
        outcome = result_or_failure(work, self._raises_here) if self._may_forfeit else work()
        if isinstance(outcome, openmm.OpenMMException):
            self.failure = self.failure or outcome
        return bool(outcome)

    def _raises_here(self) -> bool:
        """Return whether the Forces fail at the positions where the work has stopped."""
        groups = self._binding.integrator.getIntegrationForceGroups()
        evaluate = partial(self._binding.context.getState, forces=True, groups=groups)
        return isinstance(result_or_failure(evaluate, lambda: True), openmm.OpenMMException)


class TrajectorySegment(IdleSegment):
    """A step with a trajectory, and the idle ones that it covers. Afterwards `steps` says how many there were.

    `length` is the most steps that the trajectory may cover, or None to leave that to the warm-up. A segment that
    `is_rehearsal` gives no sample.
    """

    def __init__(self, binding: Binding, steps: int, length: int | None, is_rehearsal: bool = False) -> None:
        variables = binding.variables
        self._pauses = binding.description.plan.pauses(binding.on_cpu)
        super().__init__(binding, steps)
        self._length, self._interval = length, variables[var.interval]
        self._is_trial = is_rehearsal or not variables.is_warmed_up()
        if self._may_forfeit and not (self._is_trial or binding.description.plan.corrections):
            # At the script's own step any integrator would meet the exception, so then it is the script's to see.
            self._may_forfeit = steps > 1 and variables[var.inner_step] > self._clock.step_size

    def _may_stop_midway(self) -> bool:
        return self._pauses or super()._may_stop_midway()

    def _take_steps(self) -> None:
        binding = self._binding
        if binding.loses_digits or binding.checks_volume_moves:
            self._let_barostats_act()
            with barostats_held_off(binding):
                self._run_or_forfeit()
        else:
            self._run_or_forfeit()
        self.steps = min(self.steps, 1 + round(binding.variables[var.steps_to_wait]))
        if self.steps > 1:
            self._clock.set_to(1)
            self._idle_after_trajectory()

    def _let_barostats_act(self) -> None:
        """Give them their turn in the trajectory's step ahead of it, so that no forfeit undoes their move.

        In single precision a GPU then wraps the molecules that their moves have unwrapped.
        """
        binding, variables = self._binding, self._binding.variables
        variables[var.steps_to_wait] = 1 + STEPS_TO_WRAP
        self._idle(1)
        if binding.loses_digits and (box := binding.context.getState().getPeriodicBoxVectors()) != binding.wrapped_box:
            with barostats_held_off(binding):
                self._call_idle(STEPS_TO_WRAP)
            binding.wrapped_box = box
        variables[var.steps] = self._counted

    def _run_or_forfeit(self) -> None:
        """Run the trajectory. If a Force raises on it, count it as rejected. If it fails at the start, raise too."""
        go_back = self._way_back()
        for requests in ({}, *[var.FORFEIT] * _TRIES_AT_THE_START):
            if not self._fails(partial(self._run_trajectory, requests)):
                return
            go_back()
        self._run_trajectory(var.FORFEIT)

    def _way_back(self) -> Callable[[], object]:
        """Return the function that brings back the present moment for a forfeit."""
        context = self._binding.context
        if not self._may_forfeit:
            return lambda: None
        if self._is_trial:
            return Snapshot(self._binding).restore
        # A rejection is exact only if it reverses the very momenta that failed, so it needs their random numbers.
        return partial(context.loadCheckpoint, context.createCheckpoint())

    def _run_trajectory(self, requests: dict) -> None:
        """Run the step that holds the trajectory, with the globals in `requests` set."""
        variables = self._binding.variables
        variables.update(dict.fromkeys([var.steps_to_wait, var.idle_steps_left, var.velocities_set_aside], 0))
        variables.update({var.interval: self._length or self._interval, **requests})
        self._call(1)
        if self._pauses:
            self._call(round(variables[var.n_drifts]))
        variables.update({var.interval: self._interval, var.is_stale: min(1, variables[var.is_stale])})

    def _idle_after_trajectory(self) -> None:
        """Run the other steps. Barostats sit most of them out, if each attempt would evaluate a correction."""
        binding, acting = self._binding, self.steps
        is_expensive = binding.description.plan.corrections and binding.simulated.forces.only_barostats_act
        if is_expensive and self._length and (period := shortest_period(binding)):
            acting = min(acting, math.ceil(_BAROSTAT_ATTEMPTS * period))
        self._idle(acting - 1)
        if acting < self.steps:
            with barostats_held_off(binding):
                self._call_idle(self.steps - acting)

    def _recover(self) -> None:
        variables = self._binding.variables
        variables[var.interval] = self._interval
        if self._length and variables[var.steps] > self._counted:  # the clock must cover a finished trajectory
            variables.update({var.steps: variables[var.steps] + variables[var.steps_to_wait], var.steps_to_wait: 0})
        super()._recover()

    def take_back(self) -> None:
        """Set the clock back to the start, so that these steps are still to be run."""
        self.steps, self._binding.variables[var.steps] = 0, self._counted
        self._clock.set_to(0)


def run_off_the_clock(binding: Binding, length: int | None) -> None:
    """Run one trial of `length` steps, and take no simulated time for it."""
    segment = TrajectorySegment(binding, 1, length, is_rehearsal=True)
    segment.run()
    segment.take_back()
