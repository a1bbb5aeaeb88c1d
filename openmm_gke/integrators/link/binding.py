"""One of our integrators in one Context."""

import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
import openmm
from openmm import unit
from sympy import Symbol

from ..._arguments import BOLTZMANN, Amount, finite
from ..._platforms import CPU_PRECISION
from ..._warnings import Warned, warn
from ...forces.groups import check_groups_in_context
from ...forces.kinds import ForceBehaviour, barostats_of, check_forces
from ...jumps import Jumps
from ...kinetic.layout import Layout
from ...programs import variables as var
from ...programs.particles import Particles, assign_energy
from ...programs.refusals import ANDERSEN_THERMOSTAT, JUMPS_WITHOUT_PYTHON
from .description import Description
from .jump_memory import JumpMemory
from .jumping_system import JumpingSystem
from .precision import LOSES_DIGITS, is_single, make_tolerance_reachable
from .stored_variables import StoredVariables
from .velocities import GivenVelocities, Momenta

# What another integrator's state or checkpoint must not change.
_KEPT = {
    *var.SETTINGS, *var.COUNTERS, *var.TUNING, var.n_components, var.tests_per_update, var.neal_uniform, var.interval,
    var.steps_to_wait, var.n_drifts, var.tuned_time,
}  # fmt: skip


@dataclass(frozen=True)
class CheckedSystem:
    """The Context's System, checked against the program."""

    particles: Particles
    layout: Layout
    forces: ForceBehaviour
    jumping: JumpingSystem | None


@dataclass(frozen=True)
class GivenSystem:
    """The System that an integrator was built from, and its particles at that time."""

    system: openmm.System
    particles: Particles


class Binding:
    """The link from an integrator to its Context, and what Python knows about the pair.

    `given` is passed if the Context's System is the very object that the integrator was built from.
    """

    def __init__(self, context: openmm.Context, integrator: openmm.CustomIntegrator, given: GivenSystem | None) -> None:
        self._context = weakref.ref(context)
        self.integrator = integrator
        self.on_cpu = context.getPlatform().getName() in CPU_PRECISION
        self.velocities = GivenVelocities()
        self.has_loaded_settings = False
        self.tuning: dict[Symbol, float] | None = None
        """The warm-up's state after the latest trajectory."""
        self.wrapped_box: unit.Quantity | None = None
        """The box when a GPU was last made to wrap its molecules."""
        self.has_moved_into_nan = False
        """Whether a barostat has ever accepted a move whose energy is NaN."""
        self._is_single, self._warned = is_single(context), Warned()
        self._simulated: CheckedSystem | None = None
        self._accepted = given.particles if given else None

    @property
    def context(self) -> openmm.Context:
        return self._context()

    @cached_property
    def description(self) -> Description:
        return getattr(self.integrator, "_description", None) or Description.read(self.integrator)

    @cached_property
    def variables(self) -> StoredVariables:
        return StoredVariables(self.integrator, self.description)

    @property
    def momenta(self) -> Momenta:
        return Momenta(self.context, self.integrator, self.simulated.particles, self.simulated.layout)

    @property
    def simulated(self) -> CheckedSystem:
        """The Context's System, checked at its first use and after each reinitialize()."""
        if self._simulated is None:
            system = self.context.getSystem()
            check_forces(system)
            self.check_groups()
            particles = Particles.of(system)
            self._check_particles(particles)
            jumps, plan = self.description.jumps, self.description.plan
            jumping = JumpingSystem.of(system, particles, jumps, plan) if jumps else None
            self._simulated = CheckedSystem(particles, self._layout(particles), ForceBehaviour.of(system), jumping)
        return self._simulated

    @property
    def jumping(self) -> JumpingSystem:
        """What jumps know of the System. Only an integrator with jumps has this."""
        return cast(JumpingSystem, self.simulated.jumping)

    @cached_property
    def jump_memory(self) -> JumpMemory:
        """What they have learnt. Only an integrator with jumps has this."""
        return JumpMemory(self.integrator, cast(Jumps, self.description.jumps))

    @property
    def step_size(self) -> float:
        """In ps."""
        return float(self.integrator.getStepSize().value_in_unit(unit.picosecond))

    @property
    def longest_trajectory(self) -> int:
        """The most steps in one of ExactLangevinIntegrator. Jumps that pay shorten the default."""
        strategy = self.jump_memory.strategy if self.description.jumps else None
        return self.variables.longest_trajectory(self.step_size, strategy.spacing if strategy else None)

    @contextmanager
    def without_corrections(self) -> Iterator[None]:
        """Leave the corrections out of the enclosed steps, for the program and for barostats."""
        integrated = self.integrator.getIntegrationForceGroups()
        # A `finally` block would not do, since Ctrl-C can arrive inside it.
        try:
            self._integrate(integrated & ~sum(1 << group for group in self.description.plan.corrections))
            yield
            self._integrate(integrated)
        except BaseException:
            self._integrate(integrated)
            raise

    def _integrate(self, mask: int) -> None:
        if self.description.plan.corrections:
            groups = {group for group in range(32) if mask >> group & 1}
            # The base class's method does not reinitialize. A program with groups reads the mask from its variable.
            openmm.Integrator.setIntegrationForceGroups(self.integrator, groups)
            self.variables.copy_integration_groups()
            self.variables[var.is_stale] = 1

    def remember_tuning(self) -> None:
        """Keep the warm-up's state, in case a library rewrites the variables."""
        self.tuning = self.variables.read_tuning()

    def forget_system(self) -> None:
        """Have the System checked again."""
        self._simulated = None

    def _layout(self, particles: Particles) -> Layout:
        return assign_energy(self.description.kinetic_energy, particles)

    def _check_particles(self, particles: Particles) -> None:
        """Refuse a System that differs from the program's in a way that matters."""
        description, known = self.description, self._accepted
        differing = [name for name, digest in particles.digests().items() if digest != description.system[name]]
        # Only modes hold masses. All else reads them and the lengths of constraints from the Context.
        may_differ: set[str] = set()
        if known and "number of particles" not in differing:
            # A frozen atom's constraints are void, and no step touches it.
            has_same_roles = np.array_equal(known.constrained & (particles.masses > 0), particles.constrained)
            may_differ = {"masses", "constraints"} if has_same_roles else {"masses"}
        if differing and (not may_differ.issuperset(differing) or self._layout(particles).modes):
            parts = differing[:1] if "number of particles" in differing else differing
            raise ValueError(
                f"the Context's System differs in its {' and '.join(parts)} from the system= that the integrator was "
                "given; create the integrator from the System that is simulated, after the last change to it"
            )
        self._accepted = particles
        if reason := description.weakness_of_test(particles, self.on_cpu):
            warn(f"{reason}. Create the integrator anew, and load a state to continue.")

    def check_new_context(self) -> None:
        """Refuse or adapt what can be seen as soon as a Context exists.

        openmmtools takes a plain CustomIntegrator for one with no thermostat, adds one, and sets only that.
        """
        has_thermostat = var.andersen_temperature.name in self.context.getParameters()
        if has_thermostat and not hasattr(self.integrator, "setTemperature"):
            raise ValueError(ANDERSEN_THERMOSTAT)
        if self.description.jumps and self.context.getIntegrator() is not self.integrator:
            raise ValueError(JUMPS_WITHOUT_PYTHON)
        if self.description.jumps:
            self.jump_memory.start_random_numbers()  # so that even the first checkpoint holds them
        self.check_groups()
        self.adapt_to_precision()

    @property
    def loses_digits(self) -> bool:
        """Whether barostats or jumps unwrap molecules, whose positions single precision then rounds too coarsely."""
        jumping = self.simulated.jumping
        return self._is_single and (self.simulated.forces.has_barostat or bool(jumping and jumping.is_periodic))

    @property
    def checks_volume_moves(self) -> bool:
        """Whether Python looks at each move of a barostat, since a Force may fail in it."""
        forces = self.simulated.forces
        return forces.has_barostat and (forces.may_raise or self.has_moved_into_nan)

    def adapt_to_precision(self) -> None:
        """In single precision, loosen the constraint tolerance, and warn of what a barostat costs."""
        if not self._is_single:
            return
        if self.description.bears_a_loose_tolerance:
            make_tolerance_reachable(self.integrator)
        with_python = self.context.getIntegrator() is self.integrator
        system = self.context.getSystem()
        is_unwrapped = barostats_of(system) or (self.description.jumps and system.usesPeriodicBoundaryConditions())
        if is_unwrapped and self.description.plan.suffers_from_rounding(with_python):
            self._warned.once("digits", LOSES_DIGITS)

    def check_groups(self) -> None:
        """Check the force groups against the System, and tell the program which are integrated."""
        integrated = self.integrator.getIntegrationForceGroups()
        check_groups_in_context(self.description.plan.groups, self.context.getSystem(), integrated)
        self.variables.copy_integration_groups()

    @contextmanager
    def loading(self, has_velocities: bool, has_variables: bool, is_checkpoint: bool) -> Iterator[None]:
        """Keep the settings and statistics unless the enclosed load brings this integrator's own."""
        before, is_same_integrator = self.variables.read_all(), False
        jump_memory = self.jump_memory if self.description.jumps and has_variables else None
        try:
            yield
            self.variables.check_format()
            is_same_integrator = has_variables and self.variables.are_from_this_integrator()
        finally:
            self.wrapped_box = None
            if is_same_integrator:
                self.tuning = None
                if self.variables[var.kT] != before[var.kT] and self.description.shapes.special_shapes:
                    self.variables.fill(var.kT_per_dof, self.variables[var.kT])  # a replica's light State lacks it
                self.has_loaded_settings |= any(self.variables[name] != before[name] for name in var.SETTINGS)
                if has_velocities and self.variables[var.n_components]:  # they come from this integrator's own steps
                    self.velocities.note_drawn()
            elif has_velocities:
                self.velocities.note_replaced()
            if has_variables and not is_same_integrator:
                kept = {name: value for name, value in before.items() if name in _KEPT}
                self.variables.start(kept, self.simulated.particles, self.simulated.layout)
                self.velocities.note_new_start()
            if jump_memory:
                jump_memory.note_load(is_same_integrator, is_checkpoint)
            self.variables.copy_integration_groups()

    def correct_gaussian_velocities(self, temperature: Amount) -> None:
        """Redraw the momenta whose law at `temperature` is not the Gaussian."""
        kT = BOLTZMANN * finite("temperature", temperature, unit.kelvin)
        if self.description.shapes.special_shapes and kT > 0:
            self.momenta.redraw_special(kT)
            self.velocities.note_drawn()
