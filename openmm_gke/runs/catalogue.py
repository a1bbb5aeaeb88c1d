"""The built-in systems by name, with the step and the observables that suit each."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from .. import analysis, systems
from .._on_demand import mdtraj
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
    "alanine-dipeptide": Builtin(systems.alanine_dipeptide, ("solvent", "waters"), 0.0005, 300.0),
}


def default_observables(name: str, frame: mdtraj.Trajectory) -> dict[str, Observable]:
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
