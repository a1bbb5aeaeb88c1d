"""The user's integrator: what it aims at, whether its step can be changed, and copies of it for other processes."""

import copy
import re
from collections.abc import Collection
from typing import Any
from xml.etree import ElementTree

import openmm
from openmm import unit

from ..._arguments import BOLTZMANN, positive
from ...integrators import ExactLangevinIntegrator
from ...integrators.base import KineticIntegrator

_QUANTUM = (openmm.RPMDIntegrator, openmm.QTBIntegrator)
_SETTINGS = ("Friction", "CollisionFrequency", "ErrorTolerance", "ConstraintTolerance", "KineticEnergy", "Groups")
_NO_SETTINGS = ("stepSize", "randomSeed", "version", "openmmVersion")  # attributes of a serialized integrator
_NOMINAL_STEP = 0.001  # ps: stands for a variable one


def temperature_of(integrator: Any) -> float:
    """Return the temperature in kelvin. OpenMM's own CustomIntegrators have it only in a variable named kT."""
    name = type(integrator).__name__
    if isinstance(integrator, _QUANTUM):
        raise ValueError(f"{name} samples a quantum distribution, and the exact reference is classical")
    if hasattr(integrator, "getTemperature"):
        return positive("the integrator's temperature", integrator.getTemperature(), unit.kelvin)
    if isinstance(integrator, openmm.CustomIntegrator):
        for index in range(integrator.getNumGlobalVariables()):
            if integrator.getGlobalVariableName(index) == "kT":
                return positive("the integrator's kT", integrator.getGlobalVariable(index)) / BOLTZMANN
    raise ValueError(
        f"{name} has no temperature, so there is no exact average to compare it with. Use an integrator that is a "
        "thermostat, such as LangevinMiddleIntegrator, or give your own class a getTemperature() method"
    )


class Dynamics:
    """An integrator as it is now. Unlike OpenMM's pickle of it, this keeps the attributes of a Python subclass."""

    def __init__(self, integrator: Any) -> None:
        self._class, self._xml = type(integrator), openmm.XmlSerializer.serialize(integrator)
        is_ours, is_custom = isinstance(integrator, KineticIntegrator), isinstance(integrator, openmm.CustomIntegrator)
        self._attributes = {key: value for key, value in vars(integrator).items() if key != "this" and not is_ours}
        self.name: str = self._class.__name__
        self.is_variable = hasattr(integrator, "getErrorTolerance")
        self.own_step = _NOMINAL_STEP if self.is_variable else integrator.getStepSize().value_in_unit(unit.picosecond)
        self.is_foreign_program = is_custom and not is_ours
        """Whether it is a CustomIntegrator that may hold constants which were computed from its step."""
        self.is_second_order = is_ours or isinstance(integrator, openmm.LangevinMiddleIntegrator)
        """Whether its bias is known to have no term in the step itself."""
        self.can_change_step = not self.is_variable and (not is_custom or _reads_dt(integrator))
        names = _SETTINGS + (() if isinstance(integrator, ExactLangevinIntegrator) else ("Substeps",))
        self.settings = {name: str(get()) for name in names if (get := getattr(integrator, f"get{name}", None))}
        """Those besides the step and the temperature on which its bias depends."""
        self.has_a_program = is_custom or isinstance(integrator, openmm.CompoundIntegrator)
        self.definition = _scheme_of(integrator) if is_ours else _definition(ElementTree.fromstring(self._xml))
        """All that tells it from another of its class, apart from its step, its seed and the state of its run."""

    def copy_at(self, step: float) -> Any:
        """Return a new integrator with this step, in ps."""
        integrator = openmm.XmlSerializer.deserialize(self._xml)
        integrator.__class__ = self._class
        vars(integrator).update(copy.deepcopy(self._attributes))
        if step != self.own_step:
            integrator.setStepSize(step * unit.picosecond)
        return integrator


def _scheme_of(integrator: KineticIntegrator) -> list[Any]:
    """Our own programs change from release to release, so this is not their text."""
    return [integrator._description.scheme_id, integrator._description.momentum_update]


def _definition(node: ElementTree.Element, written: Collection[str] = ()) -> list[Any]:
    """Return a serialized integrator as plain data. The variables that its program writes are state."""
    written = [step.get("computationVariable", "") for step in node.findall("Computations/*")] or written
    skipped = written if node.tag in ("GlobalVariables", "PerDofVariables") else _NO_SETTINGS
    settings = sorted((name, _rounded(value)) for name, value in node.attrib.items() if name not in skipped)
    children = (child for child in node if child.get("name", child.tag) not in skipped)
    return [node.tag, settings, *(_definition(child, written) for child in children)]


def _rounded(text: str) -> str:
    try:
        return f"{float(text):.9g}"
    except ValueError:
        return text


def _reads_dt(integrator: openmm.CustomIntegrator) -> bool:
    steps = map(integrator.getComputationStep, range(integrator.getNumComputations()))
    return any(re.search(r"\bdt\b", expression) for _, _, expression in steps)
