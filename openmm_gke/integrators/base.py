"""What both integrators share: their settings, their statistics and their step()."""

import warnings
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import openmm
import sympy
from openmm import unit

from .._arguments import BOLTZMANN, Amount, Array, integer, non_negative, one_of, positive, thermal_energy
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import check_integrable, checked_energy
from ..kinetic.layout import Layout
from ..programs import variables as var
from ..programs.geometry import FAILURES_BEFORE_PROJECTION
from ..programs.momentum import check_method
from ..programs.outline import outline
from ..programs.particles import Particles, assign_energy
from ..programs.plan import BETWEEN_CALLS, SPLITTINGS
from ..programs.rules.steps import listing, read_steps
from ..programs.step import StepWriter
from .binding import Binding, check_forces
from .description import REVISION, Description, check_format
from .momenta import true_temperature
from .statistics import AcceptanceWatch, Statistics, read_statistics
from .workarounds import accept_foreign_states, find_context

# An error in a constraint is an error in reversibility, so this is tighter than OpenMM's default.
_CONSTRAINT_TOLERANCE = 1e-6


class KineticIntegrator(openmm.CustomIntegrator):
    """All state lives in OpenMM's object, so states, checkpoints and copies carry it."""

    _TESTED: ClassVar[bool]

    # What Python adds is a cache or a courtesy, and a copy starts from these defaults.
    _given_system: openmm.System | None = None
    _binding: Binding | None = None
    _chosen: tuple[float, float] | None = None  # kT and friction, as last set through this object
    _temperature_changes = 0

    def __init__(
        self,
        temperature: Amount,
        frictionCoeff: Amount,
        stepSize: Amount,
        system: openmm.System,
        kineticEnergy: KineticEnergy | None = None,
        splitting: str = "FHF",
        momentumUpdate: str = "auto",
        substeps: int = 1,
    ) -> None:
        kT = thermal_energy(temperature)
        friction = non_negative("frictionCoeff", frictionCoeff, unit.picosecond**-1)
        super().__init__(positive("stepSize", stepSize, unit.picosecond))
        energy = Quadratic() if kineticEnergy is None else checked_energy("kineticEnergy", kineticEnergy)
        one_of("splitting", splitting, SPLITTINGS)
        substeps = integer("substeps", substeps)
        particles = Particles.of(system)
        check_forces(system)
        layout = assign_energy(energy, particles, warn=True)
        check_integrable(layout, kT)
        check_method("momentumUpdate", momentumUpdate, layout)
        description = Description(
            self._TESTED,
            energy,
            splitting,
            momentumUpdate,
            substeps,
            len(particles.masses),
            particles.digests(),
            REVISION,
            self._TESTED and particles.are_strongly_coupled,
        )
        StepWriter(description.plan, particles, layout, momentumUpdate, description.fingerprint).write(self)
        description.attach_to(self)
        self.setConstraintTolerance(_CONSTRAINT_TOLERANCE)
        self._given_system = system
        self._initialize(kT, friction, particles, layout)

    @cached_property
    def _description(self) -> Description:
        return Description.read(self)

    @cached_property
    def _watch(self) -> AcceptanceWatch:
        return AcceptanceWatch()

    @cached_property
    def _shapes(self) -> Layout:
        return self._description.kinetic_energy._layout(np.ones(self._description.n_particles))

    def _get(self, variable: sympy.Symbol) -> float:
        return float(self.getGlobalVariableByName(variable.name))

    def _set(self, variable: sympy.Symbol, value: float) -> None:
        self.setGlobalVariableByName(variable.name, value)

    def _fill(self, variable: sympy.Symbol, values: Array | float) -> None:
        array = np.broadcast_to(np.asarray(values, dtype=float), (self._description.n_particles, 3))
        if (array == array[0]).all():
            try:  # before a Context exists, one row stands for any number of particles
                self.setPerDofVariableByName(variable.name, array[:1].copy())
                return
            except openmm.OpenMMException:
                pass
        self.setPerDofVariableByName(variable.name, array.copy())

    def _initialize(self, kT: float, friction: float, particles: Particles, layout: Layout) -> None:
        start = {
            var.version: var.FORMAT_VERSION,
            var.fingerprint: self._description.fingerprint,
            var.kT: kT,
            var.friction: friction,
            var.stale: 1,
            var.failures: FAILURES_BEFORE_PROJECTION,
            var.level: 0.5,
        }
        for variable in var.GLOBALS:
            self._set(variable, start.get(variable, 0))
        self._chosen = (kT, friction)
        self._fill(var.scale, kT)
        self._fill(var.code, np.where(particles.constrained[:, None], -particles.reach()[:, None], layout.codes))
        if layout.modes:
            directions = layout.modes.directions
            for (_, variable), direction in zip(var.mode_variables(len(directions)), directions, strict=True):
                self._fill(variable, direction)

    def getTemperature(self) -> unit.Quantity:
        """Get the temperature of the heat bath."""
        return self._get(var.kT) / BOLTZMANN * unit.kelvin

    def setTemperature(self, temperature: Amount) -> None:
        """Set the temperature of the heat bath, in kelvin."""
        kT = thermal_energy(temperature)
        check_integrable(self._shapes, kT)
        if kT != self._get(var.kT) and any(shape.energy_scale for shape in self._shapes.special_shapes):
            self._temperature_changes += 1
            if self._temperature_changes == 3:
                warnings.warn(
                    "The temperature keeps changing while energy_scale is fixed. Tempering and replica "
                    "exchange rescale velocities by sqrt(T2/T1), which is exact only without energy_scale.",
                    stacklevel=2,
                )
        self._set(var.kT, kT)
        self._chosen = (kT, self._get(var.friction))
        if self._shapes.special_shapes:
            self._fill(var.scale, kT)

    def getFriction(self) -> unit.Quantity:
        """Get the friction coefficient."""
        return self._get(var.friction) / unit.picosecond

    def setFriction(self, frictionCoeff: Amount) -> None:
        """Set the friction coefficient, in 1/ps."""
        self._set(var.friction, non_negative("frictionCoeff", frictionCoeff, unit.picosecond**-1))
        self._chosen = (self._get(var.kT), self._get(var.friction))

    def setStepSize(self, stepSize: Amount) -> None:
        """Set the time that one step advances, in ps."""
        super().setStepSize(positive("stepSize", stepSize, unit.picosecond))

    def getKineticEnergy(self) -> KineticEnergy:
        """Get the kinetic energy function. `State.getKineticEnergy()` gives its current value."""
        return self._description.kinetic_energy

    def getSubsteps(self) -> int:
        """Get the number of force evaluations in each Hamiltonian move."""
        return self._description.substeps

    def getStatistics(self) -> Statistics:
        """Get the acceptance of both parts and the frozen fraction."""
        return read_statistics(self)

    def resetStatistics(self) -> None:
        """Start the statistics again from zero."""
        for counter in var.COUNTERS:
            self._set(counter, 0)
        self._watch.forget()

    def getProgram(self) -> str:
        """Get the program that OpenMM runs, one step on each line."""
        return listing(read_steps(self)).rstrip()

    def __str__(self) -> str:
        description, step_size = self._description, self.getStepSize().value_in_unit(unit.picosecond)
        lines = outline(description.plan, step_size, description.momentum_update, self._shapes)
        heading = f"One step of {type(self).__name__}, {step_size:g} ps at {self._get(var.kT) / BOLTZMANN:g} K:"
        return "\n".join([heading, *lines, "", repr(self), "", "The program that OpenMM runs:", self.getProgram()])

    def __repr__(self) -> str:
        description = self._description
        return (
            f"{type(self).__name__}({self._get(var.kT) / BOLTZMANN:g}, {self._get(var.friction):g}, "
            f"{self.getStepSize().value_in_unit(unit.picosecond):g}, system=..., "
            f"kineticEnergy={description.kinetic_energy!r}, splitting={description.splitting!r}, "
            f"momentumUpdate={description.momentum_update!r}, substeps={description.substeps})"
        )

    def __copy__(self) -> Self:
        # OpenMM's own copy would also duplicate the System and the link to the Context.
        duplicate: Any = openmm.XmlSerializer.clone(self)
        duplicate.__class__ = type(self)
        duplicate._given_system = self._given_system
        return duplicate

    def computeSystemTemperature(self) -> unit.Quantity:
        """Compute p·∇U/k per degree of freedom. StateDataReporter reports this as the temperature."""
        context, binding = self._bound()
        return true_temperature(context, binding.particles, binding.layout, self._get(var.kT)) * unit.kelvin

    def _bound(self) -> tuple[openmm.Context, Binding]:
        context = self._binding.context() if self._binding else None
        if self._binding and context:
            self._binding.refresh()
            return context, self._binding
        context = find_context(self)
        if context is None:
            raise ValueError("this integrator has no Context of its own; create a Simulation or a Context with it")
        self._binding = Binding(context, self._description, self._given_system)
        return context, self._binding

    def _recover_from_loading(self, binding: Binding) -> None:
        """Loading a state or a checkpoint overwrites every variable, even if it is another integrator's."""
        version, loaded = self._get(var.version), (self._get(var.kT), self._get(var.friction))
        is_ours = version.is_integer() and 1 <= version < 1000
        if is_ours:
            check_format(version, "state")
        if self._chosen and (not is_ours or self._get(var.fingerprint) != self._description.fingerprint):
            self._initialize(*self._chosen, binding.particles, binding.layout)
        elif self._get(var.fingerprint) != self._description.fingerprint:
            self._initialize(*loaded, binding.particles, binding.layout)
        elif self._chosen and loaded != self._chosen:
            warnings.warn(
                f"The loaded state has set the integrator to its own {self.getTemperature()} and "
                f"{self.getFriction()}. To use other values, call setTemperature() and setFriction() after loading.",
                stacklevel=3,
            )
        self._chosen = (self._get(var.kT), self._get(var.friction))

    def step(self, steps: int) -> None:
        """Advance the simulation by `steps` steps."""
        steps = integer("steps", steps, minimum=0)
        context, binding = self._bound()
        self._recover_from_loading(binding)
        watches_box = binding.is_periodic and not (self._TESTED and self._description.revision == REVISION)
        if watches_box:
            binding.box.discard_forces_of_another_box(context)
        plan = self._description.plan
        calls = plan.calls_per_step(binding.on_host)
        if plan.virtual_sites:
            context.computeVirtualSites()
        step_size = self.getStepSize().value_in_unit(unit.picosecond)
        self._set(var.on_host, binding.on_host)
        try:
            self._set(var.driver, binding.trust)
            while steps:
                chunk = min(steps, self._watch.steps_left)
                self._watch.before_steps(self)
                self._advance(context, chunk, calls, step_size)
                self._watch.after_steps(self, chunk)
                steps -= chunk
            if watches_box and binding.trust != var.Trust.NOTHING_TO_UPDATE:
                binding.box.note(context)
        finally:
            for variable, value in BETWEEN_CALLS.items():
                self._set(variable, value)

    def _advance(self, context: openmm.Context, steps: int, calls: int, step_size: float) -> None:
        time, count = context.getTime().value_in_unit(unit.picosecond), context.getStepCount()
        try:
            super().step(steps * calls)
        finally:
            # The clock counts calls, and on CPU it also ignores a change of the step size.
            taken = (context.getStepCount() - count) // calls
            context.setStepCount(count + taken)
            context.setTime(time + taken * step_size)


accept_foreign_states(KineticIntegrator)
