"""Let a State from another kind of integrator load into a Context that has one of ours.

A CustomIntegrator refuses the empty integrator section that `saveState` writes for, say,
LangevinMiddleIntegrator, and OpenMM offers no hook. So `Context.setState` is wrapped. The wrapper
acts only after the original has failed, and only for this library's integrators.
"""

import functools
import gc
from xml.etree import ElementTree

import openmm


def accept_foreign_states(integrator_class: type) -> None:
    original = openmm.Context.setState

    @functools.wraps(original)
    def setState(self: openmm.Context, state: openmm.State) -> None:
        try:
            original(self, state)
        except openmm.OpenMMException:
            if not isinstance(self.getIntegrator(), integrator_class):
                raise
            original(self, _without_integrator(state))

    openmm.Context.setState = setState


def _without_integrator(state: openmm.State) -> openmm.State:
    root = ElementTree.fromstring(openmm.XmlSerializer.serialize(state))
    for section in root.findall("IntegratorParameters"):
        root.remove(section)
    return openmm.XmlSerializer.deserialize(ElementTree.tostring(root, encoding="unicode"))


def find_context(integrator: openmm.Integrator) -> openmm.Context | None:
    """OpenMM gives an integrator no way to its Context, but the Context refers to the integrator."""
    for holder in gc.get_objects():
        if issubclass(type(holder), openmm.Context) and vars(holder).get("_integrator") is integrator:
            return holder
    return None


def is_same_object(first: openmm.System, second: openmm.System) -> bool:
    return bool(first.this == second.this)


class BoxWatch:
    _box: object = None

    def discard_forces_of_another_box(self, context: openmm.Context) -> None:
        known = self._box
        self.note(context)
        if self._box != known:
            context.setVelocities(context.getState(velocities=True).getVelocities(asNumpy=True))

    def note(self, context: openmm.Context) -> None:
        self._box = context.getState().getPeriodicBoxVectors()._value
