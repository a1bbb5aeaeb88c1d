"""One step of ExactLangevinIntegrator: either F, one long tested trajectory and F, or nothing but barostats."""

from collections.abc import Sequence

import openmm
import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import indicator, minimum, remainder, select
from . import exact_variables as own
from .levels import Level
from .step import StepWriter
from .trajectory import RAMP, SHORT, SHORT_SUBSTEPS
from .warm_up import WarmUp


class ExactStepWriter(StepWriter):
    def write(self, integrator: openmm.CustomIntegrator) -> None:
        warm_up = WarmUp(self._program, self._plan.drifts_per_substep)
        with self._upkeep.when_trajectory_is_due():
            h, damping = warm_up.choose_trajectory()
            # With half of F on each side the step is its own reverse, which switching moves rely on.
            self._momenta.set_damping(damping / 2)
            self._momenta.refresh(damping / 2, is_observed=True)
            with self._test.around_trajectory(warm_up.learn):
                self._follow_chosen(own.count, h)
            self._momenta.refresh(damping / 2, is_observed=False)
            self._phase.settle()
        self._program.emit(integrator)

    @property
    def _is_short(self) -> Boolean:
        return own.count <= SHORT_SUBSTEPS * self._plan.drifts_per_substep

    def _follow_chosen(self, count: Symbol, h: Expr) -> None:
        """Run `count` drifts: the two-stage scheme if they are few, and else Verlet between two ramps."""
        program, phase = self._program, self._phase
        end_kick = select(indicator(self._is_short), SHORT.outer_kick, RAMP.kicks[0]) * h
        program.set_per_dof(own.unit_time, h)
        phase.kick(end_kick)
        with phase.drifting(count):
            with program.when(self._is_short):
                self._set_two_stage_times()
            with program.otherwise():
                self._set_ramp_times(count)
            phase.drift(own.drift_time)
            for _ in program.between_turns([1]):
                phase.kick_between_drifts({level: level.kick_time for level in self._plan.levels})
        phase.kick(end_kick)

    def _set_two_stage_times(self) -> None:
        """Set the times of this drift and of the kicks after it. Each level alternates between two weights."""
        turn = self._program.turn
        self._set_time(own.drift_time, [(0, 1)], turn)
        for level in self._plan.levels:
            weights = [(level.stride, SHORT.inner_kicks[0] * level.stride), (0, 2 * SHORT.outer_kick * level.stride)]
            self._set_time(level.kick_time, weights, remainder(turn + 1, 2 * level.stride))

    def _set_ramp_times(self, count: Symbol) -> None:
        """The same for the ramp, where a weight depends only on how far the nearer end is."""
        turn = self._program.turn
        self._set_time(own.drift_time, list(enumerate([*RAMP.drifts, 1])), minimum(turn, count - 1 - turn))
        for level in self._plan.levels:
            kicks = [*RAMP.kicks_every(level.stride), level.stride]
            weights = [(index * level.stride, kicks[index]) for index in range(1, len(kicks))]
            self._set_time(level.kick_time, weights, minimum(turn + 1, count - 1 - turn))

    def _set_time(self, time: Symbol, weights: Sequence[tuple[int, float]], position: Expr) -> None:
        # Times are per-DOF values, since a GPU would wait at every turn for a global. They change near the ends only.
        for where, weight in weights:
            with self._program.when(sympy.Eq(position, where)):
                self._program.set_per_dof(time, weight * own.unit_time)

    def _end_weight(self, level: Level) -> Expr:
        return select(indicator(self._is_short), level.stride, RAMP.kicks_every(level.stride)[0] / RAMP.kicks[0])
