"""Let a State from another kind of integrator load into a Context that has one of ours.

A CustomIntegrator refuses the empty integrator section that `saveState` writes for, say,
LangevinMiddleIntegrator, and OpenMM offers no hook. So `Context.setState` is wrapped. The wrapper
acts only after the original has failed, and only for this library's integrators.
"""

import functools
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
