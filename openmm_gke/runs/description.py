"""What a run is about to simulate, read from the System itself."""

from typing import Any

import numpy as np
import openmm

from .._arguments import without_units
from ..integrators.base import KineticIntegrator
from ..integrators.forces import EWALD_METHODS
from ..systems.files.checks import box_text, has_implicit_solvent


def describe(
    system: openmm.System, box: Any, integrator: KineticIntegrator, settings: dict[str, Any]
) -> list[tuple[str, str]]:
    vectors = np.array([without_units(vector) for vector in box])
    shape = ", triclinic" if np.tril(vectors, -1).any() else ""
    substeps = f", {settings['substeps']} substeps" if settings["substeps"] > 1 else ""
    kind = f"{settings['integrator']} ({type(integrator).__name__}){substeps}"
    return [
        ("Atoms", f"{system.getNumParticles():,}"),
        ("Box", box_text(vectors) + shape if system.usesPeriodicBoundaryConditions() else "none"),
        ("Nonbonded", _nonbonded(system)),
        ("Constraints", f"{system.getNumConstraints():,}" if system.getNumConstraints() else "none"),
        ("Temperature", f"{settings['temperature']:.5g} K, friction {settings['friction']:g}/ps"),
        ("Pressure", _pressure(system)),
        ("Integrator", f"{kind}, kinetic energy {settings['kinetic']}"),
    ]


def _nonbonded(system: openmm.System) -> str:
    forces = [force for force in system.getForces() if hasattr(force, "getNonbondedMethod")]
    if not forces:
        return "none"
    force = next((force for force in forces if isinstance(force, openmm.NonbondedForce)), forces[0])
    names = ("NoCutoff", "CutoffNonPeriodic", "CutoffPeriodic", "Ewald", "PME", "LJPME")
    method = next(name for name in names if getattr(force, name, None) == force.getNonbondedMethod())
    parts = (
        ["no cutoff"] if method == "NoCutoff" else [method, f"cutoff {without_units(force.getCutoffDistance()):.4g} nm"]
    )
    if method != "NoCutoff" and getattr(force, "getUseSwitchingFunction", bool)():
        parts.append(f"switch from {without_units(force.getSwitchingDistance()):.4g} nm")
    if isinstance(force, openmm.NonbondedForce) and force.getNonbondedMethod() in EWALD_METHODS:
        parts.append(f"Ewald tolerance {force.getEwaldErrorTolerance():.2g}")
    return ", ".join([*parts, "implicit solvent"] if has_implicit_solvent(system) else parts)


def _pressure(system: openmm.System) -> str:
    for force in system.getForces():
        if "Barostat" in type(force).__name__:
            bars = np.ravel(force.getDefaultPressure().value_in_unit(openmm.unit.bar))
            return f"{', '.join(f'{bar:.6g}' for bar in bars)} bar ({type(force).__name__})"
    return "no barostat"
