"""One step of the paper's scheme (section 3.3), from top to bottom.

A splitting such as FHF orders two moves, each of which leaves exp(−(V + U)/kT) unchanged:

F   The fluctuation-dissipation (section 3.2). Each component, particle or mode gets a proposal and a test of its own.
H   The Hamiltonian part (section 3.1): the Verlet scheme of `_follow` under one Metropolis test, which on rejection
    restores q and reverses p.

The formulas are in `equations.py`. `PhasePoint` hides constraints and virtual sites, and `rules/` hides OpenMM.
"""

import sympy
from sympy import Expr

from .._formulas.functions import indicator, let, remainder, select
from . import barostats
from . import variables as var
from .observation import steps_between_observations
from .plan import GHMCPlan
from .rules.program import Program
from .trajectory import Trajectory, trajectory_of
from .writer import Writer


class StepWriter(Writer[GHMCPlan]):
    """Records the step of GHMCIntegrator or, with `NoTest`, of GeneralizedLangevinIntegrator."""

    def write(self) -> Program:
        time_of, parts = self._before_moves(), self._plan.parts
        for index, part in enumerate(parts):
            if part == "F":
                self._momenta.refresh(var.friction * time_of["F"], is_observed=index == parts.index("F"))
            else:
                with self._test.around_trajectory():
                    self._follow(trajectory_of(self._plan), time_of["H"])
        self._point.finish()
        self._after_moves()
        return self._program

    def _follow(self, trajectory: Trajectory, duration: Expr) -> None:
        """Run the Verlet scheme, or a longer palindrome of its kicks, p −= t·∇V(q), and drifts, q += t·∇U(p).

        With multiple time steps, a level that kicks less often kicks for longer.
        """
        point, h = self._point, duration / trajectory.length
        point.kick(trajectory.outer_kick * h)
        with point.drift_loop(trajectory.length):
            point.drift(1.0 * h)
            for weight in self._program.between_drifts(trajectory.inner_kicks):
                point.kick_between_drifts({level: level.stride * weight * h for level in self._plan.levels})
        point.kick(trajectory.outer_kick * h)

    def _before_moves(self) -> dict[str, Expr]:
        """Let barostats act, and prepare F and the statistics. Return the time that each F and each H advances."""
        self._begin()
        with self._program.when(var.FORCES_MAY_ACT & var.FIRST_HALF):
            barostats.update_context(self._program, self._test, self._plan.barostat_ticks)
            self._potential.check_groups()
        self._test.before_step()
        time_of = self._times()
        self._momenta.set_damping(let(var.friction * time_of["F"]))
        period = steps_between_observations(len(self._particles.masses), self._plan.n_drifts)
        self._observer.observe(var.FIRST_HALF & sympy.Eq(remainder(var.steps, period), 0))
        return time_of

    def _times(self) -> dict[str, Expr]:
        if not self._plan.in_halves:
            return {part: var.dt / self._plan.parts.count(part) for part in "FH"}
        # Without Python each call must be a whole step, and so is HF.
        self._program.set_global(var.half_step_time, select(indicator(var.WITHOUT_PYTHON), var.dt, var.dt / 2))
        return {"F": select(var.in_second_half, 0, var.dt), "H": var.half_step_time}

    def _after_moves(self) -> None:
        """Count the step, unless its second half is still to come, and hand OpenMM the kinetic energy."""
        if self._plan.in_halves:
            self._program.set_flag(var.in_second_half, ~var.WITHOUT_PYTHON & var.FIRST_HALF)
        self._program.add_to(var.steps, indicator(var.FIRST_HALF))
        self._observer.report_kinetic_energy()
        self._test.after_step()
