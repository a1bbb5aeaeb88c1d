"""Drifts and projections, with and without constraints."""

import sympy
from sympy import Expr, Symbol
from sympy.logic.boolalg import Boolean

from .._formulas.functions import floor, let, select, step
from . import variables as var
from .equations import MAX_DISPLACEMENT, drift
from .kinetic_terms import CONSTRAINED, KineticTerms
from .particles import Particles
from .plan import Plan
from .rules.program import Program

REJECTIONS_BEFORE_REPAIR = 3  # in a row. The positions may then violate the constraints, and are projected

_REACH = -var.negative_reach
# How far a second projection may move an atom, in units of its reach, or a velocity, in thermal speeds.
_SLACK_IN_DOUBLE, _SLACK_IN_SINGLE = 4e-6, 5e-3
_ABSURD_SPEED = 1e6  # thermal speeds: far above any real one, and far below overflow
_BEYOND_SINGLE = 2**40  # a multiplier that leaves single precision no fractional digits


class Geometry:
    """Drifts with no constraints, so that each projection is nothing. The subclasses add constraints."""

    NEEDS_REPAIR: Boolean = sympy.false

    def __init__(self, program: Program, plan: Plan, terms: KineticTerms, particles: Particles) -> None:
        self._program, self._plan, self._terms, self._particles = program, plan, terms, particles
        # A loop changes a global, so a GPU would wait for an upload at every read of one.
        reads_kT = plan.n_drifts != 1 and (terms.separable or terms.joint)
        self._loop_terms = terms.without_globals if reads_kT else terms

    def before_drifts(self) -> None:
        """Prepare what the loop of drifts reads."""
        if self._loop_terms is not self._terms:
            self._program.set_per_dof(var.kT_per_dof, var.kT)

    def repair(self) -> None:
        """Project a start that may violate the constraints, since no trajectory could leave it."""

    def drift(self, velocity: Expr, time: Expr) -> Expr:
        """Move the atoms, and return their velocity afterwards."""
        self._program.set_per_dof(var.x, drift(var.x, self._loop_terms.rate(velocity), time))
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
        """Return the stored `velocity` at the end of a trajectory, projected onto the constraints."""
        return velocity


class Rattle(Geometry):
    """Drifts with constraints (RATTLE), and with no test to catch a failure of the solver."""

    NEEDS_REPAIR = var.WITHOUT_PYTHON | (var.rejections_in_a_row >= REJECTIONS_BEFORE_REPAIR)

    def repair(self) -> None:
        self._program.constrain_positions()
        self._program.set_global(var.rejections_in_a_row, 0)

    def drift(self, velocity: Expr, time: Expr) -> Expr:
        before = self._move(time)
        return self._terms.pick({CONSTRAINED: self._with_impulse(before, time)}, var.v)

    def _move(self, time: Expr) -> Symbol:
        """Drift from v and project. Return the positions before."""
        rate, before = self._loop_terms.rate(var.v), self._kept_positions()
        self._program.set_per_dof(var.x, drift(var.x, rate, time))
        self._program.constrain_positions()
        return before

    def _kept_positions(self) -> Symbol:
        """Return a variable that holds the present positions through a drift."""
        kept = self._program.vector("the positions before a drift")
        self._program.set_per_dof(kept, var.x)
        return kept

    def _with_impulse(self, before: Symbol, time: Expr) -> Expr:
        """Return the velocity after a drift from `before`, with the impulse of the constraints."""
        return (var.x - before) / time - self._loop_terms.mode_rate()


class GuardedRattle(Rattle):
    """RATTLE in which a drift fails the test if an atom goes beyond its reach. The reversed drift then fails too.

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

    def _kept_positions(self) -> Symbol:
        return var.start_positions if self._plan.n_drifts == 1 else super()._kept_positions()

    def _failed_unless(self, is_sound: Expr, velocity: Expr) -> Expr:
        """Return `velocity` where `is_sound`, and else NaN, which lasts until the test and fails it."""
        return self._terms.pick({CONSTRAINED: select(is_sound, velocity, sympy.sqrt(var.negative_reach))}, var.v)

    def _mark_failures(self, before: Symbol, within_reach: Expr) -> None:
        """Leave each atom whose projection has failed at a finite place out of reach."""
        self._replace_unless(within_reach, before + self._particles.failure_displacement())

    def _replace_unless(self, has_succeeded: Expr, elsewhere: Expr) -> None:
        """Move failed atoms `elsewhere`. The forces must not see a failed projection, which may be NaN."""
        replaced = select(has_succeeded, var.x, elsewhere)
        self._program.set_per_dof(var.x, self._terms.pick({CONSTRAINED: replaced}, var.x))

    def projected_at_end(self, velocity: Expr) -> Expr:
        self._program.constrain_velocities()
        return var.v


class VerifiedRattle(GuardedRattle):
    """The same with each projection repeated: one that had converged then changes nothing.

    It is for strongly coupled constraints, on which OpenMM's solvers can give up in silence.
    """

    def _mark_failures(self, before: Symbol, within_reach: Expr) -> None:
        first = self._program.vector("the positions after one projection")
        self._program.set_per_dof(first, var.x)
        self._program.constrain_positions()
        has_succeeded = within_reach * step(_slack() * _REACH - abs(let(var.x - first)))
        if self._plan.virtual_sites:  # the projection that places them could pull a large cluster back within reach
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
    """Return the slack for the device's precision, which shows in whether a reach has kept its last digits."""
    return select(_BEYOND_SINGLE * _REACH - floor(_BEYOND_SINGLE * _REACH), _SLACK_IN_DOUBLE, _SLACK_IN_SINGLE)
