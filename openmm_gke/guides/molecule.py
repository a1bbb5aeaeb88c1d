"""The bonds among some atoms, and which of those atoms are alike."""

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy.sparse import csgraph

from .._arguments import Array
from ..molecules.graph import numbered, symmetry_classes
from .force_field import Atoms, ClassicalTerms

# A spring across an angle is longer than both of its bonds by this factor, and one in a ring of three is not.
_ACROSS_AN_ANGLE = 1.2


class Molecule:
    """The graph of the springs in `terms`. It may have several parts."""

    def __init__(self, terms: ClassicalTerms, masses: Array) -> None:
        self._terms, self.masses = terms, masses
        lengths = np.full((len(masses), len(masses)), np.inf)
        for atoms, (length, _) in terms.springs.items():
            if len(atoms) == 2:
                lengths[atoms] = lengths[atoms[::-1]] = length
        detours = np.array([np.maximum(row[:, None], lengths).min(axis=0) for row in lengths])
        self.is_bonded = np.isfinite(lengths) & (lengths < _ACROSS_AN_ANGLE * detours)
        self.neighbours = [np.flatnonzero(row).tolist() for row in self.is_bonded]
        self.separations = csgraph.shortest_path(self.is_bonded, unweighted=True)
        """The number of bonds between each two atoms."""
        self.parts = csgraph.connected_components(self.is_bonded)[1]
        """The number of the part that each atom belongs to."""

    def chains(self, length: int) -> Iterator[Atoms]:
        """Yield each path of so many bonded atoms, in both directions."""
        if length == 1:
            yield from ((atom,) for atom in range(len(self.neighbours)))
            return
        for chain in self.chains(length - 1):
            yield from ((*chain, atom) for atom in self.neighbours[chain[-1]] if atom not in chain)

    def corners(self) -> Iterator[Atoms]:
        """Yield each atom with every three of its neighbours, as (first, second, atom, third)."""
        for centre, around in enumerate(self.neighbours):
            yield from ((first, second, centre, third) for first, second, third in itertools.combinations(around, 3))

    @cached_property
    def kinds(self) -> list[int]:
        """A number for each atom, which is the same for atoms of one mass and size with as many bonds."""
        sizes = [self._terms.atom_types.get(atom, ())[1:] for atom in range(len(self.masses))]
        return numbered(list(zip(self.masses.round(), sizes, map(len, self.neighbours), strict=True)))

    @cached_property
    def classes(self) -> list[int]:
        """A number for each atom, which is the same only for atoms that the whole graph cannot tell apart."""
        kinds = [(kind, self._terms.atom_types.get(atom, ())) for atom, kind in enumerate(self.kinds)]
        return symmetry_classes(kinds, self.neighbours)
