"""The two kinds of segment of ExactLangevinIntegrator: the steps that a trajectory covers, and idle ones."""

import math

import openmm

from ..programs import variables as var
from ..programs.variables import Trust
from .binding import Binding
from .driver import Segment
from .forces import barostats_of, may_be_a_signal
from .precision import STEPS_TO_WRAP

_BAROSTAT_ATTEMPTS = 1 / 2  # for each trajectory with corrections. One attempt evaluates them twice


class IdleSegment(Segment):
    """Steps with no trajectory, in which barostats act and a GPU sorts its atoms."""

    def _call_program(self) -> None:
        self._idle(self.steps)

    def _idle(self, steps: int) -> None:
        if steps:
            self._binding.variables.update({var.idle_steps_left: steps - 1, var.velocities_set_aside: 0})
            openmm.CustomIntegrator.step(self._binding.integrator, steps)


class TrajectorySegment(IdleSegment):
    """A step with a trajectory, and the idle ones that it covers. Afterwards `steps` says how many there were.

    `length` is the most steps that the trajectory may cover, or None to leave that to the warm-up. A segment that
    `is_rehearsal` gives no sample.
    """

    def __init__(self, binding: Binding, steps: int, length: int | None, is_rehearsal: bool = False) -> None:
        variables = binding.variables
        self._pauses = binding.description.plan.pauses(binding.on_cpu)
        super().__init__(binding, steps)
        self.failure: openmm.OpenMMException | None = None
        """What a Force raised, if the trajectory was rejected for that."""
        self._length, self._interval = length, variables[var.interval]
        self._may_forfeit = binding.simulated.forces.may_raise and binding.description.can_retune
        self._is_trial = is_rehearsal or not variables.is_warmed_up()
        self._checkpoint = None
        if self._may_forfeit and not self._is_trial:
            # At the script's own step any integrator would meet the exception, so then it is the script's to see.
            is_coarser = variables[var.inner_step] > self._clock.step_size or bool(binding.description.plan.corrections)
            self._may_forfeit = steps > 1 and is_coarser
            # A rejection is exact only if it reverses the very momenta that failed, so it needs their random numbers.
            self._checkpoint = binding.context.createCheckpoint() if self._may_forfeit else None

    def _may_stop_midway(self) -> bool:
        return self._pauses or super()._may_stop_midway()

    def _call_program(self) -> None:
        try:
            self._run_trajectory({})
        except openmm.OpenMMException as error:
            if not (self._may_forfeit and self._is_the_trajectorys_fault(error)):
                raise
            self._return_to_start()
            self._run_trajectory(var.FORFEIT)  # raises too if the Force fails at the start
            self.failure = error
        self.steps = min(self.steps, 1 + round(self._binding.variables[var.steps_to_wait]))
        if self.steps > 1:
            self._clock.set_to(1)
            self._idle_after_trajectory()

    def _idle_after_trajectory(self) -> None:
        """Run the other steps. Barostats sit most of them out, if each attempt would evaluate a correction."""
        binding, variables, acting = self._binding, self._binding.variables, self.steps
        if binding.description.plan.corrections and binding.simulated.forces.only_barostats_act and self._length:
            periods = [barostat.getFrequency() for barostat in barostats_of(binding.context.getSystem())]
            acting = min([acting, *(math.ceil(_BAROSTAT_ATTEMPTS * period) for period in periods if period)])
        trust = variables[var.trust]
        self._idle(acting - 1)
        variables[var.trust] = Trust.NOTHING_TO_UPDATE
        self._idle(self.steps - acting)
        variables[var.trust] = trust

    def _run_trajectory(self, requests: dict) -> None:
        """Run the step that holds the trajectory, with the globals in `requests` set."""
        variables, trust = self._binding.variables, self._binding.variables[var.trust]
        if self._binding.loses_digits:
            self._wrap_molecules()
        variables.update(dict.fromkeys([var.steps_to_wait, var.idle_steps_left, var.velocities_set_aside], 0))
        variables.update({var.interval: self._length or self._interval, **requests})
        self._call(1)
        if self._pauses:
            self._call(round(variables[var.n_drifts]))
        variables.update(
            {var.interval: self._interval, var.is_stale: min(1, variables[var.is_stale]), var.trust: trust}
        )

    def _wrap_molecules(self) -> None:
        """Let the barostat act in this step, and then hold it off while a GPU wraps what its moves have unwrapped."""
        binding, variables = self._binding, self._binding.variables
        variables[var.steps_to_wait] = 1 + STEPS_TO_WRAP
        self._idle(1)
        variables[var.trust] = Trust.NOTHING_TO_UPDATE
        if (box := binding.context.getState().getPeriodicBoxVectors()) != binding.wrapped_box:
            self._idle(STEPS_TO_WRAP)
            binding.wrapped_box = box
        variables[var.steps] = self._counted

    def _is_the_trajectorys_fault(self, error: openmm.OpenMMException) -> bool:
        """Return whether a Force has raised because of where the trajectory went, and not for a signal."""
        return (self._is_trial and not may_be_a_signal(error)) or self._raises_again()

    def _raises_again(self) -> bool:
        """Return whether the Forces fail at the positions where the trajectory has stopped."""
        try:
            self._binding.context.getState(forces=True, groups=self._binding.integrator.getIntegrationForceGroups())
        except openmm.OpenMMException:
            return True
        return False

    def _return_to_start(self) -> None:
        if self._checkpoint:
            self._binding.context.loadCheckpoint(self._checkpoint)
        elif self._snapshot:
            self._snapshot.restore()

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
