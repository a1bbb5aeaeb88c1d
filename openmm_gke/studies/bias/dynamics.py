"""The user's integrator: what it aims at, whether its step can be changed, and copies of it for other processes."""

import copy
import re
from typing import Any

import openmm
from openmm import unit

from ..._arguments import BOLTZMANN, positive
from ...integrators import ExactLangevinIntegrator
from ...integrators.base import KineticIntegrator

_QUANTUM = (openmm.RPMDIntegrator, openmm.QTBIntegrator)
_SETTINGS = ("Friction", "CollisionFrequency", "ErrorTolerance", "ConstraintTolerance", "KineticEnergy", "Groups")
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
        self.can_change_step = not self.is_variable and (not is_custom or _reads_dt(integrator))
        names = _SETTINGS + (() if isinstance(integrator, ExactLangevinIntegrator) else ("Substeps",))
        self.settings = {name: str(get()) for name in names if (get := getattr(integrator, f"get{name}", None))}
        """Those besides the step and the temperature on which its bias depends."""

    def copy_at(self, step: float) -> Any:
        """Return a new integrator with this step, in ps."""
        integrator = openmm.XmlSerializer.deserialize(self._xml)
        integrator.__class__ = self._class
        vars(integrator).update(copy.deepcopy(self._attributes))
        if step != self.own_step:
            integrator.setStepSize(step * unit.picosecond)
        return integrator


def _reads_dt(integrator: openmm.CustomIntegrator) -> bool:
    steps = map(integrator.getComputationStep, range(integrator.getNumComputations()))
    return any(re.search(r"\bdt\b", expression) for _, _, expression in steps)
