"""One step of an integrator: the moves F and H in the order of the splitting."""

import openmm
import sympy
from sympy import Expr

from .._formulas.functions import delta, floor, let, select, step
from ..kinetic.layout import Layout
from . import variables as var
from .description import Description
from .hamiltonian_move import HamiltonianMove
from .momentum_move import MomentumMove
from .particles import Particles
from .program import Program
from .terms import Terms

SPLITTINGS = ("FHF", "HFH", "FH", "HF")
FAILURES_BEFORE_PROJECTION = 3

# Momentum statistics need sums, which cost more than the update. Most programs sample them.
_MONITOR_INTERVAL = 10
_ALWAYS_MONITORED_PARTICLES = 16


def runs_in_halves(description: Description, particles: Particles) -> bool:
    """A program has room for one loop or projection of positions, so HFH with those takes two calls."""
    has_projection = len(particles.pairs) + len(particles.virtual_sites) > 0
    return description.splitting == "HFH" and (description.substeps > 1 or has_projection)


class StepWriter:
    def __init__(
        self, integrator: openmm.CustomIntegrator, description: Description, particles: Particles, layout: Layout
    ) -> None:
        modes = var.mode_variables(len(layout.modes.directions) if layout.modes else 0)
        self._program = program = Program(
            integrator, [*var.GLOBALS, *(s for s, _ in modes)], [*var.PER_DOF, *(e for _, e in modes)]
        )
        self._description = description
        self._particles = particles
        self._terms = terms = Terms(program, layout, particles, var.kT)
        self._without_globals = Terms(program, layout, particles, var.scale)
        substeps, splitting = description.substeps, description.splitting
        self._in_halves = runs_in_halves(description, particles)
        duration = var.span if self._in_halves else var.dt / splitting.count("H")
        inner = self._without_globals if substeps > 1 and not modes else terms
        self._hamiltonian = HamiltonianMove(program, terms, inner, substeps, duration, description.tested)
        self._momentum = MomentumMove(program, terms, description.momentum_update, max_pieces=substeps)
        self._momentum_time = var.dt * (1 - var.half) if self._in_halves else var.dt / splitting.count("F")

    def write(self) -> None:
        program, terms = self._program, self._terms
        splitting = "HF" if self._in_halves else self._description.splitting
        with program.when(var.stage <= 0 if terms.virtual_sites else None):
            self._prepare()
            self._start(after_update=splitting.startswith("F"), before_update="HF" in splitting)
        self._hamiltonian.travel()
        with program.when(var.stage - var.paused >= self._description.substeps if terms.virtual_sites else None):
            self._finish(before_update="HF" in splitting)
            if splitting == "HFH":
                self._start(after_update=False, before_update=False)
                self._hamiltonian.travel()
                self._finish(before_update=False)
            self._conclude()
        excess = var.w1 if terms.joint or terms.modes else 0
        program.set_kinetic_energy(var.scale * self._without_globals.component_energy(var.v) + excess)

    def _prepare(self) -> None:
        program, terms = self._program, self._terms
        with program.when(var.driver <= var.UNDRIVEN):
            self._check_without_python()
            if not terms.constrained:
                # OpenMM keeps its forces even if another part of a CompoundIntegrator has moved the atoms.
                program.set_per_dof(var.x, var.x)
        with program.when(var.steps <= 0):
            program.set_sum(var.lanes, 1)
            self._momentum.count_tests()
        with program.when(var.driver + var.half * var.NOTHING_TO_UPDATE < var.NOTHING_TO_UPDATE):
            self._update_context()
        if terms.constrained:
            # A start that violates the constraints could never be left. Without Python this is also
            # the write to x that discards OpenMM's forces.
            with program.when(
                select(var.driver, var.failures, FAILURES_BEFORE_PROJECTION) >= FAILURES_BEFORE_PROJECTION
            ):
                program.set_per_dof(var.x, var.x)
                program.constrain_positions()
                program.set_global(var.failures, 0)
                program.set_global(var.stale, 1)
        if self._in_halves:
            # Without Python each call must be a whole step, and so is HF.
            program.set_global(var.span, select(var.driver, var.dt / 2, var.dt))
        self._momentum.set_duration(self._momentum_time)
        always = len(self._particles.masses) <= _ALWAYS_MONITORED_PARTICLES
        interval = 1 if always else max(1, _MONITOR_INTERVAL // self._description.substeps)
        program.set_global(
            var.monitor, (1 - var.half) * delta(var.steps - interval * floor((var.steps + 0.5) / interval))
        )
        with program.when(var.monitor > 0):
            self._observe()

    def _check_without_python(self) -> None:
        """Make the checks that Python's step() makes otherwise, as far as a program can."""
        program = self._program
        if self._terms.virtual_sites:
            program.fail_on_host(
                "virtual sites on this platform need the integrator's own step(); do not wrap it in a "
                "CompoundIntegrator, and pass a deserialized one through restore_integrator()"
            )
        with program.when(sympy.Ne(var.fingerprint, self._description.fingerprint)):
            self._refuse(
                "the loaded state is from another kinetic energy or System; load only its positions and velocities"
            )
        with program.when(var.steps <= 0):
            program.set_sum(var.total, var.m)
            mismatch = abs(let(var.total / (3 * self._particles.masses.sum()) - 1))
            if not self._terms.constrained:  # a projection must then change nothing
                program.set_per_dof(var.v0, var.v)
                program.set_per_dof(var.w0, var.gaussian)
                program.set_per_dof(var.v, var.w0)
                program.constrain_velocities()
                program.set_sum(var.g0, (var.v - var.w0) ** 2)
                program.set_per_dof(var.v, var.v0)
                mismatch += var.g0
            program.set_global(var.total, mismatch)
            with program.when(var.total > 1e-4):
                self._refuse("system= is not the Context's System; create the integrator from the finished System")

    def _refuse(self, message: str) -> None:
        self._program.fail_on_host(message)
        # A GPU cannot raise. NaN velocities are the loudest signal left.
        self._program.set_per_dof(var.v, sympy.sqrt(let(-var.m)))
        self._program.set_global(var.kT, sympy.sqrt(let(-var.kT)))

    def _update_context(self) -> None:
        """Let barostats act. Undo what CMMotionRemover does, since it assumes Gaussian momenta."""
        program, tested = self._program, self._description.tested
        program.set_per_dof(var.v0, var.v)
        if tested:
            program.set_per_dof(var.x0, var.x)
        program.update_context()
        program.set_per_dof(var.v, var.v0)
        if tested:
            program.set_sum(var.total, abs(let(var.x - var.x0)))
            program.set_global(var.stale, select(var.total, 1, var.stale))

    def _observe(self) -> None:
        program, terms = self._program, self._terms
        program.set_per_dof(var.scale, var.kT)
        self._momentum.leave_tails()
        if any(shape.landscape.has_plateau for shape in [*terms.single.values(), *terms.joint.values()]):
            program.set_per_dof(var.w0, terms.rate(var.v))
            program.set_sum(var.total, terms.is_zero(var.w0))
            program.add_to(var.frozen, var.total / var.lanes)
        program.add_to(var.observed, 1)

    def _start(self, after_update: bool, before_update: bool) -> None:
        program, terms = self._program, self._terms
        origin = var.v0 if self._description.tested else var.v
        current = origin if after_update and not terms.constrained else var.v
        if after_update:
            self._momentum.apply(var.v, current, self._momentum_time)
        if terms.constrained and self._description.tested:
            program.constrain_velocities()
        if current != origin:
            program.set_per_dof(origin, current)
        if self._needs_spare_noise(before_update):
            program.set_per_dof(var.v, terms.speed * var.gaussian)
            program.constrain_velocities()
            program.set_per_dof(var.w2, var.v / terms.speed)
        self._hamiltonian.start()

    def _needs_spare_noise(self, before_update: bool) -> bool:
        # The host projects velocities at the proposal's positions even after they are restored. So the
        # noise for the update that follows a rejection is projected before the trajectory.
        return before_update and self._terms.constrained and self._description.tested

    def _finish(self, before_update: bool) -> None:
        program, tested = self._program, self._description.tested
        velocity: Expr = self._hamiltonian.finish()
        if before_update:
            spare_noise = var.w2 if self._needs_spare_noise(before_update) else None
            self._momentum.apply(velocity, var.v, self._momentum_time, spare_noise)
        elif velocity != var.v:
            program.set_per_dof(var.v, velocity)
        if self._terms.constrained and (before_update or not tested):
            with program.when(var.accepted > 0 if tested else None):
                program.constrain_velocities()
        self._hamiltonian.settle()

    def _conclude(self) -> None:
        program, terms = self._program, self._terms
        if self._in_halves:
            program.set_global(var.half, step(var.driver - var.DRIVEN) * (1 - var.half))
        program.add_to(var.steps, 1 - var.half)
        # OpenMM's kinetic-energy expression cannot look across components, so it is handed this part.
        if terms.joint:
            program.set_per_dof(var.w1, var.kT * terms.joint_energy(let(var.v / terms.speed)) / 3)
        if terms.modes:
            program.set_per_dof(var.w1, var.kT * terms.mode_excess() / var.lanes)
