"""The Context that an integrator runs in: finding it, and checking that its System suits the program."""

import gc
import weakref

import openmm

from ..kinetic.layout import Layout
from . import variables as var
from .description import Description
from .particles import Particles, assign_energy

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


def _trust(system: openmm.System) -> int:
    """Return what the program may assume about the Forces during one call of step()."""
    forces = system.getForces()
    # A plugin's Force may move atoms or change its own energy at any step.
    if any(type(force) is openmm.Force or not type(force).__module__.startswith("openmm.") for force in forces):
        return var.DRIVEN
    if any("Barostat" in type(force).__name__ for force in forces):
        return var.FORCES_CONSTANT
    return var.NOTHING_TO_UPDATE


def find_context(integrator: openmm.Integrator) -> openmm.Context | None:
    """OpenMM gives an integrator no way to its Context, but the Context refers to the integrator."""
    for holder in gc.get_objects():
        if issubclass(type(holder), openmm.Context) and vars(holder).get("_integrator") is integrator:
            return holder
    return None


class Binding:
    """An integrator's view of its Context. `given` is the System it was built from, where still known."""

    def __init__(self, context: openmm.Context, description: Description, given: openmm.System | None) -> None:
        self.context = weakref.ref(context)
        self.on_host = context.getPlatform().getName() in _HOST_PLATFORMS
        self._description = description
        self._system = vars(context).get("_system") or context.getSystem()
        self._is_given_system = self._system is given
        self._outline: tuple[object, ...] = ()
        self._box: object = None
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
        self._is_periodic = system.usesPeriodicBoundaryConditions()
        self._outline = outline

    def discard_forces_of_another_box(self, context: openmm.Context) -> None:
        """OpenMM keeps its forces and energy through setPeriodicBoxVectors, but not through setVelocities."""
        known = self._box
        self.note_box(context)
        if self._box != known:
            context.setVelocities(context.getState(velocities=True).getVelocities(asNumpy=True))

    def note_box(self, context: openmm.Context) -> None:
        if self._is_periodic:
            self._box = context.getState().getPeriodicBoxVectors()._value

    def _layout(self) -> Layout:
        return assign_energy(self._description.kinetic_energy, self.particles)
