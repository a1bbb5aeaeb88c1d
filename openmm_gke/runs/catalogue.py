"""The built-in systems by name, with the settings and observables that suit each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import openmm
from openmm import app, unit

from .. import analysis, systems
from .._arguments import Array
from ..analysis.observables import Observable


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
    "alanine-dipeptide": Builtin(systems.alanine_dipeptide, ("solvent",), 0.0005, 300.0),
}


def default_inner_step(name: str, system: openmm.System, options: dict[str, Any]) -> float:
    if name not in BUILTINS:
        return 0.001 if system.getNumConstraints() else 0.0005
    time_unit = options.get("sigma", 1) * math.sqrt(options.get("mass", 1) / options.get("epsilon", 1))
    return float(BUILTINS[name].inner_step * time_unit)


def default_step(name: str, system: openmm.System, options: dict[str, Any]) -> float:
    """For the integrator that tunes itself, whose step only sets the clock: a molecule's usual 2 fs."""
    is_molecule = name not in BUILTINS or BUILTINS[name].temperature
    return 0.002 if is_molecule else default_inner_step(name, system, options)


def default_observables(name: str, topology: app.Topology, positions: Array) -> dict[str, Observable]:
    import mdtraj

    if name.startswith("double-well"):
        return {"x": analysis.coordinate(), "right well": analysis.well(analysis.coordinate())}
    if name == "dimer":
        return {"bond length": analysis.distance([0, 1], periodic=False)}
    if name == "wca":
        return {"distance 0-1": analysis.distance([0, 1])}
    frame = mdtraj.Trajectory(positions[None], mdtraj.Topology.from_openmm(topology))
    if name == "alanine-dipeptide":
        angles = {"cos phi": mdtraj.compute_phi(frame)[0][0], "cos psi": mdtraj.compute_psi(frame)[0][0]}
        return {label: analysis.dihedral(atoms) for label, atoms in angles.items()}
    solute = frame.topology.select("protein and not element H")
    return {"rmsd": analysis.rmsd(positions, solute if len(solute) > 2 else np.arange(len(positions)))}


def with_barostat(system: openmm.System, pressure: float | None, temperature: float, seed: int) -> None:
    """Add a barostat if `pressure` (bar) is given. Bring any barostat to the run's temperature and seed."""
    if pressure is not None:
        if not system.usesPeriodicBoundaryConditions():
            raise ValueError("pressure needs a periodic system")
        if any("Barostat" in type(force).__name__ for force in system.getForces()):
            raise ValueError("the System has a barostat already; leave pressure out")
        system.addForce(openmm.MonteCarloBarostat(pressure * unit.bar, temperature))
    for force in system.getForces():
        if "Barostat" in type(force).__name__:
            force.setDefaultTemperature(temperature)
            force.setRandomNumberSeed(seed)
