"""One step of ExactLangevinIntegrator. The first of each interval runs F and then one long tested trajectory."""

import openmm
import sympy
from sympy import Expr, Symbol

from .._formulas.functions import minimum
from . import exact_variables as own
from .step import StepWriter
from .trajectory import RAMP
from .warm_up import WarmUp


class ExactStepWriter(StepWriter):
    def write(self, integrator: openmm.CustomIntegrator) -> None:
        warm_up = WarmUp(self._program, 1)
        with self._upkeep.first_step_of_interval():
            inner_step, damping = warm_up.choose_trajectory()
            self._momenta.set_damping(damping)
            self._momenta.refresh(damping, is_observed=True)
            with self._test.around_trajectory(warm_up.learn):
                self._follow_ramp(own.count, inner_step)
            self._phase.settle()
        self._program.emit(integrator)

    def _follow_ramp(self, count: Symbol, h: Expr) -> None:
        """The Verlet scheme with shorter steps at both ends. A weight depends only on how far the nearer end is."""
        program, phase = self._program, self._phase
        program.set_per_dof(own.unit_time, h)
        phase.kick(RAMP.kicks[0] * h)
        with phase.drifting(count):
            turn = program.turn
            self._set_time(own.drift_time, RAMP.drifts, minimum(turn, count - 1 - turn))
            self._set_time(own.kick_time, RAMP.kicks[1:], minimum(turn, count - 2 - turn))
            phase.drift(own.drift_time)
            for _ in program.between_turns([1]):
                phase.kick_between_drifts(own.kick_time)
        phase.kick(RAMP.kicks[0] * h)

    def _set_time(self, time: Symbol, weights: list[float], distance_to_end: Expr) -> None:
        # Times are per-DOF values, since a GPU would wait at every turn for a global. They change near the ends only.
        for distance, weight in enumerate([*weights, 1]):
            with self._program.when(sympy.Eq(distance_to_end, distance)):
                self._program.set_per_dof(time, weight * own.unit_time)
