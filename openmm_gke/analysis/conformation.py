"""The angles that describe a solute's conformation, along a trajectory: its torsions, and the puckers of its rings."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from .._arguments import Array
from .._on_demand import mdtraj
from ..molecules.double_bonds import is_double
from ..molecules.rings import Ring, rings_of
from ..molecules.structure import Structure
from ..molecules.torsions import Hindrance, Torsion, torsions_of

_MOST_COPIES = 20  # of a molecule of the solute. With more it is a solvent, unless there is nothing else
_FLAT = np.radians(13)  # the root-mean-square torsion of a ring: about 6° if it is aromatic, and over 20° if it bends


@dataclass(frozen=True)
class Angle:
    """One of them in radians, with replicas in rows."""

    label: str
    atoms: tuple[int, ...]
    values: Array
    symmetry: int = 1
    is_circular: bool = True
    """False for the pucker of four or six atoms, which stays within about ±60°."""
    is_mirrored: bool = False
    """Whether that pucker is given without its sign, which symmetry makes meaningless."""


class Conformations:
    """Collects them from the chunks of one or more runs. `frame` is any frame of the system."""

    def __init__(self, frame: mdtraj.Trajectory) -> None:
        self._torsions, self._rings = _of_the_solute(frame) if frame.topology.n_bonds else ([], [])
        self._quartets = [one.atoms for one in self._torsions] + [four for one in self._rings for four in one.quartets]
        self._chunks: list[Array] = []

    def __bool__(self) -> bool:
        return bool(self._quartets)

    def add(self, chunk: mdtraj.Trajectory) -> None:
        """Take in the next frames."""
        if self._quartets:
            angles = mdtraj.compute_dihedrals(chunk, self._quartets)
            self._chunks.append(angles.astype(np.float16))  # good to a tenth of a degree, and a protein has many

    def angles(self, frames: slice = slice(None), replicas: int = 1) -> list[Angle]:
        """Return those of these `frames` of each replica. A ring that stays flat has none."""
        table = np.concatenate(self._chunks).reshape(replicas, -1, len(self._quartets))[:, frames]
        ends = np.cumsum([1] * len(self._torsions) + [len(ring.atoms) for ring in self._rings])
        columns = (part.astype(float) for part in np.split(table, ends, axis=2))
        found = [Angle(one.label, one.atoms, next(columns)[..., 0], one.symmetry) for one in self._torsions]
        bent = (pair for pair in zip(self._rings, columns, strict=False) if np.mean(pair[1] ** 2) > _FLAT**2)
        return found + [_pucker(*pair) for pair in bent]


def _of_the_solute(frame: mdtraj.Trajectory) -> tuple[list[Torsion], list[Ring]]:
    """Return the torsions that are free to turn, also those of large rings, and the small rings."""
    box = None if frame.unitcell_vectors is None else frame.unitcell_vectors[0]
    structure = Structure(frame.topology, frame.xyz[0], box)
    structure.warn_of_missing_bonds("the coverage of torsions says nothing about that")
    rings, in_large_rings = rings_of(structure)
    flexible = {bond for bond in in_large_rings if not is_double(structure, *bond)}
    free = (None, Hindrance.SYMMETRIC)
    torsions = [one for one in torsions_of(structure) if one.hindrance in free or one.bond in flexible]
    solute = _solute(structure, {one.atoms[1] for one in torsions} | {one.atoms[1] for one in rings})
    return [one for one in torsions if one.atoms[1] in solute], [one for one in rings if one.atoms[1] in solute]


def _pucker(ring: Ring, torsions: Array) -> Angle:
    angle = Angle(ring.label, ring.atoms, ring.pucker(torsions), is_circular=len(ring.atoms) == 5)
    if not ring.has_equal_faces:
        return angle
    if angle.is_circular:
        return replace(angle, symmetry=2)
    return replace(angle, values=abs(angle.values), is_mirrored=True)


def _solute(structure: Structure, flexible: set[int]) -> set[int]:
    """Return the atoms of those molecules with a `flexible` atom that are no solvent."""
    molecules = [tree.atoms for tree in structure.graph.molecules if flexible.intersection(tree.atoms)]
    kinds = [(len(atoms), structure.atoms[min(atoms)].residue.name) for atoms in molecules]
    copies = Counter(kinds)
    few = [atoms for atoms, kind in zip(molecules, kinds, strict=True) if copies[kind] <= _MOST_COPIES]
    return {atom for atoms in few or molecules for atom in atoms}
