"""A Topology with one set of positions, in the form that the perception of bonds and rings reads."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from openmm import app

from .._arguments import Array, as_array
from .._tables import some_of
from .._warnings import warn
from .geometry import measure
from .graph import BondGraph, ordered, symmetry_classes

NO_ELEMENT, HYDROGEN, CARBON, NITROGEN, OXYGEN, SULFUR = 0, 1, 6, 7, 8, 16
_NAMED_IN_A_MESSAGE = 5


class Structure:
    """`topology` is OpenMM's or mdtraj's. `positions` and `box` are in nm, and the box's default is the topology's."""

    def __init__(self, topology: Any, positions: Any, box: Array | None = None) -> None:
        topology = topology.to_openmm() if hasattr(topology, "to_openmm") else topology
        if not isinstance(topology, app.Topology):
            raise ValueError(f"topology must be a Topology of OpenMM or of mdtraj, got a {type(topology).__name__}")
        self.topology = topology
        self.atoms: list[app.Atom] = list(topology.atoms())
        self.elements = [atom.element.atomic_number if atom.element else NO_ELEMENT for atom in self.atoms]
        self._positions = _checked_positions(positions, len(self.atoms))
        own_box = topology.getPeriodicBoxVectors()
        self._box = as_array(own_box) if box is None and own_box is not None else box
        bonds = {ordered(bond[0].index, bond[1].index): bond for bond in topology.bonds()}
        self.stated_double_bonds = {pair for pair, bond in bonds.items() if bond.order == 2 or bond.type is app.Double}
        self.with_sites = BondGraph(len(self.atoms), bonds)
        """Every bond of the topology. Some readers list one from each virtual site to its atom."""
        self.graph = BondGraph(len(self.atoms), (pair for pair in bonds if not any(map(self._is_site, pair))))
        """The chemical bonds."""

    def _is_site(self, atom: int) -> bool:
        around = self.with_sites.neighbours[atom]
        return self.elements[atom] == NO_ELEMENT and len(around) == 1 and self.elements[around[0]] != NO_ELEMENT

    def degree(self, atom: int) -> int:
        """Return the number of its neighbours."""
        return len(self.graph.neighbours[atom])

    def heavy_degree(self, atom: int) -> int:
        """Return the number of its neighbours that are no hydrogens."""
        return sum(self.elements[other] != HYDROGEN for other in self.graph.neighbours[atom])

    def measure(self, atoms: Sequence[int]) -> float:
        """Return the distance of two atoms, the cosine of the angle of three, or the torsion of four in radians."""
        with np.errstate(invalid="ignore", divide="ignore"):  # the gradient, which is not needed, may not exist
            return float(measure(self._positions[None], np.array([atoms]), self._box)[0].item())

    def are_alike(self, atoms: Sequence[int]) -> bool:
        """Return whether the elements and bonds of their molecule cannot tell these atoms apart."""
        return len({self._classes[atom] for atom in atoms}) == 1

    @cached_property
    def _classes(self) -> dict[int, int]:
        classes: dict[int, int] = {}
        for atoms in (tree.atoms for tree in self.graph.molecules if len(tree.atoms) > 3):  # water has no torsion
            place = {atom: index for index, atom in enumerate(atoms)}
            neighbours = [[place[other] for other in self.graph.neighbours[atom]] for atom in atoms]
            # Beads have no element, so only their names could tell whether they differ.
            kinds = [self.elements[atom] or self.atoms[atom].name for atom in atoms]
            classes |= dict(zip(atoms, symmetry_classes(kinds, neighbours), strict=True))
        return classes

    def warn_of_missing_bonds(self, consequence: str) -> None:
        """Name the residues that could have a torsion but have no bond, as a ligand from a file often has not."""
        counts = Counter(atom.residue for atom in self.atoms if atom.element)
        bonded = {self.atoms[atom].residue for bond in self.graph.bonds for atom in bond}
        if bare := [f"{one.name}{one.id}" for one, count in counts.items() if count > 3 and one not in bonded]:
            warn(
                f"The topology has no bonds in {some_of(bare, _NAMED_IN_A_MESSAGE)}, so {consequence}. Take the "
                "topology from a file that lists them, such as a prmtop, a psf, or a PDB file with CONECT records."
            )

    def label(self, atoms: Sequence[int]) -> str:
        """Return bonded atoms by name, after the residue of the last, as in "ALA2 N-CA"."""
        residue = self.atoms[atoms[-1]].residue
        return f"{residue.name}{residue.id} " + "-".join(self.atoms[atom].name for atom in atoms)


def _checked_positions(positions: Any, size: int) -> Array:
    try:
        array = as_array(positions)
    except (TypeError, ValueError):
        raise ValueError(f"positions must be three numbers for each atom, got a {type(positions).__name__}") from None
    if array.shape != (size, 3):
        raise ValueError(f"the topology has {size} atoms, so positions need the shape ({size}, 3), not {array.shape}")
    if not np.isfinite(array).all():
        raise ValueError("positions must be finite")
    return array
