"""One step of ExactLangevinIntegrator: either F, one long tested trajectory and F, or nothing but barostats."""

from collections.abc import Sequence

import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import indicator, minimum, remainder, select
from . import barostats
from . import variables as var
from .levels import Level
from .metropolis import MetropolisTest
from .plan import SelfTuningPlan
from .rules.program import Program
from .trajectory import RAMP, SHORT, SHORT_SUBSTEPS
from .warm_up import WarmUp
from .writer import Writer


class ExactStepWriter(Writer[SelfTuningPlan]):
    """Records the step of ExactLangevinIntegrator."""

    _test: MetropolisTest

    def write(self) -> Program:
        program = self._program
        self._begin()
        with program.when(var.FORCES_MAY_ACT):
            barostats.update_context_between_trajectories(program)
            self._potential.check_groups()
        program.set_flag(var.is_due, var.steps_to_wait <= 0)
        with program.when(var.is_due > 0):
            self._observer.observe(sympy.true)
            self._move(WarmUp(program, self._plan.drifts_per_substep, self._potential.is_corrected))
            self._observer.report_kinetic_energy()
        program.add_to(var.steps_to_wait, -1)
        program.add_to(var.steps, 1)
        return program

    def _move(self, warm_up: WarmUp) -> None:
        """Run F, H and F. With half of F on each side the step is its own reverse, which switching moves rely on."""
        h, damping = warm_up.choose_trajectory()
        self._potential.draw_kind_of_trajectory()
        self._momenta.set_damping(damping / 2)
        self._momenta.refresh(damping / 2, is_observed=True)
        with self._test.around_trajectory(warm_up.learn):
            self._follow(var.n_drifts, h)
        self._momenta.refresh(damping / 2, is_observed=False)
        self._point.finish()

    @property
    def _is_short(self) -> Boolean:
        return var.n_drifts <= SHORT_SUBSTEPS * self._plan.drifts_per_substep

    def _follow(self, count: Symbol, h: Expr) -> None:
        """Run `count` drifts: the two-stage scheme if they are few, and else Verlet between two ramps."""
        program, point = self._program, self._point
        end_kick = select(indicator(self._is_short), SHORT.outer_kick, RAMP.kicks[0]) * h
        program.set_per_dof(var.unit_time, h)
        point.kick(end_kick)
        with point.drift_loop(count):
            with program.when(self._is_short):
                self._set_two_stage_times()
            with program.otherwise():
                self._set_ramp_times(count)
            point.drift(var.drift_time)
            for _ in program.between_drifts([1]):
                point.kick_between_drifts({level: level.kick_time for level in self._plan.levels})
        point.kick(end_kick)

    def _set_two_stage_times(self) -> None:
        """Set the times of this drift and of the kicks after it. Each level alternates between two weights."""
        self._set_time(var.drift_time, [(0, 1)], var.drift_index)
        for level in self._plan.levels:
            weights = [(level.stride, SHORT.inner_kicks[0] * level.stride), (0, 2 * SHORT.outer_kick * level.stride)]
            self._set_time(level.kick_time, weights, remainder(var.drift_index + 1, 2 * level.stride))

    def _set_ramp_times(self, count: Symbol) -> None:
        """Set those times for the ramp, where a weight depends only on how far the nearer end is."""
        index = var.drift_index
        self._set_time(var.drift_time, list(enumerate([*RAMP.drifts, 1])), minimum(index, count - 1 - index))
        for level in self._plan.levels:
            kicks = [*RAMP.kicks_every(level.stride), level.stride]
            weights = [(k * level.stride, kicks[k]) for k in range(1, len(kicks))]
            self._set_time(level.kick_time, weights, minimum(index + 1, count - 1 - index))

    def _set_time(self, time: Symbol, weights: Sequence[tuple[int, float]], place: Expr) -> None:
        """Set `time` to the weight that is listed for `place`, in units of the mean drift. Elsewhere it stays.

        Times are per-DOF values, since a GPU would wait at every drift for a global. They change near the ends only.
        """
        for where, weight in weights:
            with self._program.when(sympy.Eq(place, where)):
                self._program.set_per_dof(time, weight * var.unit_time)

    def _end_weight(self, level: Level) -> Expr:
        return select(indicator(self._is_short), level.stride, RAMP.kicks_every(level.stride)[0] / RAMP.kicks[0])
