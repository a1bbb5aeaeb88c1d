"""What all integrators share: their settings and their statistics."""

import weakref
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import openmm
import sympy
from openmm import unit

from .._arguments import BOLTZMANN, Amount, also_named, non_negative, positive, thermal_energy
from .._warnings import warn
from ..forces.kinds import check_forces
from ..jumps import Jumps
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import check_integrable, checked_energy
from ..kinetic.layout import Layout
from ..programs import variables as var
from ..programs.acceptance import Acceptance
from ..programs.momentum import check_method
from ..programs.particles import Particles, assign_energy
from ..programs.plan import Plan
from ..programs.rules.steps import listing, read_steps
from ..programs.writer import Writer
from .link.binding import Binding, GivenSystem
from .link.description import Description
from .link.jump_memory import JumpMemory
from .link.precision import CONSTRAINT_TOLERANCE
from .link.stored_variables import StoredVariables
from .patches import check_patches
from .patches.contexts import binding_of
from .statistics import JumpCounts, Statistics, read_statistics

_CHANGES_OF_TEMPERING = 3  # fewer changes of the temperature are more likely a heating protocol


class KineticIntegrator(openmm.CustomIntegrator):
    """The base of the integrators. All state lives in OpenMM's object, so states, checkpoints and copies carry it.

    Each public class names its plan, its test and its writer. Those hold all that differs between the programs.
    """

    _PLAN: ClassVar[type[Plan]]
    _TEST: ClassVar[type[Acceptance]]
    _WRITER: ClassVar[type[Writer]]

    # What Python adds is a cache or a courtesy, and a copy starts from these defaults.
    _given: GivenSystem | None = None
    _binding: weakref.ref[Binding] | None = None
    _latest_jump_memory: JumpMemory | None = None  # OpenMM cannot read per-DOF variables once the Context has gone
    _temperature_changes = 0

    @staticmethod
    def _energy_or_default(energy: KineticEnergy | None) -> KineticEnergy:
        return Quadratic() if energy is None else checked_energy("kineticEnergy", energy)

    @classmethod
    def _from_description(cls, description: Description, system: openmm.System, *settings: Amount) -> Self:
        """Return a new integrator. `settings` are the temperature, the friction and the step size."""
        integrator = cls.__new__(cls)
        integrator._build(description, system, *settings)
        return integrator

    def _build(
        self, description: Description, system: openmm.System, temperature: Amount, friction: Amount, step_size: Amount
    ) -> None:
        """Make this the integrator that `description` describes, with the program of this release."""
        check_patches()
        kT = thermal_energy(temperature)
        friction = non_negative("frictionCoeff", friction, unit.picosecond**-1)
        super().__init__(positive("stepSize", step_size, unit.picosecond))
        particles, method = Particles.of(system), description.momentum_update
        check_forces(system)
        layout = assign_energy(description.kinetic_energy, particles, announce=True)
        check_integrable(layout.special_shapes, kT)
        check_method("momentumUpdate", method, layout)
        description = description.for_this_release(particles)
        self._write_program(description, particles, layout)
        description.attach_to(self)
        self.setConstraintTolerance(CONSTRAINT_TOLERANCE)
        self._given = GivenSystem(system, particles)
        self._variables.start({var.kT: kT, var.friction: friction}, particles, layout)

    def _write_program(self, description: Description, particles: Particles, layout: Layout) -> None:
        arguments = (particles, layout, description.momentum_update, description.fingerprint)
        self._WRITER(description.plan, self._TEST, *arguments).write().emit(self)

    @cached_property
    def _description(self) -> Description:
        return Description.read(self)

    @property
    def _variables(self) -> StoredVariables:
        return StoredVariables(self, self._description)

    @property
    def _step_size(self) -> float:
        return float(self.getStepSize().value_in_unit(unit.picosecond))

    def _bound(self) -> Binding | None:
        """Return the link to this integrator's Context, if it has one."""
        binding = self._binding() if self._binding else None
        if binding is None and (binding := binding_of(self)):
            self._binding = weakref.ref(binding)
            self._latest_jump_memory = binding.jump_memory if self._description.jumps else None
        return binding

    def _required_binding(self) -> Binding:
        check_patches()
        binding = self._bound()
        if binding is None or binding.integrator is not self:
            raise ValueError("this integrator has no Context of its own; create a Simulation or a Context with it")
        return binding

    def _choose(self, setting: sympy.Symbol, value: float) -> None:
        """Set the temperature or the friction at the script's wish, so that a loaded value draws no warning."""
        self._variables[setting] = value
        if binding := self._bound():
            binding.has_loaded_settings = False

    def getTemperature(self) -> unit.Quantity:
        """Return the temperature of the heat bath, in kelvin."""
        return self._variables[var.kT] / BOLTZMANN * unit.kelvin

    @also_named(temp="temperature")
    def setTemperature(self, temperature: Amount) -> None:
        """Set the temperature of the heat bath.

        Parameters
        ----------
        temperature
            In kelvin.
        """
        kT = thermal_energy(temperature)
        check_integrable(self._description.shapes.special_shapes, kT)
        shapes = self._description.shapes.special_shapes
        if kT != self._variables[var.kT] and any(shape.energy_scale for shape in shapes):
            self._temperature_changes += 1
            if self._temperature_changes == _CHANGES_OF_TEMPERING:
                warn(
                    "The temperature keeps changing while energy_scale is fixed. Tempering and replica "
                    "exchange rescale velocities by sqrt(T2/T1), which is exact only without energy_scale."
                )
        self._choose(var.kT, kT)
        if shapes:
            self._variables.fill(var.kT_per_dof, kT)

    def getFriction(self) -> unit.Quantity:
        """Return the friction coefficient, in 1/ps."""
        return self._variables[var.friction] / unit.picosecond

    @also_named(coeff="frictionCoeff")
    def setFriction(self, frictionCoeff: Amount) -> None:
        """Set the friction coefficient.

        Parameters
        ----------
        frictionCoeff
            In 1/ps.
        """
        self._choose(var.friction, non_negative("frictionCoeff", frictionCoeff, unit.picosecond**-1))

    @also_named(size="stepSize")
    def setStepSize(self, stepSize: Amount) -> None:
        """Set the time that one step advances.

        Parameters
        ----------
        stepSize
            In ps.
        """
        super().setStepSize(positive("stepSize", stepSize, unit.picosecond))

    def getKineticEnergy(self) -> KineticEnergy:
        """Return the kinetic energy function. `State.getKineticEnergy()` gives its current value."""
        return self._description.kinetic_energy

    def getGroups(self) -> list[tuple[int, int]] | None:
        """Return pairs of a force group and its evaluations, from the slowest on, or None if there are none."""
        return [(group, count) for group, count in self._description.plan.groups] or None

    def getJumps(self) -> Jumps | None:
        """Return the `Jumps` with the bonds that this integrator turns, or None if it has none."""
        return self._description.jumps

    def _jump_memory(self) -> JumpMemory | None:
        if not (jumps := self._description.jumps):
            return None
        binding = self._bound()
        return binding.jump_memory if binding else self._latest_jump_memory or JumpMemory(self, jumps)

    def getStatistics(self) -> Statistics:
        """Return the `Statistics`: the acceptance of both parts, the frozen fraction, and the jumps of each bond."""
        jumps, memory = self._description.jumps, self._jump_memory()
        if not (jumps and memory):
            return read_statistics(self)
        rows = zip(jumps.bonds, jumps._rotors, memory.counts.tolist(), strict=True)
        return replace(read_statistics(self), jumps=tuple(JumpCounts(b, rotor.label, *n) for b, rotor, n in rows))

    def resetStatistics(self) -> None:
        """Start the statistics again from zero."""
        self._variables.update(dict.fromkeys(var.COUNTERS, 0))
        if memory := self._jump_memory():
            memory.reset_counts()

    def getProgram(self) -> str:
        """Return the program that OpenMM runs, one step on each line."""
        return listing(read_steps(self)).rstrip()

    def _outline(self) -> list[str]:
        """Return one step in words."""
        raise NotImplementedError

    def _scheme_arguments(self) -> str:
        """Return the part of `repr` that only this class has."""
        return ""

    def __str__(self) -> str:
        lines, step_size = self._outline(), self._step_size
        if jumps := self.getJumps():
            lines.append(f"Between proposals, Python tries jumps of {len(jumps.bonds)} bonds, each with a test")
        heading = f"One step of {type(self).__name__}, {step_size:g} ps at {self._variables[var.kT] / BOLTZMANN:g} K:"
        return "\n".join([heading, *lines, "", repr(self), "", "The program that OpenMM runs:", self.getProgram()])

    def __repr__(self) -> str:
        rest = self._scheme_arguments() + (f", groups={self.getGroups()}" if self.getGroups() else "")
        rest += f", jumps={self.getJumps()!r}" if self.getJumps() else ""
        return (
            f"{type(self).__name__}({self._variables[var.kT] / BOLTZMANN:g}, {self._variables[var.friction]:g}, "
            f"{self._step_size:g}, system=..., kineticEnergy={self.getKineticEnergy()!r}{rest})"
        )

    def __copy__(self) -> Self:
        # OpenMM's own copy would also duplicate the System and the link to the Context.
        duplicate: Any = openmm.XmlSerializer.clone(self)
        duplicate.__class__ = type(self)
        duplicate._given = self._given
        return duplicate

    def computeSystemTemperature(self) -> unit.Quantity:
        """Return p·∇U/k per degree of freedom, in kelvin. StateDataReporter reports this as the temperature."""
        return self._required_binding().momenta.temperature(self._variables[var.kT]) * unit.kelvin
