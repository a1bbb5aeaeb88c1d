"""The torsion about each bond of a structure, and whether it is free to turn."""

import math
from dataclasses import dataclass
from enum import StrEnum

from .double_bonds import is_amide, is_double
from .graph import Pair, ordered
from .structure import HYDROGEN, Structure

_STRAIGHT = math.cos(math.radians(160))
_OPPOSITE = math.cos(math.radians(150))  # two neighbours of a flat atom are 180° apart, and of a pyramidal one 120°
_HINDERING_GROUPS = 3  # next to the bond of a biaryl. With so many, its mirror forms can be bottled apart
_BACKBONE = ("C", "CA", "N")  # the later a name stands here, the sooner it defines a torsion
_NAMED = {("C", "N", "CA", "C"): "phi", ("N", "CA", "C", "N"): "psi"}


class Hindrance(StrEnum):
    """Why a bond is not turned by default."""

    RING = "it lies in a ring"
    STRAIGHT = "it is in line with the next bond"
    DOUBLE = "it is or may be a double bond, whose isomers are different molecules"
    BIARYL = "it joins two crowded rings, whose mirror forms may be different molecules"
    PEPTIDE = "it is a secondary amide of a protein's backbone, whose cis form is very rare"
    SYMMETRIC = "it holds a symmetric group such as a methyl, whose wells are all alike"


@dataclass(frozen=True)
class Torsion:
    """The dihedral angle about the bond between the middle two of four atoms."""

    atoms: tuple[int, ...]
    label: str
    symmetry: int
    """The number of times that the molecule repeats itself in a whole turn."""
    hindrance: Hindrance | None

    @property
    def bond(self) -> Pair:
        """Its two atoms, with the lower index first."""
        return ordered(*self.atoms[1:3])


def torsions_of(structure: Structure) -> list[Torsion]:
    """Return one for each bond that has further atoms at both of its ends."""
    inner = (bond for bond in structure.graph.bonds if min(map(structure.degree, bond)) > 1)
    found = ((_outer_atom(structure, a, b), a, b, _outer_atom(structure, b, a)) for a, b in inner)
    return [_torsion(structure, atoms) for atoms in found if atoms[0] != atoms[3]]


def _outer_atom(structure: Structure, end: int, other_end: int) -> int:
    """Choose the neighbour that defines the torsion, so that those of a protein are the usual ones."""

    def rank(atom: int) -> tuple[bool, int, int, int]:
        name, element = structure.atoms[atom].name, structure.elements[atom]
        place = _BACKBONE.index(name) if name in _BACKBONE else -1
        return element != HYDROGEN and structure.degree(atom) > 1, place, element, structure.heavy_degree(atom)

    return max(structure.graph.others(end, other_end), key=rank)


def _torsion(structure: Structure, atoms: tuple[int, ...]) -> Torsion:
    names = tuple(structure.atoms[atom].name for atom in atoms)
    name = _NAMED.get(names) or _NAMED.get(names[::-1])
    label = structure.label(atoms[1:3]) + (f" ({name})" if name else "")
    if ordered(*atoms[1:3]) in structure.graph.ring_bonds:
        return Torsion(atoms, label, 1, Hindrance.RING)
    symmetry = math.lcm(_symmetry(structure, atoms), _symmetry(structure, atoms[::-1]))
    return Torsion(atoms, label, symmetry, _hindrance(structure, atoms, symmetry))


def _symmetry(structure: Structure, atoms: tuple[int, ...]) -> int:
    """Return that of the group on the third atom."""
    group = structure.graph.others(atoms[2], atoms[1])
    if len(group) == 1 or not structure.are_alike(group):
        return 1
    if len(group) == 2:
        first, second = (structure.measure((*atoms[:3], atom)) for atom in group)
        is_flat = math.cos(first - second) < _OPPOSITE or is_amide(structure, *atoms[1:3])  # its nitrogen wags far
        return 2 if is_flat else 1
    return 3 if len(group) == 3 else 1


def _hindrance(structure: Structure, atoms: tuple[int, ...], symmetry: int) -> Hindrance | None:
    bond, directions = atoms[1:3], (atoms, atoms[::-1])
    if any(structure.measure(way[:3]) < _STRAIGHT for way in directions):
        return Hindrance.STRAIGHT
    if is_double(structure, *bond):
        return Hindrance.DOUBLE
    if symmetry == 1 and _groups_beside_biaryl(structure, *bond) >= _HINDERING_GROUPS:
        return Hindrance.BIARYL
    if _is_secondary_peptide(structure, *bond):
        return Hindrance.PEPTIDE
    return Hindrance.SYMMETRIC if any(_holds_plain_rotor(structure, way) for way in directions) else None


def _groups_beside_biaryl(structure: Structure, first: int, second: int) -> int:
    """Return the number of groups in the ortho positions, or 0 unless the bond joins two flat atoms of rings."""
    graph = structure.graph
    links = [(end, atom) for end, other in ((first, second), (second, first)) for atom in graph.others(end, other)]
    is_biaryl = structure.degree(first) == structure.degree(second) == 3
    if not (is_biaryl and all(ordered(*link) in graph.ring_bonds for link in links)):
        return 0
    return sum(structure.heavy_degree(atom) > 2 for _, atom in links)


def _is_secondary_peptide(structure: Structure, first: int, second: int) -> bool:
    ends = {structure.atoms[atom].name: structure.atoms[atom] for atom in (first, second)}
    if ends.keys() != {"C", "N"} or ends["C"].residue is ends["N"].residue:
        return False
    return is_amide(structure, first, second) and structure.heavy_degree(ends["N"].index) == 2


def _holds_plain_rotor(structure: Structure, atoms: tuple[int, ...]) -> bool:
    """Return whether the group on the third atom is threefold, or is twofold and only two atoms, as a flat NH2 is."""
    symmetry, group = _symmetry(structure, atoms), structure.graph.others(atoms[2], atoms[1])
    return symmetry == 3 or (symmetry == 2 and structure.degree(group[0]) == 1)
