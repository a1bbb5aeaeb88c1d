"""H: kicks and drifts along the Hamiltonian flow, under one Metropolis test or none."""

import sympy
from sympy import Expr

from .._formulas.functions import floor, let, select, step
from . import variables as var
from .equations import MAX_DISPLACEMENT, drift, is_finite, kick, metropolis, rejection_probability, scheme_for
from .program import Program
from .terms import CONSTRAINED, Terms

# How far Neal's uniform moves in each step (arXiv:2001.11950).
_LEVEL_SHIFT = 0.05
# A trajectory that always lasts a whole number of half periods never changes that vibration's amplitude.
_JITTER = 0.05


class HamiltonianMove:
    """`substeps` drifts that together last `duration`. A tested move starts from the velocity in v0, any other from v.

    `inner` builds the expressions inside the trajectory. They read no global, because the loop
    counter is one, and a GPU would wait for an upload at every substep.
    """

    def __init__(
        self, program: Program, terms: Terms, inner: Terms, substeps: int, duration: Expr, tested: bool
    ) -> None:
        self._program = program
        self._terms = terms
        self._inner = inner
        self._substeps = substeps
        self._scheme = scheme_for(substeps)
        self._duration = duration
        self._h = duration / substeps
        self._tested = tested
        self._outer_kick = self._scheme.outer_kick * self._h
        # Positions before a drift. The momentum update draws into w0, and a tested move keeps noise in w2.
        self._before = var.w0 if tested else var.w2
        # The simplest case never writes the momentum down, which saves two passes.
        is_plain = not (terms.constrained or terms.virtual_sites or terms.joint or terms.modes)
        self._is_fused = tested and substeps == 1 and is_plain

    def start(self) -> None:
        program, terms = self._program, self._terms
        if self._substeps > 1 and (terms.single or terms.joint):
            program.set_per_dof(var.scale, var.kT)
        if not self._tested:
            program.set_per_dof(var.v, kick(var.v, var.f, var.m, self._outer_kick))
            return
        self._remember_potential()
        if self._substeps > 1:
            program.set_global(var.g1, self._duration)
            program.set_global(self._duration, var.g1 * (1 + _JITTER * (2 * var.uniform - 1)))
        program.set_per_dof(var.x0, var.x)
        terms.measure_modes(var.v0)
        program.set_global(var.error, -terms.mode_excess())
        if not self._is_fused:
            program.set_per_dof(var.v, kick(var.v0, var.f0, var.m, self._outer_kick))

    def _remember_potential(self) -> None:
        """Bring f0 and energy0 up to date, with no new evaluation unless they are stale.

        On the host every step consumes random numbers. Each branch has a twin that does nothing, so
        that a seeded run does not depend on how it is divided into calls.
        """
        program = self._program
        with program.when(var.stale + var.accepted > 0):
            program.set_per_dof(var.f0, var.f)
            with program.when(var.stale > 0):
                program.set_global(var.energy0, var.energy)
            with program.when(var.stale <= 0):
                program.set_global(var.energy0, var.energy0)
        with program.when(var.stale + var.accepted <= 0):
            program.set_per_dof(var.f0, var.f0)
            for _ in range(3):
                program.set_global(var.energy0, var.energy0)
        program.set_global(var.stale, step(var.DRIVEN - var.driver))

    def travel(self) -> None:
        """Run the drifts and the kicks between them.

        The host moves virtual sites only when a step ends. So with those it pauses after each drift,
        and Python calls the program again.
        """
        program, sites = self._program, self._terms.virtual_sites
        if self._is_fused:
            halfway = kick(var.v0, var.f0, var.m, self._outer_kick)
            program.set_per_dof(var.x, drift(var.x, self._terms.rate(halfway), self._h))
        elif self._substeps == 1 and not sites:
            self._drift()
        else:
            program.set_global(var.paused, 0)
            with program.repeat_while(var.stage + var.paused * self._substeps < self._substeps):
                self._kick_between_drifts()
                self._drift()
                program.add_to(var.stage, 1)
                if sites:
                    program.set_global(var.paused, var.on_host * step(var.driver - var.DRIVEN))

    def _kick_between_drifts(self) -> None:
        # At the top of the loop no path leads from this force to `energy`, so OpenMM computes none.
        kicks = self._scheme.inner_kicks if self._substeps > 1 else ()
        previous = var.stage - 1
        turn = select(var.stage, previous - len(kicks) * floor((previous + 0.5) / max(len(kicks), 1)), -1)
        for index, size in enumerate(kicks):
            with self._program.when(sympy.Eq(turn, index)):
                self._program.set_per_dof(var.v, kick(self._after_drift(), var.f, var.m, size * self._h))

    def _drift(self) -> None:
        program, terms = self._program, self._inner
        rate = terms.rate(var.v)
        if terms.constrained:
            program.set_per_dof(self._before, var.x)
        program.set_per_dof(var.x, drift(var.x, rate, self._h))
        if terms.constrained or terms.virtual_sites:
            program.constrain_positions()
        if terms.constrained and self._tested:
            # A failed projection gives NaN, which the force computation must not see.
            marked = select(_within_reach(), var.x, var.w0 - 2 * var.code)
            program.set_per_dof(var.x, terms.pick({CONSTRAINED: marked}, var.x))

    def _after_drift(self) -> Expr:
        """Return the velocity with the impulse of the constraints."""
        terms = self._inner
        actual = (var.x - self._before) / self._h - terms.mode_rate()
        if self._tested:
            # The root of a negative code is NaN, which lasts until the test and fails it.
            sound = _within_reach() * step(MAX_DISPLACEMENT - abs(let(var.v * self._h)))
            actual = select(sound, actual, sympy.sqrt(var.code))
        return terms.pick({CONSTRAINED: actual}, var.v)

    def finish(self) -> Expr:
        """Take the last kick and the test. Return the new velocity, to be read before `settle`."""
        program = self._program
        program.set_global(var.stage, 0)
        if self._is_fused:
            velocity = kick(var.v0, var.f0 + var.f, var.m, self._outer_kick)
        else:
            velocity = kick(self._after_drift(), var.f, var.m, self._outer_kick)
        # With modes the expression can read their amplitudes, which the next move overwrites.
        if self._terms.modes or (self._tested and not self._is_fused):
            program.set_per_dof(var.v, velocity)
            velocity = var.v
        if not self._tested:
            program.add_to(var.h_tests, 1)
            return velocity
        if self._terms.constrained:
            program.constrain_velocities()
        self._add_kinetic_change(velocity)
        self._test()
        if self._substeps > 1:
            program.set_global(self._duration, var.g1)
        return let(select(var.accepted, velocity, -var.v0))

    def _add_kinetic_change(self, velocity: Expr) -> None:
        # A sum of differences keeps its digits in single precision; a difference of sums would not.
        program, terms = self._program, self._terms
        if terms.has_other_than_joint:
            program.set_sum(var.total, terms.component_energy(velocity) - terms.component_energy(var.v0))
            program.add_to(var.error, var.total)
        if terms.joint:
            after, before = (terms.joint_energy(let(value / terms.speed)) for value in (velocity, var.v0))
            program.set_sum(var.total, after - before)
            program.add_to(var.error, var.total / 3)
        if terms.modes:
            terms.measure_modes(velocity)
            program.add_to(var.error, terms.mode_excess())

    def _test(self) -> None:
        program = self._program
        program.add_to(var.error, (var.energy - var.energy0) / var.kT)
        if self._substeps == 1:
            program.set_global(var.accepted, is_finite(var.error) * metropolis(var.error, var.uniform))
        else:
            # Neal's uniform moves slowly, so rejections come in runs and their reversals cancel.
            shifted = let(var.level + _LEVEL_SHIFT * 2 * var.uniform)
            program.set_global(var.level, shifted - 2 * floor((shifted + 1) / 2))
            program.set_global(var.accepted, is_finite(var.error) * metropolis(var.error, abs(var.level)))
            program.set_global(var.level, select(var.accepted, var.level * sympy.exp(var.error), var.level))
        program.set_global(var.energy0, select(var.accepted, var.energy, var.energy0))
        program.set_global(var.failures, select(var.accepted, 0, var.failures + 1))
        program.add_to(var.h_tests, 1)
        program.add_to(var.h_rejected, 1 - var.accepted)
        program.add_to(var.h_rejection, rejection_probability(var.error))
        program.add_to(var.h_nonfinite, 1 - is_finite(var.error))

    def settle(self) -> None:
        """Put the positions back after a rejection."""
        program = self._program
        if not self._tested:
            return
        if not self._terms.virtual_sites:
            with program.when(var.accepted <= 0):
                program.set_per_dof(var.x, var.x0)
            return
        # A GPU moves virtual sites only in a projection, and holds back any write to x that is listed
        # ahead of one. Two turns of this loop restore, project, and restore again.
        program.set_global(var.pieces, 2 - 2 * var.accepted)
        with program.repeat_while(var.pieces > 0):
            program.constrain_positions()
            program.set_per_dof(var.x, var.x0)
            program.add_to(var.pieces, -1)


def _within_reach() -> Expr:
    return step(-var.code - abs(let(var.x - var.w0)))
