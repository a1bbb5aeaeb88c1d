"""The Context that an integrator runs in: finding it, and checking that its System suits the program."""

import weakref

import openmm

from ..kinetic.layout import Layout
from ..programs.particles import Particles, assign_energy
from ..programs.variables import Trust
from .description import Description
from .workarounds import BoxWatch, is_same_object

_HOST_PLATFORMS = ("CPU", "Reference")


def check_forces(system: openmm.System) -> None:
    for force in system.getForces():
        if isinstance(force, openmm.AndersenThermostat):
            raise ValueError(
                "system has an AndersenThermostat, which draws Gaussian velocities; remove it, since this "
                "integrator is a thermostat itself"
            )
        if isinstance(force, openmm.DrudeForce):
            raise ValueError(
                "system has Drude particles, which need a cold thermostat of their own; "
                "use openmm.DrudeLangevinIntegrator, or a force field without them"
            )


def _trust(system: openmm.System) -> Trust:
    """Return what the program may assume about the Forces during one call of step()."""
    forces = system.getForces()
    # A plugin's Force may move atoms or change its own energy at any step.
    if any(type(force) is openmm.Force or not type(force).__module__.startswith("openmm.") for force in forces):
        return Trust.DRIVEN
    if any("Barostat" in type(force).__name__ for force in forces):
        return Trust.FORCES_CONSTANT
    return Trust.NOTHING_TO_UPDATE


class Binding:
    """An integrator's view of its Context. `given` is the System it was built from, where still known."""

    def __init__(self, context: openmm.Context, description: Description, given: openmm.System | None) -> None:
        self.context = weakref.ref(context)
        self.on_host = context.getPlatform().getName() in _HOST_PLATFORMS
        self._description = description
        self._system = context.getSystem()
        self._is_given_system = given is not None and is_same_object(self._system, given)
        self._outline: tuple[object, ...] = ()
        self.box = BoxWatch()
        self.refresh()

    def refresh(self) -> None:
        """Check the System again if it has changed, as it may before a reinitialize()."""
        system = self._system
        outline = (system.getNumParticles(), system.getNumConstraints(), *map(type, system.getForces()))
        if outline == self._outline:
            return
        check_forces(system)
        self.particles = Particles.of(system)
        differing = [
            name for name, digest in self.particles.digests().items() if digest != self._description.system[name]
        ]
        # Only modes hold masses. All else reads them from the Context, so they may change.
        if differing == ["masses"] and self._is_given_system and not self._layout().modes:
            differing = []
        if differing:
            raise ValueError(
                f"the Context's System differs in its {differing[0]} from the system= that the integrator was "
                "given; create the integrator from the System that is simulated, after the last change to it"
            )
        self.layout = self._layout()
        self.trust = _trust(system)
        self.is_periodic = system.usesPeriodicBoundaryConditions()
        self._outline = outline

    def _layout(self) -> Layout:
        return assign_energy(self._description.kinetic_energy, self.particles)
