"""What a run is about to simulate, read from the System itself."""

from typing import Any

import numpy as np
import openmm

from .._arguments import as_array, without_units
from .._tables import aligned, some_of
from ..forces.kinds import EWALD_METHODS, barostats_of
from ..integrators.base import KineticIntegrator
from ..systems.files.checks import box_text, has_implicit_solvent
from .settings import Settings

_MOST_NAMED = 6  # bonds


def describe(system: openmm.System, box: Any, integrator: KineticIntegrator, settings: Settings) -> str:
    vectors = as_array(box)
    shape = ", triclinic" if np.tril(vectors, -1).any() else ""
    substeps = f", {settings.substeps} substeps" if settings.substeps > 1 else ""
    kind = f"{settings.integrator} ({type(integrator).__name__}){substeps}"
    table = [
        ("Atoms", f"{system.getNumParticles():,}"),
        ("Box", box_text(vectors) + shape if system.usesPeriodicBoundaryConditions() else "none"),
        ("Nonbonded", _nonbonded(system)),
        ("Constraints", f"{system.getNumConstraints():,}" if system.getNumConstraints() else "none"),
        ("Temperature", f"{settings.temperature:.5g} K, friction {settings.friction:g}/ps"),
        ("Pressure", _pressure(system)),
        ("Integrator", f"{kind}, kinetic energy {settings.kinetic}"),
    ]
    if jumps := integrator.getJumps():
        table.append(("Jumps", some_of([rotor.label for rotor in jumps._rotors], _MOST_NAMED)))
    return aligned(table)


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
    for force in barostats_of(system):
        bars = np.ravel(force.getDefaultPressure().value_in_unit(openmm.unit.bar))
        return f"{', '.join(f'{bar:.6g}' for bar in bars)} bar ({type(force).__name__})"
    return "no barostat"
