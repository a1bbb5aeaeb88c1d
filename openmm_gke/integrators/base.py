"""What all integrators share: their settings, their statistics and their step()."""

import weakref
from functools import cached_property
from typing import Any, ClassVar, Self

import openmm
import sympy
from openmm import unit

from .._arguments import BOLTZMANN, Amount, also_named, integer, non_negative, one_of, positive, thermal_energy
from .._warnings import warn
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import check_integrable, checked_energy
from ..programs import variables as var
from ..programs.exact_step import ExactStepWriter
from ..programs.levels import Groups
from ..programs.momentum import check_method
from ..programs.outline import outline
from ..programs.particles import Particles, assign_energy, checked_system
from ..programs.plan import SPLITTINGS
from ..programs.rules.steps import listing, read_steps
from ..programs.step import StepWriter
from .binding import Binding, Given
from .description import Description
from .driver import advance, run_steps
from .forces import check_forces
from .groups import checked_groups
from .precision import CONSTRAINT_TOLERANCE
from .statistics import Statistics, read_statistics
from .stored_variables import StoredVariables
from .watch import AcceptanceWatch
from .workarounds import binding_of


class KineticIntegrator(openmm.CustomIntegrator):
    """All state lives in OpenMM's object, so states, checkpoints and copies carry it."""

    _TESTED: ClassVar[bool]

    # What Python adds is a cache or a courtesy, and a copy starts from these defaults.
    _given: Given | None = None
    _binding: weakref.ref[Binding] | None = None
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
        groups: Groups | None = None,
    ) -> None:
        one_of("splitting", splitting, SPLITTINGS)
        substeps = integer("substeps", substeps)
        description = self._describe(system, kineticEnergy, splitting, momentumUpdate, substeps, groups)
        self._build(description, system, temperature, frictionCoeff, stepSize)

    def _describe(
        self,
        system: openmm.System,
        kineticEnergy: KineticEnergy | None,
        splitting: str,
        momentumUpdate: str,
        substeps: int,
        groups: Groups | None,
    ) -> Description:
        """Describe the arguments. `_build` adds what depends on the System's particles."""
        energy = Quadratic() if kineticEnergy is None else checked_energy("kineticEnergy", kineticEnergy)
        pairs = checked_groups(groups, checked_system(system))
        return Description(self._TESTED, energy, splitting, momentumUpdate, substeps, groups=pairs)

    def _build(
        self,
        description: Description,
        system: openmm.System,
        temperature: Amount,
        frictionCoeff: Amount,
        stepSize: Amount,
    ) -> None:
        """Make this the integrator that `description` describes, with the program of this release."""
        kT = thermal_energy(temperature)
        friction = non_negative("frictionCoeff", frictionCoeff, unit.picosecond**-1)
        super().__init__(positive("stepSize", stepSize, unit.picosecond))
        particles, method = Particles.of(system), description.momentum_update
        check_forces(system)
        layout = assign_energy(description.kinetic_energy, particles, announce=True)
        check_integrable(layout.special_shapes, kT)
        check_method("momentumUpdate", method, layout)
        description = description.for_this_release(particles)
        writer = ExactStepWriter if description.plan.tunes_itself else StepWriter
        writer(description.plan, particles, layout, method, description.fingerprint).write(self)
        description.attach_to(self)
        self.setConstraintTolerance(CONSTRAINT_TOLERANCE)
        self._given = Given(system, particles)
        self._variables.start({var.kT: kT, var.friction: friction}, particles, layout)

    @cached_property
    def _description(self) -> Description:
        return Description.read(self)

    @cached_property
    def _watch(self) -> AcceptanceWatch:
        return AcceptanceWatch(self._description)

    @property
    def _variables(self) -> StoredVariables:
        return StoredVariables(self, self._description)

    @property
    def _step_size(self) -> float:
        return float(self.getStepSize().value_in_unit(unit.picosecond))

    def _bound(self) -> Binding | None:
        binding = self._binding() if self._binding else None
        if binding is None and (binding := binding_of(self)):
            self._binding = weakref.ref(binding)
        return binding

    def _own_binding(self) -> Binding:
        binding = self._bound()
        if binding is None or binding.integrator is not self:
            raise ValueError("this integrator has no Context of its own; create a Simulation or a Context with it")
        return binding

    def _choose(self, setting: sympy.Symbol, value: float) -> None:
        self._variables[setting] = value
        if binding := self._bound():
            binding.has_loaded_settings = False

    def getTemperature(self) -> unit.Quantity:
        """Get the temperature of the heat bath."""
        return self._variables[var.kT] / BOLTZMANN * unit.kelvin

    @also_named(temp="temperature")
    def setTemperature(self, temperature: Amount) -> None:
        """Set the temperature of the heat bath, in kelvin."""
        kT = thermal_energy(temperature)
        check_integrable(self._description.shapes.special_shapes, kT)
        if kT != self._variables[var.kT] and any(
            shape.energy_scale for shape in self._description.shapes.special_shapes
        ):
            self._temperature_changes += 1
            if self._temperature_changes == 3:
                warn(
                    "The temperature keeps changing while energy_scale is fixed. Tempering and replica "
                    "exchange rescale velocities by sqrt(T2/T1), which is exact only without energy_scale."
                )
        self._choose(var.kT, kT)
        if self._description.shapes.special_shapes:
            self._variables.fill(var.scale, kT)

    def getFriction(self) -> unit.Quantity:
        """Get the friction coefficient."""
        return self._variables[var.friction] / unit.picosecond

    @also_named(coeff="frictionCoeff")
    def setFriction(self, frictionCoeff: Amount) -> None:
        """Set the friction coefficient, in 1/ps."""
        self._choose(var.friction, non_negative("frictionCoeff", frictionCoeff, unit.picosecond**-1))

    @also_named(size="stepSize")
    def setStepSize(self, stepSize: Amount) -> None:
        """Set the time that one step advances, in ps."""
        super().setStepSize(positive("stepSize", stepSize, unit.picosecond))

    def getKineticEnergy(self) -> KineticEnergy:
        """Get the kinetic energy function. `State.getKineticEnergy()` gives its current value."""
        return self._description.kinetic_energy

    def getSubsteps(self) -> int:
        """Get the number of force evaluations in each Hamiltonian move. With groups, it multiplies their counts."""
        return self._description.substeps

    def getGroups(self) -> list[tuple[int, int]] | None:
        """Get the force groups and their evaluations, from the slowest on, or None without multiple time steps."""
        return [(group, count) for group, count in self._description.groups] or None

    def _groups_argument(self) -> str:
        return f", groups={self.getGroups()}" if self._description.groups else ""

    def getStatistics(self) -> Statistics:
        """Get the acceptance of both parts and the frozen fraction."""
        return read_statistics(self)

    def resetStatistics(self) -> None:
        """Start the statistics again from zero."""
        self._variables.update(dict.fromkeys(var.COUNTERS, 0))
        self._watch.forget()

    def getProgram(self) -> str:
        """Get the program that OpenMM runs, one step on each line."""
        return listing(read_steps(self)).rstrip()

    def _outline(self) -> list[str]:
        description = self._description
        return outline(description.plan, self._step_size, description.momentum_update, description.shapes)

    def __str__(self) -> str:
        lines, step_size = self._outline(), self._step_size
        heading = f"One step of {type(self).__name__}, {step_size:g} ps at {self._variables[var.kT] / BOLTZMANN:g} K:"
        return "\n".join([heading, *lines, "", repr(self), "", "The program that OpenMM runs:", self.getProgram()])

    def __repr__(self) -> str:
        description = self._description
        return (
            f"{type(self).__name__}({self._variables[var.kT] / BOLTZMANN:g}, {self._variables[var.friction]:g}, "
            f"{self._step_size:g}, system=..., "
            f"kineticEnergy={description.kinetic_energy!r}, splitting={description.splitting!r}, "
            f"momentumUpdate={description.momentum_update!r}, substeps={description.substeps}{self._groups_argument()})"
        )

    def __copy__(self) -> Self:
        # OpenMM's own copy would also duplicate the System and the link to the Context.
        duplicate: Any = openmm.XmlSerializer.clone(self)
        duplicate.__class__ = type(self)
        duplicate._given = self._given
        return duplicate

    def computeSystemTemperature(self) -> unit.Quantity:
        """Compute p·∇U/k per degree of freedom. StateDataReporter reports this as the temperature."""
        return self._own_binding().momenta.temperature(self._variables[var.kT]) * unit.kelvin

    def step(self, steps: int) -> None:
        """Advance the simulation by `steps` steps."""
        steps, binding = integer("steps", steps, minimum=0), self._own_binding()
        run_steps(binding, steps, lambda left: advance(binding, left, self._watch))
