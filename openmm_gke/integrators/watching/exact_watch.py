"""Follows ExactLangevinIntegrator's warm-up and production, and says what holds it back. It changes nothing."""

import time
from collections import deque

import numpy as np
import openmm

from ..._warnings import Warned, warn
from ...forces.guided import has_guide
from ...programs import variables as var
from ...programs.stages import FLOOR_KNOWN, SETTLED, TUNED, damped_interval
from ...programs.verdicts import is_frozen
from ..gradients import gradient_complaint
from ..link.binding import Binding
from ..statistics import LowAcceptanceWarning, read_counters, statistics_of
from .lost_settings import friction_complaint, launch_complaint
from .obstacles import floor_variance, obstacle
from .restarts import FirstWarmUp
from .short_calls import HANDED_IN, HandedInForces, short_call_complaint
from .watch import solver_complaint

_WINDOW = 25  # trajectories: the fewest in which an acceptance below 5% shows
_TESTS = var.COUNTERS.index(var.hamiltonian_tests)
_SLOWEST = 8  # force evaluations for each step; a usual step size needs at most a few
_USUAL_FRICTION = 10  # 1/ps. Up to here a guided script wants a thermostat; its report says that rates mean nothing
_WAY_OUT_OF_A_STALL = (
    " The guide is poor at these positions, so averages converge slowly. If this warning comes again and again, call "
    "add_guide with improve= and with these positions as structures=. If you set groups= yourself, replace its count "
    "of 0."
)
_UNUSED_GUIDE = (
    "The System has a guide that this integrator does not use, so the run is exact but gains nothing. Create the "
    "integrator after add_guide, leave out groups=, and do not change the force groups that add_guide has set."
)


class ExactWatch:
    """Is told of each event of a run, and gives each kind of warning once."""

    def __init__(self) -> None:
        self._first_warm_up: FirstWarmUp | None = None
        self.forget_warnings()

    def forget_warnings(self) -> None:
        """Judge the run afresh, as after a retune that the script has asked for."""
        self._warned = Warned()
        self._window = np.zeros(len(var.COUNTERS))  # adds up single trajectories, so it outlasts resetStatistics()
        self._handed_in = HandedInForces()
        self._latest = deque[bool](maxlen=_WINDOW)  # whether each proposal was accepted

    def note_call(self, binding: Binding, steps: int) -> None:
        """Note that the script has asked for `steps` steps."""
        if "short" not in self._warned and self._handed_in.are_seen(binding.context, steps):
            self._warned.once("short", f"A CustomExternalForce gets new forces before every step. {HANDED_IN}")
            self._warned.add("floor")  # such forces can pass for jumps in the energy
        if steps and binding.variables.is_in_first_warm_up():
            self._note_call_in_first_warm_up(binding)

    def _note_call_in_first_warm_up(self, binding: Binding) -> None:
        variables, is_start = binding.variables, not binding.variables[var.inner_step]
        if is_start and not self._first_warm_up:
            self._first_warm_up = FirstWarmUp(binding)
        # A library may hand back the velocities of a trial that has just set much heat free.
        are_the_scripts = is_start or (binding.velocities.are_replaced and not variables[var.unsettled])
        if are_the_scripts and "launch" not in self._warned:
            self._warned.once("launch", launch_complaint(binding))

    def note_return(self, binding: Binding, steps: int) -> None:
        """Note that a call has run its `steps` steps."""
        if self._first_warm_up and binding.variables.is_in_first_warm_up():
            self._first_warm_up.note_steps(steps, binding.step_size)
        elif self._first_warm_up:
            self._first_warm_up.finish()
            self._first_warm_up = None

    def note_warm_up(self, binding: Binding, counter_before: float) -> None:
        """Note that the warm-up has advanced from `counter_before`."""
        variables, system = binding.variables, binding.context.getSystem()
        if counter_before == 0 and not binding.description.plan.corrections and has_guide(system):
            self._warned.once("guide", _UNUSED_GUIDE)
        ends_a_stage = any(counter_before < end <= variables[var.warm_up_counter] for end in (SETTLED, TUNED))
        if ends_a_stage and "gradient" not in self._warned and (complaint := gradient_complaint(binding.context)):
            self._warned.once("gradient", complaint)
            self._warned.add("floor")  # such forces pass for jumps in the energy
        if counter_before < FLOOR_KNOWN <= variables[var.warm_up_counter] < TUNED:
            spread = variables[var.floor_square] - variables[var.floor_error] ** 2
            floor = floor_variance(variables[var.floor_acceptance], spread)
            if found := obstacle(floor, system):
                self._warned.once("floor", *found)
        if counter_before < TUNED <= variables[var.warm_up_counter]:
            self._judge_inner_step(variables[var.inner_step], binding.step_size)

    def note_retune(self, old_step: float, new_step: float) -> None:
        """Announce that the run has retuned itself. The steps are in ps."""
        self._window[:] = 0
        outcome = f"is now {1000 * new_step:.3g} fs" if new_step < old_step else "stays, but these positions must relax"
        self._warned.once(
            "retune",
            f"The System or its state has changed so that the inner step of {1000 * old_step:.3g} fs kept failing. The "
            f"integrator has retuned itself: the step {outcome}. Discard the samples until isWarmedUp() is true "
            "again, which takes about two intervals. Later retunes are not announced.",
        )

    def note_production(
        self, binding: Binding, counters_before: list[float], failure: openmm.OpenMMException | None
    ) -> None:
        """Note that an exact trajectory has run. `failure` is what a Force raised on it."""
        if failure:
            self._warned.once(
                "raised",
                f"A Force raised an exception ({failure}) on a proposal with a guide, or with an inner step longer "
                "than stepSize. Such proposals and volume moves are rejected, so positions where it raises are "
                "sampled too seldom. getStatistics().nonfinite_proposals counts them.",
            )
        counts = np.subtract(read_counters(binding.integrator), counters_before)
        if not counts[_TESTS]:  # a corrected trajectory
            return
        if binding.description.plan.corrections:
            self._look_for_a_stall(binding)
        is_first_of_window = not self._window.any()
        self._window += counts
        if is_first_of_window:
            self._judge_friction(binding, round(self._window[var.COUNTERS.index(var.steps)]))
        if self._window[_TESTS] >= _WINDOW:
            self._judge_window(binding)

    def _look_for_a_stall(self, binding: Binding) -> None:
        """Warn of each frozen stretch. No retune can end one, and the next may lie in another umbrella window."""
        self._latest.append(bool(binding.variables[var.accepted]))
        if len(self._latest) == _WINDOW and is_frozen((accepted := sum(self._latest)) / _WINDOW):
            self._latest.clear()
            # Python shows equal warnings once only, so each says when it came.
            when = f"up to step {binding.context.getStepCount()}, at {time.strftime('%X')}"
            stall = f"The run is nearly frozen: {accepted} of the {_WINDOW} proposals {when} were accepted."
            warn(stall + _WAY_OUT_OF_A_STALL, LowAcceptanceWarning)

    def _judge_friction(self, binding: Binding, steps: int) -> None:
        """A trajectory of so many `steps` can outlast the friction if the script or a guide has set the interval."""
        friction, step_size = binding.variables[var.friction], binding.step_size
        if steps == 1 or (binding.description.plan.corrections and friction <= _USUAL_FRICTION):
            return
        cure = f"call setInterval({damped_interval(step_size, friction)}), which costs more evaluations"
        self._warned.once("friction", friction_complaint(friction, steps * step_size, cure))

    def _judge_inner_step(self, inner_step: float, step_size: float) -> None:
        if (ratio := step_size / inner_step) > _SLOWEST:
            self._warned.once(
                "slow",
                f"Exact sampling of this system needs an inner step of {1000 * inner_step:.2g} fs, so each step costs "
                f"about {ratio:.2g} force evaluations. Either stepSize is far beyond what the system can bear, or the "
                "system is too large for one test; GeneralizedLangevinIntegrator has none.",
            )

    def _judge_window(self, binding: Binding) -> None:
        window = statistics_of(self._window.tolist())
        self._window[:] = 0
        if is_frozen(window.hamiltonian_acceptance) and not binding.description.plan.corrections:
            message = (
                f"{window.hamiltonian_accepted} of the last {_WINDOW} proposals were accepted, so the simulation is "
                "nearly frozen. If the System or the positions have changed since the warm-up, call retune()."
            )
            if not binding.description.can_retune:
                message += " An earlier release stored this integrator; one that is created anew does that by itself."
            self._warned.once("frozen", message, LowAcceptanceWarning)
        else:
            self._warned.once("short", short_call_complaint(window, binding))
        self._warned.once("solver", solver_complaint(window, binding.description))
