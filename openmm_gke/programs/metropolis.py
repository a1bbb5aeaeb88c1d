"""The Metropolis test of the Hamiltonian part."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import ClassVar

import sympy
from sympy import Expr

from .._formulas.functions import floor, indicator, let, select
from . import variables as var
from .acceptance import Acceptance
from .equations import is_finite, metropolis, rejection_probability
from .geometry import GuardedRattle, Rattle, VerifiedRattle
from .particles import Particles

_NEAL_SHIFT = 0.05  # how far Neal's uniform moves in a mean step (arXiv:2001.11950)
_JITTER = 0.05  # of a trajectory's time: enough to break a resonance, and too little to change its error
_JITTER_BOUND = 0.06  # the same, with room for rounding


def jitter() -> Expr:
    """Return a random factor for a trajectory's duration."""
    return 1 + _JITTER * (2 * var.uniform - 1)


class MetropolisTest(Acceptance):
    """Accepts with probability min(1, exp(−ΔH/kT)). A rejection restores q and reverses p.

    It evaluates the energy at the start anew, which costs little beside a long trajectory.
    """

    USES_ENERGY = True
    IN_WORDS: ClassVar = [
        "accept with probability min(1, exp(-(change of V + U)/kT))",
        "if rejected, restore the positions and reverse the momenta",
    ]

    @staticmethod
    def rattle_for(particles: Particles) -> type[Rattle]:
        return VerifiedRattle if particles.are_strongly_coupled else GuardedRattle

    @contextmanager
    def around_trajectory(self, review: Callable[[Expr], None] | None = None) -> Iterator[None]:
        """Test the enclosed trajectory. `review` is given its change of U/kT, and may edit its error first."""
        program, point = self._program, self._point
        point.apply_decision()
        self._evaluate_start()
        start = point.save()
        program.set_global(var.energy_error, -self._terms.measure_mode_excess(start))
        with self._jittered():
            yield
        self._add_kinetic_change(start, point.arrive())
        if review:
            kinetic_change = program.number("the change of the kinetic energy")
            program.set_global(kinetic_change, var.energy_error)
        program.add_to(var.energy_error, (self._potential.energy - var.start_energy) / var.kT)
        if review:
            review(kinetic_change)
        self._potential.add_correction()
        self._decide()
        self._potential.keep_correction()
        program.set_global(var.start_energy, select(var.accepted, self._potential.energy, var.start_energy))
        self._count()
        point.restore_unless_accepted(start)

    def _evaluate_start(self) -> None:
        """Make the saved energy and force those of x."""
        self._program.discard_cache()
        self._geometry.repair()
        self._potential.evaluate_at_start()
        self._program.set_global(var.start_energy, self._potential.energy)
        self._program.set_per_dof(var.start_force, self._potential.force)

    def _jittered(self) -> AbstractContextManager[None]:
        """Vary the time of the enclosed trajectory, unless its writer does that."""
        return nullcontext()

    def _add_kinetic_change(self, start: Expr, end: Expr) -> None:
        """Add the change of U/kT to the error. Unlike a difference of sums, a sum of differences keeps its digits."""
        program, terms = self._program, self._terms
        if terms.has_other_than_joint:
            program.add_to(var.energy_error, program.sum(terms.component_energy(end) - terms.component_energy(start)))
        if terms.joint:
            after, before = (terms.joint_energy(let(value / terms.speed)) for value in (self._point.velocity, start))
            program.add_to(var.energy_error, program.sum(after - before) / 3)
        if terms.modes:
            program.add_to(var.energy_error, terms.measure_mode_excess(self._point.velocity))

    def _decide(self, coin: Expr = var.uniform) -> None:
        """Set `accepted`, by comparing with a uniform number."""
        self._program.set_global(var.accepted, is_finite(var.energy_error) * metropolis(var.energy_error, coin))

    def _count(self) -> None:
        """Add the decision to the statistics. A corrected trajectory would make a stalled run look healthy."""
        program = self._program
        program.set_global(var.rejections_in_a_row, select(var.accepted, 0, var.rejections_in_a_row + 1))
        with program.when(~self._potential.is_corrected):
            program.add_to(var.hamiltonian_tests, 1)
            program.add_to(var.hamiltonian_rejections, 1 - var.accepted)
            program.add_to(var.hamiltonian_rejection_sum, rejection_probability(var.energy_error))
        program.add_to(var.nonfinite_proposals, 1 - is_finite(var.energy_error))


class CachingMetropolisTest(MetropolisTest):
    """The test of GHMCIntegrator, whose trajectories may be short. It reuses the last one's energy and force."""

    def recover_from_interruption(self) -> None:
        if self._plan.is_jittered and not self._plan.in_halves:  # on a GPU, dt then still holds the jittered step
            was_interrupted = abs(let(var.dt - var.nominal_dt)) <= _JITTER_BOUND * var.nominal_dt
            self._program.set_global(var.dt, select(indicator(was_interrupted), var.nominal_dt, var.dt))

    def start_chain(self) -> None:
        if self._plan.substeps > 1:  # it must start in equilibrium: some libraries reset all globals every few steps
            self._program.set_global(var.neal_uniform, 2 * var.uniform - 1)

    def before_barostats(self) -> None:
        self._program.set_per_dof(var.start_positions, var.x)

    def after_barostats(self) -> None:
        with self._program.when(sympy.Ne(self._program.sum(abs(let(var.x - var.start_positions))), 0)):
            self._program.set_global(var.is_stale, 1)

    def _evaluate_start(self) -> None:
        program, geometry, has_force = self._program, self._geometry, self._plan.copies_accepted_force
        with program.when(geometry.NEEDS_REPAIR):
            program.set_global(var.is_stale, 1)
        with program.when_needed(var.STALE if has_force else var.STALE | var.ACCEPTED):
            with nullcontext() if has_force else program.when_needed(var.STALE):
                # The CPU platforms keep no energy between calls, and compute the force anew along with it.
                with program.when(var.ON_GPU):
                    program.discard_cache()
                with program.when(geometry.NEEDS_REPAIR):
                    geometry.repair()
                self._potential.evaluate_at_start()
                program.set_global(var.start_energy, self._potential.energy)
            program.set_per_dof(var.start_force, self._potential.force)
        program.set_flag(var.is_stale, var.FORCES_MAY_CHANGE)

    @contextmanager
    def _jittered(self) -> Iterator[None]:
        program, factor = self._program, jitter()
        if not self._plan.is_jittered:
            yield
        elif self._plan.in_halves:
            program.set_global(var.half_step_time, var.half_step_time * factor)
            yield
        else:
            # A GPU reads dt for free, and would wait for any other global at every substep.
            program.set_global(var.nominal_dt, var.dt)
            program.set_global(var.dt, var.nominal_dt * factor)
            yield
            self._point.store_velocity()
            program.set_global(var.dt, var.nominal_dt)
            program.set_global(var.nominal_dt, 0)

    def _decide(self, coin: Expr = var.uniform) -> None:
        """With substeps, compare with Neal's uniform. It moves slowly, so rejections come in runs and cancel."""
        if self._plan.substeps == 1:
            return super()._decide(coin)
        neal, shifted = var.neal_uniform, let(var.neal_uniform + _NEAL_SHIFT * 2 * coin)
        self._program.set_global(neal, shifted - 2 * floor((shifted + 1) / 2))
        super()._decide(abs(neal))
        self._program.set_global(neal, select(var.accepted, neal * sympy.exp(var.energy_error), neal))
