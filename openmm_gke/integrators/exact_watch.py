"""Follows ExactLangevinIntegrator's warm-up and production, and says what holds it back."""

import numpy as np
import openmm
from openmm import unit

from .._warnings import warn
from ..programs import exact_variables as own
from ..programs import variables as var
from ..programs.warm_up import FLOOR_KNOWN, TUNED
from .binding import Binding
from .description import Description
from .obstacles import floor_variance, obstacle
from .statistics import LowAcceptanceWarning, read_counters, statistics_of
from .watch import LOWEST_ACCEPTANCE, solver_complaint

_WINDOW = 25  # trajectories
_NO_STEP_IS_STABLE = 1e-14  # ps
_SLOWEST = 8  # force evaluations for each step


class ExactWatch:
    """Gives each kind of warning once."""

    def __init__(self, description: Description) -> None:
        self._description = description
        self._given: set[str] = set()
        self._unmoved_starts = 0
        self._is_unmoved = False
        self._before: tuple[float, list[float]] | None = None  # the trials and the counters before a trajectory
        self._window = np.zeros(len(var.COUNTERS))

    def forget(self) -> None:
        """The window adds up single trajectories, so it outlasts a reset of the statistics."""

    def before_steps(self, binding: Binding) -> int:
        """Return how many steps may run before the next look: one with a trajectory, or those up to it."""
        variables = binding.variables
        if binding.tuning and variables[own.trials] < binding.tuning[own.trials]:
            variables.update(binding.tuning)  # openmmtools rewrites every global before each move
        if binding.has_new_positions:
            self._note_new_positions()
            binding.has_new_positions = False
        wait = round(variables[own.wait])
        self._before = None if wait > 0 else (variables[own.trials], read_counters(binding.integrator))
        self._is_unmoved &= wait > 0
        return max(wait, 1)

    def _note_new_positions(self) -> None:
        self._unmoved_starts += self._is_unmoved
        self._is_unmoved = True
        if self._unmoved_starts == 2:
            self._warn(
                "unmoved",
                "Positions keep being replaced before a trajectory has moved them, since only the first step of each "
                "interval runs one. Call setInterval() with at most the number of steps between replacements.",
            )

    def after_steps(self, binding: Binding, steps: int) -> None:
        if self._before is None:
            return
        (trials, counters), variables = self._before, binding.variables
        binding.tuning = {name: variables[name] for name in own.TUNING}
        if trials >= TUNED:
            self._window += np.subtract(read_counters(binding.integrator), counters)
            self._judge_production()
        elif variables[own.inner_step] < _NO_STEP_IS_STABLE:
            variables.restart_warm_up()
            binding.tuning = None
            raise openmm.OpenMMException(
                "no step is small enough for these positions, whose energy or forces are infinite or NaN. Move apart "
                "the atoms that lie on top of each other, and check that the positions obey the constraints"
            )
        elif trials + 1 == FLOOR_KNOWN:
            spread = variables[own.floor_square] - variables[own.floor_error] ** 2
            floor = floor_variance(variables[own.floor_acceptance], spread)
            if found := obstacle(floor, binding.context.getSystem()):
                self._warn("floor", *found)
        elif trials + 1 == TUNED:
            self._judge_inner_step(variables[own.inner_step], binding.integrator.getStepSize())

    def _judge_inner_step(self, inner_step: float, step_size: unit.Quantity) -> None:
        if (ratio := step_size.value_in_unit(unit.picosecond) / inner_step) > _SLOWEST:
            self._warn(
                "slow",
                f"Exact sampling of this system needs an inner step of {1000 * inner_step:.2g} fs, so each step costs "
                f"about {ratio:.2g} force evaluations. Either stepSize is far beyond what the system can bear, or the "
                "system is too large for one test; GeneralizedLangevinIntegrator has none.",
            )

    def _judge_production(self) -> None:
        window = statistics_of(self._window.tolist())
        if window.hamiltonian_attempts < _WINDOW:
            return
        self._window[:] = 0
        if window.hamiltonian_acceptance < LOWEST_ACCEPTANCE:
            self._warn(
                "frozen",
                f"{window.hamiltonian_accepted} of the last {_WINDOW} trajectories were accepted, so the simulation is "
                "nearly frozen. If the System or the positions have changed since the warm-up, call retune().",
                LowAcceptanceWarning,
            )
        if complaint := solver_complaint(window, self._description):
            self._warn("solver", complaint)

    def _warn(self, kind: str, message: str, category: type[Warning] = UserWarning) -> None:
        if kind not in self._given:
            self._given.add(kind)
            warn(message, category)
