"""The small rings of a structure, and one angle for each that tells how it is puckered."""

from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .structure import OXYGEN, Structure

LARGEST_SMALL_RING = 6
"""A larger ring has too many shapes for one angle, so each of its torsions is followed."""


@dataclass(frozen=True)
class Ring:
    """Four to six atoms, in their order around it."""

    atoms: tuple[int, ...]
    label: str
    has_equal_faces: bool
    """Whether its plane would be a mirror plane if it were flat, so that opposite puckers are equal."""

    @property
    def quartets(self) -> list[tuple[int, ...]]:
        """The atoms of its torsions."""
        return [(self.atoms * 2)[start : start + 4] for start in range(len(self.atoms))]

    def pucker(self, torsions: Array) -> Array:
        """Return its angle for `torsions` in radians, whose last axis follows `quartets`.

        For five atoms that is the phase of pseudorotation (Altona and Sundaralingam, 1972). For four or six it is the
        mean torsion with alternating signs: about ±55° in the two chairs of cyclohexane, and 0 in its boats.
        """
        places = np.arange(len(self.atoms))
        if len(self.atoms) == 5:
            return np.angle(torsions @ np.exp(-4j * np.pi * places / 5))
        return np.mean(torsions * (-1) ** places, axis=-1)


def rings_of(structure: Structure) -> tuple[list[Ring], set[tuple[int, int]]]:
    """Return the small rings that no bridge holds fast, and the bonds that lie in large rings only."""
    smallest = {bond: structure.graph.smallest_ring(*bond) for bond in sorted(structure.graph.ring_bonds)}
    small = {frozenset(atoms): atoms for atoms in smallest.values() if len(atoms) <= LARGEST_SMALL_RING}
    free = (atoms for one, atoms in small.items() if not any(len(one & other) > 2 for other in small if other != one))
    rings = [_ring(structure, atoms) for atoms in free if len(atoms) > 3]
    return rings, {bond for bond, atoms in smallest.items() if len(atoms) > LARGEST_SMALL_RING}


def _ring(structure: Structure, atoms: list[int]) -> Ring:
    start = atoms.index(min(atoms))
    atoms = atoms[start:] + atoms[:start]
    atoms = atoms if atoms[1] < atoms[-1] else atoms[:1] + atoms[:0:-1]

    def is_alike_on_both_faces(atom: int) -> bool:
        outside = [other for other in structure.graph.neighbours[atom] if other not in atoms]
        if len(outside) == 1:  # a carbonyl's oxygen lies in the plane
            return structure.elements[outside[0]] == OXYGEN and structure.degree(outside[0]) == 1
        return not outside or structure.are_alike(outside)

    return Ring(tuple(atoms), f"{structure.label(atoms)} (ring)", all(map(is_alike_on_both_faces, atoms)))
