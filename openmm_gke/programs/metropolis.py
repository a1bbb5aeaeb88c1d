"""The Metropolis test of the Hamiltonian part."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import sympy
from sympy import Expr

from .._formulas.functions import floor, let, select
from . import variables as var
from .equations import is_finite, metropolis, rejection_probability
from .geometry import Geometry
from .phase import Phase
from .plan import Plan
from .potential import Potential
from .rules.program import Program
from .terms import Terms

# How far Neal's uniform moves in each step (arXiv:2001.11950).
_LEVEL_SHIFT = 0.05
_JITTER = 0.05


def jitter() -> Expr:
    """Return a random factor for a trajectory's duration."""
    return 1 + _JITTER * (2 * var.uniform - 1)


Review = Callable[[Expr], None]
"""Adds steps that see a trajectory's error before the test does. It is given the change of U/kT."""


class NoTest:
    """Accepts every trajectory."""

    def __init__(self, program: Program, potential: Potential) -> None:
        self._program, self._potential = program, potential

    @contextmanager
    def around_trajectory(self, review: Review | None = None) -> Iterator[None]:
        if self._potential.force != var.f:  # OpenMM keeps its own force up to date
            with self._program.when_needed(var.STALE):
                self._potential.evaluate_at_start()
            self._program.set_flag(var.stale, var.FORCES_MAY_ACT)
        yield
        self._program.add_to(var.h_tests, 1)


class MetropolisTest:
    """Accepts with probability min(1, exp(−ΔH/kT)). A rejection restores q and reverses p."""

    def __init__(
        self, program: Program, plan: Plan, terms: Terms, geometry: Geometry, potential: Potential, phase: Phase
    ) -> None:
        self._potential = potential
        self._program, self._plan, self._terms, self._geometry, self._phase = program, plan, terms, geometry, phase

    @contextmanager
    def around_trajectory(self, review: Review | None = None) -> Iterator[None]:
        program, terms, phase = self._program, self._terms, self._phase
        phase.conclude_trajectory()
        if self._plan.tunes_itself:
            self._evaluate_potential()
        else:
            self._recall_potential()
        start = phase.save()
        program.set_global(var.error, -terms.measure_mode_excess(start))
        with self._jitter():
            yield
        self._add_kinetic_change(start, phase.arrive())
        if review:
            kinetic_change = program.number("the change of the kinetic energy")
            program.set_global(kinetic_change, var.error)
        program.add_to(var.error, (self._potential.energy - var.energy0) / var.kT)
        if review:
            review(kinetic_change)
        self._decide()
        self._count()
        phase.restore_unless_accepted(start)

    def _evaluate_potential(self) -> None:
        """Beside a long trajectory a projection and one more evaluation cost little, so nothing is trusted."""
        self._program.discard_cache()
        self._geometry.repair()
        self._potential.evaluate_at_start()
        self._program.set_global(var.energy0, self._potential.energy)
        self._program.set_per_dof(var.f0, self._potential.force)

    def _recall_potential(self) -> None:
        """Bring energy0 and f0 up to date, with no new evaluation unless they are stale."""
        program, geometry = self._program, self._geometry
        with program.when(geometry.NEEDS_REPAIR):
            program.set_global(var.stale, 1)
        copies = self._plan.copies_accepted_force
        with program.when_needed(var.STALE | (var.ACCEPTED & (not copies))):
            with nullcontext() if copies else program.when_needed(var.STALE):
                # The host keeps no energy between calls, and computes the force anew along with it.
                with program.when(var.ON_DEVICE):
                    program.discard_cache()
                with program.when(geometry.NEEDS_REPAIR):
                    geometry.repair()
                self._potential.evaluate_at_start()
                program.set_global(var.energy0, self._potential.energy)
            program.set_per_dof(var.f0, self._potential.force)
        program.set_flag(var.stale, var.FORCES_MAY_CHANGE)

    @contextmanager
    def _jitter(self) -> Iterator[None]:
        program, factor = self._program, jitter()
        if not self._plan.is_jittered:
            yield
        elif self._plan.in_halves:
            program.set_global(var.span, var.span * factor)
            yield
        else:
            # A GPU reads dt for free, and would wait for any other global at every substep.
            program.set_global(var.span, var.dt)
            program.set_global(var.dt, var.span * factor)
            yield
            self._phase.write_down()
            program.set_global(var.dt, var.span)
            program.set_global(var.span, 0)

    def _add_kinetic_change(self, start: Expr, end: Expr) -> None:
        # A sum of differences keeps its digits in single precision; a difference of sums would not.
        program, terms = self._program, self._terms
        if terms.has_other_than_joint:
            program.add_to(var.error, program.sum(terms.component_energy(end) - terms.component_energy(start)))
        if terms.joint:
            after, before = (terms.joint_energy(let(value / terms.speed)) for value in (self._phase.velocity, start))
            program.add_to(var.error, program.sum(after - before) / 3)
        if terms.modes:
            program.add_to(var.error, terms.measure_mode_excess(self._phase.velocity))

    def _decide(self) -> None:
        program = self._program
        if self._plan.substeps <= 1:
            program.set_global(var.accepted, is_finite(var.error) * metropolis(var.error, var.uniform))
        else:
            # Neal's uniform moves slowly, so rejections come in runs and their reversals cancel.
            shifted = let(var.level + _LEVEL_SHIFT * 2 * var.uniform)
            program.set_global(var.level, shifted - 2 * floor((shifted + 1) / 2))
            program.set_global(var.accepted, is_finite(var.error) * metropolis(var.error, abs(var.level)))
            program.set_global(var.level, select(var.accepted, var.level * sympy.exp(var.error), var.level))
        program.set_global(var.energy0, select(var.accepted, self._potential.energy, var.energy0))

    def _count(self) -> None:
        program = self._program
        program.set_global(var.failures, select(var.accepted, 0, var.failures + 1))
        program.add_to(var.h_tests, 1)
        program.add_to(var.h_rejected, 1 - var.accepted)
        program.add_to(var.h_rejection, rejection_probability(var.error))
        program.add_to(var.h_nonfinite, 1 - is_finite(var.error))
