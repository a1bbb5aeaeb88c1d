"""The built-in systems by name, with the settings and observables that suit each."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import openmm
from openmm import unit

from .. import analysis, systems
from ..analysis.observables import Observable

if TYPE_CHECKING:
    import mdtraj


@dataclass(frozen=True)
class Builtin:
    build: Callable[..., systems.Model]
    options: tuple[str, ...]
    inner_step: float
    """In ps, for unit sigma, epsilon and mass."""
    temperature: float | None = None
    """In kelvin. None means reduced units, where β = 1."""


BUILTINS = {
    "wca": Builtin(systems.wca_fluid, ("n_particles", "density", "sigma", "epsilon", "mass"), 0.008),
    "double-well-1d": Builtin(systems.double_well_1d, (), 0.1),
    "double-well-2d": Builtin(systems.double_well_2d, ("w",), 0.03),
    "dimer": Builtin(systems.wca_dimer, ("n_particles", "density", "barrier"), 0.008),
    "alanine-dipeptide": Builtin(systems.alanine_dipeptide, ("solvent", "waters"), 0.0005, 300.0),
}


NO_BAROSTAT = "none"


def origin(settings: dict[str, Any]) -> str:
    """Return the SYSTEM of this run, or of the first of the runs that it continues."""
    return str(settings.get("origin", settings["system"]))


def is_molecule(settings: dict[str, Any]) -> bool:
    return origin(settings) not in BUILTINS or BUILTINS[origin(settings)].temperature is not None


def default_inner_step(settings: dict[str, Any], system: openmm.System) -> float:
    if origin(settings) not in BUILTINS:
        return 0.001 if system.getNumConstraints() else 0.0005
    time_unit = settings.get("sigma", 1) * math.sqrt(settings.get("mass", 1) / settings.get("epsilon", 1))
    return float(BUILTINS[origin(settings)].inner_step * time_unit)


def default_step(settings: dict[str, Any], system: openmm.System) -> float:
    """For the integrator that tunes itself, whose step only sets the clock: a molecule's usual 2 fs."""
    return 0.002 if is_molecule(settings) else default_inner_step(settings, system)


def default_observables(settings: dict[str, Any], frame: mdtraj.Trajectory) -> dict[str, Observable]:
    import mdtraj

    name = origin(settings)
    if name in ("double-well-1d", "double-well-2d"):
        return {"x": analysis.coordinate(), "right well": analysis.well(analysis.coordinate())}
    if name == "dimer":
        return {"bond length": analysis.distance([0, 1], periodic=False)}
    if name == "wca":
        return {"distance 0-1": analysis.distance([0, 1])}
    if name == "alanine-dipeptide":
        angles = {"cos phi": mdtraj.compute_phi(frame)[0][0], "cos psi": mdtraj.compute_psi(frame)[0][0]}
        return {label: analysis.dihedral(atoms) for label, atoms in angles.items()}
    if frame.n_atoms < 3:  # too few for an RMSD
        return {"x": analysis.coordinate()}
    solute = frame.topology.select("protein and not element H")
    return {"rmsd": analysis.rmsd(frame, solute if len(solute) > 2 else None)}


def with_barostat(system: openmm.System, pressure: float | str | None, temperature: float, seed: int) -> None:
    """Set the pressure (bar) if it is given. Bring any barostat to the run's temperature and seed."""
    found = [index for index, force in enumerate(system.getForces()) if "Barostat" in type(force).__name__]
    if pressure is not None and pressure != NO_BAROSTAT:
        if not system.usesPeriodicBoundaryConditions():
            raise ValueError("pressure needs a periodic system")
        if any(not isinstance(system.getForce(index), openmm.MonteCarloBarostat) for index in found):
            raise ValueError("the System has a barostat of another kind already; leave pressure= out")
        if not found:
            found.append(system.addForce(openmm.MonteCarloBarostat(1, temperature)))
        system.getForce(found[0]).setDefaultPressure(pressure * unit.bar)
    for index in reversed(found):
        system.getForce(index).setDefaultTemperature(temperature)
        system.getForce(index).setRandomNumberSeed(seed)
        if pressure == NO_BAROSTAT:
            system.removeForce(index)
