"""Drifts and projections, with and without constraints."""

import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import floor, let, select, step
from . import variables as var
from .equations import MAX_DISPLACEMENT, drift
from .particles import Particles
from .plan import Plan
from .rules.program import Program
from .terms import CONSTRAINED, Terms

FAILURES_BEFORE_PROJECTION = 3

_REACH = -var.code
# How far a second projection may move an atom, in units of its reach, or a velocity, in thermal speeds.
_SLACK_IN_DOUBLE, _SLACK_IN_SINGLE = 4e-6, 5e-3
_ABSURD_SPEED = 1e6  # thermal speeds


class Geometry:
    """No constraints."""

    NEEDS_REPAIR: Boolean = sympy.false

    def __init__(self, program: Program, plan: Plan, terms: Terms, particles: Particles) -> None:
        self._program, self._plan, self._terms, self._particles = program, plan, terms, particles

    def repair(self) -> None:
        """Project a start that may violate the constraints, since no trajectory could leave it."""

    def drift(self, velocity: Expr, time: Expr) -> Expr:
        """Move the atoms, and return their velocity afterwards."""
        self._program.set_per_dof(var.x, drift(var.x, self._terms.in_trajectory.rate(velocity), time))
        return velocity

    def projected_copy(self, purpose: str) -> Symbol:
        """Project v, and return a copy of it."""
        self._program.constrain_velocities()
        copy = self._program.vector(purpose)
        self._program.set_per_dof(copy, self._usable_velocity())
        return copy

    def _usable_velocity(self) -> Expr:
        return var.v

    def projected_at_end(self, velocity: Expr) -> Expr:
        return velocity


class Rattle(Geometry):
    """Constraints, with no test to catch a failure of the solver."""

    NEEDS_REPAIR = var.UNDRIVEN | (var.failures >= FAILURES_BEFORE_PROJECTION)

    def repair(self) -> None:
        self._program.constrain_positions()
        self._program.set_global(var.failures, 0)

    def drift(self, velocity: Expr, time: Expr) -> Expr:
        before = self._move(time)
        return self._terms.pick({CONSTRAINED: self._with_impulse(before, time)}, var.v)

    def _move(self, time: Expr) -> Symbol:
        """Drift from v and project. Return the positions before."""
        rate, before = self._terms.in_trajectory.rate(var.v), var.x0
        if not self._plan.tested or self._plan.drifts != 1:
            before = self._program.vector("the positions before a drift")
            self._program.set_per_dof(before, var.x)
        self._program.set_per_dof(var.x, drift(var.x, rate, time))
        self._program.constrain_positions()
        return before

    def _with_impulse(self, before: Symbol, time: Expr) -> Expr:
        return (var.x - before) / time - self._terms.in_trajectory.mode_rate()


class GuardedRattle(Rattle):
    """A drift fails the test if an atom goes beyond its reach. The reversed drift then fails too.

    Within reach the constraints have one solution, and from a tangent guess the solver finds it in either
    direction. From a guess that holds an unprojected kick, it can turn a bond inside out in one direction only.
    """

    def drift(self, velocity: Expr, time: Expr) -> Expr:
        self._program.constrain_velocities()
        before = self._move(time)
        within_reach = step(_REACH - abs(let(var.x - before)))
        self._mark_failures(before, within_reach)
        is_sound = within_reach * step(MAX_DISPLACEMENT - abs(let(var.v * time)))
        return self._failed_unless(is_sound, self._with_impulse(before, time))

    def _failed_unless(self, is_sound: Expr, velocity: Expr) -> Expr:
        """The root of a constrained atom's code is NaN, which lasts until the test and fails it."""
        return self._terms.pick({CONSTRAINED: select(is_sound, velocity, sympy.sqrt(var.code))}, var.v)

    def _mark_failures(self, before: Symbol, within_reach: Expr) -> None:
        self._replace_unless(within_reach, before + self._particles.leap())

    def _replace_unless(self, has_succeeded: Expr, elsewhere: Expr) -> None:
        """The forces must not see a failed projection, which may be NaN. `elsewhere` is out of reach."""
        self._program.set_per_dof(
            var.x, self._terms.pick({CONSTRAINED: select(has_succeeded, var.x, elsewhere)}, var.x)
        )

    def projected_at_end(self, velocity: Expr) -> Expr:
        self._program.constrain_velocities()
        return var.v


class VerifiedRattle(GuardedRattle):
    """Strongly coupled constraints, on which OpenMM's solvers can give up in silence.

    Each projection is repeated. One that had converged then changes nothing.
    """

    def _mark_failures(self, before: Symbol, within_reach: Expr) -> None:
        first = self._program.vector("the positions after one projection")
        self._program.set_per_dof(first, var.x)
        self._program.constrain_positions()
        has_succeeded = within_reach * step(_slack() * _REACH - abs(let(var.x - first)))
        if self._plan.virtual_sites:  # a large cluster can absorb a leap, in the projection that places the sites
            self._program.set_per_dof(var.v, self._failed_unless(has_succeeded, var.v))
        self._replace_unless(has_succeeded, before + 2 * _REACH)

    def projected_at_end(self, velocity: Expr) -> Expr:
        first = self.projected_copy("the velocity after one projection")
        self._program.constrain_velocities()
        has_converged = step(_slack() * self._terms.speed - abs(let(var.v - first)))
        return self._failed_unless(has_converged, var.v)

    def _usable_velocity(self) -> Expr:
        # Where the solver diverges, each projection multiplies the velocity. It must not reach infinity.
        is_usable = step(_ABSURD_SPEED * self._terms.speed - abs(var.v))
        return self._terms.pick({CONSTRAINED: select(is_usable, var.v, 0)}, var.v)


def _slack() -> Expr:
    """A program cannot ask for its precision, but only a double keeps the last digits of a reach."""
    return select(2**40 * _REACH - floor(2**40 * _REACH), _SLACK_IN_DOUBLE, _SLACK_IN_SINGLE)


def geometry_for(program: Program, plan: Plan, terms: Terms, particles: Particles) -> Geometry:
    guarded = VerifiedRattle if particles.are_strongly_coupled else GuardedRattle
    kind = (guarded if plan.tested else Rattle) if plan.constrained else Geometry
    return kind(program, plan, terms, particles)
