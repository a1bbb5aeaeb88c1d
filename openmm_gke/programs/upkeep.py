"""What surrounds the moves of a step: barostats, statistics, and the checks that replace Python's."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass

import sympy
from sympy import Expr
from sympy.logic.boolalg import Boolean

from .._formulas.functions import indicator, let, remainder, select, step
from ..kinetic.layout import Layout
from . import exact_variables as own
from . import variables as var
from .equations import MAX_DISPLACEMENT
from .geometry import Geometry
from .momentum import MomentumUpdate
from .particles import Particles
from .plan import Plan
from .potential import Potential, SplitPotential
from .refusals import ANDERSEN_THERMOSTAT, BLOW_UP
from .rules.checker import Circumstances
from .rules.program import Program
from .terms import Terms
from .verdicts import runaway_energy

# Momentum statistics need sums, which cost more than the update. Most programs sample them.
_MONITOR_INTERVAL = 10
_ALWAYS_MONITORED_PARTICLES = 16

_BLOW_UP_INTERVAL = 50  # force evaluations

_FIRST_STEP = var.steps <= 0
_FIRST_HALF = var.half <= 0


def circumstances(plan: Plan, n_modes: int) -> Circumstances:
    modes = var.mode_variables(n_modes)
    return Circumstances(
        [symbol.name for symbol in (*plan.global_variables, *(amplitude for amplitude, _ in modes))],
        [symbol.name for symbol in (*plan.per_dof_variables, *(direction for _, direction in modes))],
        plan.constrained,
        plan.virtual_sites,
        checkpointed=True,
        optional_parameters=[var.andersen_temperature.name],
        fresh_starts=plan.fresh_starts,
    )


def new_program(plan: Plan, layout: Layout) -> Program:
    return Program(circumstances(plan, layout.n_modes), var.SCRATCH_NUMBERS, var.SCRATCH_VECTORS)


@dataclass(frozen=True)
class Upkeep:
    _program: Program
    _plan: Plan
    _terms: Terms
    _geometry: Geometry
    _potential: Potential
    _momenta: MomentumUpdate
    _particles: Particles
    _fingerprint: int

    @contextmanager
    def one_step(self) -> Iterator[dict[str, Expr]]:
        """Yield the time that each F and each H advances."""
        program = self._program
        self._begin()
        with program.when(var.FORCES_MAY_ACT & _FIRST_HALF):
            self._let_forces_act()
            self._check_groups()
        if not self._plan.tested:  # a test does this itself, when it recalls the energy
            with program.when(var.UNDRIVEN | self._geometry.NEEDS_REPAIR):
                program.discard_cache()
                self._geometry.repair()
        times = self._times()
        self._momenta.set_damping(let(var.friction * times["F"]))
        is_small = len(self._particles.masses) <= _ALWAYS_MONITORED_PARTICLES
        interval = 1 if is_small else max(1, _MONITOR_INTERVAL // self._plan.drifts)
        self._observe(_FIRST_HALF & sympy.Eq(remainder(var.steps, interval), 0))
        yield times
        if self._plan.in_halves:
            program.set_flag(var.half, ~var.UNDRIVEN & _FIRST_HALF)
        program.add_to(var.steps, indicator(_FIRST_HALF))
        self._report_kinetic_energy()
        if not self._plan.tested:
            self._watch_for_blow_up()

    @contextmanager
    def when_trajectory_is_due(self) -> Iterator[None]:
        """Run the enclosed moves when `wait` has run out. They must set it anew. All steps let barostats act."""
        program = self._program
        self._begin()
        with program.when(var.FORCES_MAY_ACT):
            self._let_forces_act_between_trajectories()
            self._check_groups()
        program.set_flag(own.is_due, own.wait <= 0)
        with program.when(own.is_due > 0):
            self._observe(sympy.true)
            yield
            self._report_kinetic_energy()
        program.add_to(own.wait, -1)
        program.add_to(var.steps, 1)

    def _begin(self) -> None:
        program = self._program
        with program.when(var.UNDRIVEN):
            self._assume_the_worst()
            self._check_without_python()
        with program.when(_FIRST_STEP):
            program.set_sum(var.lanes, 1)
            self._momenta.count_tests()
            if self._plan.tested and self._plan.substeps > 1:
                # Neal's uniform must start in equilibrium: some libraries reset every global after a few steps.
                program.set_global(var.level, 2 * var.uniform - 1)

    def _watch_for_blow_up(self) -> None:
        program, interval = self._program, max(1, _BLOW_UP_INTERVAL // self._plan.drifts)
        with program.when(sympy.Eq(remainder(var.steps, interval), 0)):
            limit = runaway_energy(var.lanes, var.kT)
            # A strong friction hides a blow-up from the velocities, and the guard on the drift then freezes it.
            throw = abs(let(self._potential.force * (var.dt / self._plan.drifts) ** 2 / var.m))
            heat = select(step(MAX_DISPLACEMENT - throw), var.m * var.v**2 / 2, 2 * limit)
            is_usual = step(limit - program.sum(heat))
            program.set_global(var.blown_up, select(is_usual, var.blown_up, 1))
            with program.when(var.UNDRIVEN & (is_usual <= 0)):
                program.fail_on_host(BLOW_UP)

    def _times(self) -> dict[str, Expr]:
        if not self._plan.in_halves:
            return {part: var.dt / self._plan.parts.count(part) for part in "FH"}
        # Without Python each call must be a whole step, and so is HF.
        self._program.set_global(var.span, select(indicator(var.UNDRIVEN), var.dt, var.dt / 2))
        return {"F": select(var.half, 0, var.dt), "H": var.span}

    def _assume_the_worst(self) -> None:
        self._program.set_global(var.on_host, 0)
        self._program.set_global(var.stale, 1)
        if self._plan.is_jittered and not self._plan.in_halves:
            # On a GPU, an exception in the last trajectory has left its jittered step size in dt.
            was_interrupted = abs(let(var.dt - var.span)) <= 0.06 * var.span
            self._program.set_global(var.dt, select(indicator(was_interrupted), var.span, var.dt))

    def _check_without_python(self) -> None:
        """Make the checks that Python's step() makes otherwise, as far as a program can."""
        program = self._program
        if self._plan.virtual_sites:
            program.fail_on_host(
                "virtual sites on this platform need the integrator's own step(); do not wrap it in a "
                "CompoundIntegrator, and pass a deserialized one through restore_integrator()"
            )
        with program.when(var.andersen_temperature > 0):
            self._refuse(ANDERSEN_THERMOSTAT)
        with program.when(sympy.Ne(var.fingerprint, self._fingerprint)):
            self._refuse(
                "the loaded state is from another kinetic energy or System; load only its positions and velocities"
            )
        with program.when(_FIRST_STEP):
            mismatch = program.number("the difference between the Systems")
            program.set_global(mismatch, abs(let(program.sum(var.m) / (3 * self._particles.masses.sum()) - 1)))
            if not self._plan.constrained:  # a projection must then change nothing
                with self._keeping_velocities():
                    noise = program.vector("a random velocity")
                    program.set_per_dof(noise, var.gaussian)
                    program.set_per_dof(var.v, noise)
                    program.constrain_velocities()
                    program.add_to(mismatch, program.sum((var.v - noise) ** 2))
            with program.when(mismatch > 1e-4):
                self._refuse("system= is not the Context's System; create the integrator from the finished System")

    def _check_groups(self) -> None:
        """Inside another block that touches the forces, this adds fewer paths for OpenMM to enumerate."""
        if isinstance(self._potential, SplitPotential):
            with self._program.when(var.UNDRIVEN & _FIRST_STEP), self._potential.if_energy_is_missing():
                self._refuse("groups= leaves out a force group; create the integrator from the finished System")

    def _refuse(self, message: str) -> None:
        self._program.fail_on_host(message)
        # A GPU cannot raise. NaN velocities are the loudest signal left.
        self._program.set_per_dof(var.v, sympy.sqrt(let(-var.m)))
        self._program.set_global(var.kT, sympy.sqrt(let(-var.kT)))

    @contextmanager
    def _keeping_velocities(self) -> Iterator[None]:
        kept = self._program.vector("the velocity")
        self._program.set_per_dof(kept, var.v)
        yield
        self._program.set_per_dof(var.v, kept)

    def _let_forces_act(self) -> None:
        """Let barostats move the atoms. Undo what CMMotionRemover does, since it assumes Gaussian momenta."""
        program = self._program
        with self._keeping_velocities():
            if self._plan.tested:
                program.set_per_dof(var.x0, var.x)
            turns = self._plan.barostat_turns
            with program.repeat(sympy.Integer(turns)) if turns > 1 else nullcontext():
                program.update_context()
        if self._plan.tested:
            with program.when(sympy.Ne(program.sum(abs(let(var.x - var.x0))), 0)):
                program.set_global(var.stale, 1)

    def _let_forces_act_between_trajectories(self) -> None:
        """The same, but the velocities are set aside only once for all the steps of a call that move nothing."""
        program, kept = self._program, self._program.vector("the velocity", var.SCRATCH_VECTORS[0])
        with program.when(own.is_held <= 0):
            program.set_per_dof(kept, var.v)
        program.update_context()
        program.set_flag(own.is_held, ~var.UNDRIVEN & (own.to_come > 0))
        program.add_to(own.to_come, -1)
        with program.when(own.is_held <= 0):
            program.set_per_dof(var.v, kept)

    def _observe(self, is_due: Boolean) -> None:
        program, terms = self._program, self._terms
        program.set_flag(var.monitor, is_due)
        with program.when(var.MONITORED):
            program.set_per_dof(var.scale, var.kT)
            self._momenta.leave_tails()
            if any(shape.landscape.has_plateau for shape in [*terms.single.values(), *terms.joint.values()]):
                rate = program.vector("the rate of the positions")
                program.set_per_dof(rate, terms.rate(var.v))
                program.add_to(var.frozen, program.sum(terms.is_zero(rate)) / var.lanes)
            program.add_to(var.observed, 1)

    def _report_kinetic_energy(self) -> None:
        """OpenMM's kinetic-energy expression cannot look across components, so it is handed that part."""
        program, terms = self._program, self._terms
        energy = var.scale * terms.without_globals.component_energy(var.v)
        if terms.is_collective:
            joint = terms.joint_energy(let(var.v / terms.speed)) / 3 if terms.joint else terms.mode_excess() / var.lanes
            program.set_per_dof(program.vector("the rest of the kinetic energy", var.excess), var.kT * joint)
        program.set_kinetic_energy(energy + var.excess if terms.is_collective else energy)
