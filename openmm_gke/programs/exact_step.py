"""One step of ExactLangevinIntegrator. The first of each interval runs F and then one long tested trajectory."""

import openmm
import sympy
from sympy import Expr, Symbol

from .._formulas.functions import minimum
from . import exact_variables as own
from .levels import Level
from .step import StepWriter
from .trajectory import RAMP
from .warm_up import WarmUp


class ExactStepWriter(StepWriter):
    def write(self, integrator: openmm.CustomIntegrator) -> None:
        warm_up = WarmUp(self._program, self._plan.drifts_per_substep)
        with self._upkeep.first_step_of_interval():
            h, damping = warm_up.choose_trajectory()
            self._momenta.set_damping(damping)
            self._momenta.refresh(damping, is_observed=True)
            with self._test.around_trajectory(warm_up.learn):
                self._follow_ramp(own.count, h)
            self._phase.settle()
        self._program.emit(integrator)

    def _follow_ramp(self, count: Symbol, h: Expr) -> None:
        """The Verlet scheme with shorter steps at both ends. A weight depends only on how far the nearer end is."""
        program, phase = self._program, self._phase
        program.set_per_dof(own.unit_time, h)
        phase.kick(RAMP.kicks[0] * h)
        with phase.drifting(count):
            turn, levels = program.turn, self._plan.levels
            self._set_time(own.drift_time, dict(enumerate([*RAMP.drifts, 1])), minimum(turn, count - 1 - turn))
            for level in levels:
                kicks = [*RAMP.kicks_every(level.stride), level.stride]
                weights = {index * level.stride: kicks[index] for index in range(1, len(kicks))}
                self._set_time(level.kick_time, weights, minimum(turn + 1, count - 1 - turn))
            phase.drift(own.drift_time)
            for _ in program.between_turns([1]):
                phase.kick_between_drifts({level: level.kick_time for level in levels})
        phase.kick(RAMP.kicks[0] * h)

    def _set_time(self, time: Symbol, weights: dict[int, float], distance_to_end: Expr) -> None:
        # Times are per-DOF values, since a GPU would wait at every turn for a global. They change near the ends only.
        for distance, weight in weights.items():
            with self._program.when(sympy.Eq(distance_to_end, distance)):
                self._program.set_per_dof(time, weight * own.unit_time)

    def _end_weight(self, level: Level) -> float:
        return RAMP.kicks_every(level.stride)[0] / RAMP.kicks[0]
