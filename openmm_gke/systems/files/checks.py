"""Slips in the input that OpenMM would simulate without a word."""

import math
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

from ..._arguments import Array, without_units
from ..._warnings import warn
from ...forces.kinds import EWALD_METHODS
from ...programs.particles import masses_of
from ..model import Model
from .coordinates import Coordinates

_IMPLICIT_SOLVENTS = (openmm.GBSAOBCForce, openmm.CustomGBForce, openmm.AmoebaGeneralizedKirkwoodForce)
_HEAVIEST_HYDROGEN, _SAME_MASS = 6.0, 0.015  # Da
_DEUTERIUM = 2.1  # times hydrogen's mass, with a margin
_LIGHTEST_LIQUID = 0.55  # g/cm³
_DALTONS_PER_CUBIC_NANOMETER = 1.6605e-3  # g/cm³
_LONGEST_BOND = 0.8  # nm, which allows for coarse-grained beads
_LARGEST_GRID, _GRID_PER_ATOM = 10**8, 1000  # points; a liquid needs about 20 for each atom


def has_implicit_solvent(system: openmm.System) -> bool:
    return any(isinstance(force, _IMPLICIT_SOLVENTS) for force in system.getForces())


def count_waters(topology: app.Topology) -> int:
    return sum(residue.name in ("HOH", "WAT", "SOL", "TIP3") for residue in topology.residues())


def box_text(box: Array) -> str:
    return " x ".join(f"{length:.4g}" for length in np.linalg.norm(box, axis=1)) + " nm"


def _label(atom: app.Atom) -> str:
    return f"atom {atom.index} ({atom.name} of {atom.residue.name} {atom.residue.id})"


def check_same_atoms(topology: app.Topology, path: Path, found: Coordinates, coordinates: Path) -> None:
    """Programs differ in their names for an atom, but agree on its first letter, except for ions and extra sites."""
    if topology.getNumAtoms() != len(found.positions):
        raise ValueError(f"{path} has {topology.getNumAtoms()} atoms, but {coordinates} has {len(found.positions)}")
    for atom, name in zip(topology.atoms(), found.names or (), strict=False):
        letters = {each.lstrip("0123456789")[:1].upper() for each in (atom.name, name)}
        if len(letters) > 1 and ("H" in letters or (letters <= set("CNOPS") and len(atom.residue) > 1)):
            raise ValueError(
                f"{_label(atom)} of {path} is {name} in {coordinates}; both must list the atoms in the same order"
            )


def check_same_particles(topology: app.Topology, path: Path, system: openmm.System, system_path: Path) -> None:
    """A System knows no elements, so this goes by the masses, which repartitioning may have changed."""
    atoms, masses = list(topology.atoms()), masses_of(system)
    natural = np.array([atom.element.mass.value_in_unit(unit.dalton) if atom.element else math.nan for atom in atoms])
    is_hydrogen = natural < 2.5
    is_changed = np.abs(masses - natural) > _SAME_MASS
    is_wrong = is_hydrogen & (masses > _HEAVIEST_HYDROGEN) & (len(set(masses[is_hydrogen])) > 1)
    is_wrong |= is_hydrogen & (masses > _DEUTERIUM * _lightest_sibling(topology, masses, is_hydrogen))
    is_repartitioned = (is_changed & is_hydrogen & (masses < _HEAVIEST_HYDROGEN) & (masses > 0)).any()
    for other in np.unique(natural[is_hydrogen if is_repartitioned else natural > 0]):
        is_wrong |= is_changed & (np.abs(masses - other) < _SAME_MASS) & (np.abs(natural - other) > 1.5)
    if is_wrong.any():
        first = int(is_wrong.argmax())
        raise ValueError(
            f"{_label(atoms[first])} of {path} is {atoms[first].element.name}, but has {masses[first]:.4g} Da in "
            f"{system_path}; both must list the atoms in the same order"
        )


def _lightest_sibling(topology: app.Topology, masses: Array, is_hydrogen: Array) -> Array:
    """For each hydrogen, the least mass among the hydrogens on the same atom."""
    pairs = _bonded_pairs(topology)
    pairs = np.vstack([pairs, pairs[:, ::-1]])
    hydrogens, partners = pairs[is_hydrogen[pairs[:, 0]] & (masses[pairs[:, 0]] > 0)].T
    on_atom, lightest = np.full((2, len(masses)), np.inf)
    np.minimum.at(on_atom, partners, masses[hydrogens])
    lightest[hydrogens] = on_atom[partners]
    return lightest


def _bonded_pairs(topology: app.Topology) -> Array:
    return np.array([(first.index, second.index) for first, second in topology.bonds()], dtype=int).reshape(-1, 2)


def check_masses(system: openmm.System, topology: app.Topology) -> None:
    masses = masses_of(system)
    if masses.min() < 0:
        atom = list(topology.atoms())[masses.argmin()]
        raise ValueError(f"hydrogen_mass= leaves {_label(atom)} with {masses.min():.3g} Da; 1.5 to 4 Da is usual")


def check_cutoff(system: openmm.System, box: Array, remedy: str) -> None:
    for force in system.getForces():
        if not (hasattr(force, "getCutoffDistance") and force.usesPeriodicBoundaryConditions()):
            continue
        cutoff, half = without_units(force.getCutoffDistance()), np.diag(box).min() / 2
        if cutoff > half:
            raise ValueError(
                f"the box is {box_text(box)}, which allows a cutoff of at most {math.floor(1000 * half) / 1000:g} nm, "
                f"not {cutoff:g} nm; {remedy}"
            )
        if isinstance(force, openmm.NonbondedForce) and force.getNonbondedMethod() in EWALD_METHODS:
            tolerance = force.getEwaldErrorTolerance()
            points = np.prod(2 * math.sqrt(-math.log(2 * tolerance)) * np.diag(box) / (3 * cutoff * tolerance**0.2))
            if points > max(_LARGEST_GRID, _GRID_PER_ATOM * system.getNumParticles()):
                raise ValueError(
                    f"a box of {box_text(box)} with a cutoff of {cutoff:g} nm needs a PME grid of {points:.0e} points, "
                    f"and the limit is {_LARGEST_GRID:.0e} or {_GRID_PER_ATOM} for each atom; check both sizes, "
                    "or pass periodic=False"
                )


def warn_of_empty_box(system: openmm.System, box: Array) -> None:
    density = _DALTONS_PER_CUBIC_NANOMETER * masses_of(system).sum() / np.prod(np.diag(box))
    if density < _LIGHTEST_LIQUID:
        warn(
            f"The box of {box_text(box)} is nearly empty ({density:.2g} g/cm3), like a crystal's cell with no solvent "
            "added, and is simulated as periodic with PME. Pass periodic=False to drop it, or periodic=True to keep it "
            "with no warning."
        )


def check_bonds(model: Model, box: Array | None) -> None:
    """Bonded forces take no periodic images, so a molecule that is split across the box would be torn through it."""
    bonds, pairs = list(model.topology.bonds()), _bonded_pairs(model.topology)
    vectors = np.diff(np.asarray(without_units(model.positions))[pairs], axis=1)[:, 0]
    lengths = np.linalg.norm(vectors, axis=1)
    forces = [force for force in model.system.getForces() if isinstance(force, openmm.HarmonicBondForce)]
    if not (lengths > _LONGEST_BOND).any() or any(force.usesPeriodicBoundaryConditions() for force in forces):
        return
    index = int(lengths.argmax())
    fault = f"{' and '.join(map(_label, bonds[index]))} are bonded, but {lengths[index]:.3g} nm apart"
    if box is not None:
        nearest = vectors[index] - np.round(vectors[index] @ np.linalg.inv(box)) @ box
        if np.linalg.norm(nearest) < _LONGEST_BOND / 4:
            raise ValueError(
                f"{fault}, on opposite sides of the box; make the molecules whole, as `gmx trjconv -pbc whole` does"
            )
    warn(f"{fault[0].upper()}{fault[1:]}. Residues may be missing there, or the coordinates belong to another system.")
