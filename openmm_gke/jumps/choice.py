"""The bonds that jumps turn, and those that they leave."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, Self

from .._arguments import atom_indices
from .._tables import bullets, some_of
from ..molecules.graph import BondGraph, Pair, ordered
from ..molecules.structure import Structure
from ..molecules.torsions import Hindrance, Torsion, torsions_of

_NOT_NAMED = "bonds= does not name it"
_MOST_LISTED = 40  # for each reason
_FILTER = "To limit the jumps to some atoms, choose from Jumps(topology, positions).bonds"


class Rotor(NamedTuple):
    """A bond that is turned, as the four atoms of its torsion."""

    atoms: tuple[int, ...]
    label: str


class Jumps:
    """The bonds that an integrator turns in Monte Carlo jumps, to cross their barriers. Print it to see them.

    A jump turns one bond or two rigidly, and is accepted or rejected on the true energy, so frames need no weights.
    By default all rotatable bonds and amides are turned, except the secondary amides of a protein's backbone. No
    double bond's isomer and no stereocentre changes.

    Parameters
    ----------
    topology
        OpenMM's or mdtraj's, with its bonds. It needs no bond orders.
    positions
        Of any sound structure, in nm. They show which bonds are double and which atoms are flat.
    bonds
        The only bonds to turn, as pairs of atom indices. A double bond that is named here is turned too.

    Examples
    --------
    >>> from openmm_gke import systems
    >>> peptide = systems.alanine_dipeptide()
    >>> Jumps(peptide.topology, peptide.positions).bonds
    [(6, 7), (7, 9)]
    """

    def __init__(self, topology: Any, positions: Any, bonds: Iterable[Sequence[int]] | None = None) -> None:
        structure = Structure(topology, positions)
        torsions = {torsion.bond: torsion for torsion in torsions_of(structure)}
        named = None if bonds is None else _named_bonds(bonds, structure, torsions)
        reasons = {bond: _reason_to_leave(torsion, named) for bond, torsion in torsions.items()}
        self._n_atoms, self._are_named = len(structure.atoms), named is not None
        self._rotors = [Rotor(one.atoms, one.label) for bond, one in torsions.items() if not reasons[bond]]
        self._left = [(torsions[bond].label, reason) for bond, reason in reasons.items() if reason]
        if not self._rotors:
            cause = str(self) if torsions else "It has no four atoms in a row of bonds; are its bonds missing?"
            raise ValueError(f"the topology has no bond for jumps to turn, so leave them out. {cause}")
        if named is None:
            structure.warn_of_missing_bonds("jumps turn nothing there")
        turning = {rotor.atoms[1] for rotor in self._rotors}
        molecules = (tree.atoms for tree in structure.with_sites.molecules if turning.intersection(tree.atoms))
        atoms = {atom for molecule in molecules for atom in molecule}
        self._links = [bond for bond in structure.with_sites.bonds if bond[0] in atoms]

    @property
    def bonds(self) -> list[tuple[int, int]]:
        """The bonds that are turned, as pairs of atom indices."""
        return [ordered(*rotor.atoms[1:3]) for rotor in self._rotors]

    @property
    def _graph(self) -> BondGraph:
        """The molecules that hold those bonds."""
        return BondGraph(self._n_atoms, self._links)

    def _without(self, reasons: Mapping[int, str]) -> Self:
        """Return these jumps without the rotors at the places that `reasons` lists."""
        kept = [rotor for place, rotor in enumerate(self._rotors) if place not in reasons]
        left = [*self._left, *((self._rotors[place].label, reason) for place, reason in reasons.items())]
        return self._from_data(self._to_data() | {"rotors": kept, "left": left})

    def _to_data(self) -> dict[str, Any]:
        """Return them for JSON. The keys are a format."""
        parts = {"rotors": self._rotors, "left": self._left, "links": self._links}
        return {"n_atoms": self._n_atoms, "are_named": self._are_named, **parts}

    @classmethod
    def _from_data(cls, data: dict[str, Any]) -> Self:
        jumps = cls.__new__(cls)
        jumps.__setstate__(data)
        return jumps

    def __getstate__(self) -> dict[str, Any]:
        return self._to_data() | {"rotors": [tuple(rotor) for rotor in self._rotors]}

    def __setstate__(self, data: dict[str, Any]) -> None:
        self._n_atoms, self._are_named = data["n_atoms"], data["are_named"]
        self._rotors = [Rotor(tuple(atoms), label) for atoms, label in data["rotors"]]
        self._left = [(label, reason) for label, reason in data["left"]]
        self._links = [(first, second) for first, second in data["links"]]

    def __repr__(self) -> str:
        return f"Jumps(..., bonds={self.bonds})" if len(self._rotors) <= _MOST_LISTED else "Jumps(...)"

    def __str__(self) -> str:
        left = defaultdict(list)
        for label, reason in self._left:
            left[reason].append(label)
        lines = [f"Jumps turn {len(self._rotors)} of {len(self._rotors) + len(self._left)} bonds with a torsion."]
        lines += [f"  {bond}  {rotor.label}" for bond, rotor in zip(self.bonds, self._rotors, strict=True)]
        reasons = (f"Left, since {reason}: {some_of(labels, _MOST_LISTED)}" for reason, labels in left.items())
        return "\n".join([*lines, *bullets(reasons)])


def _reason_to_leave(torsion: Torsion, named: set[Pair] | None) -> str | None:
    if named is not None and torsion.bond in named:
        return None
    return torsion.hindrance.value if torsion.hindrance else None if named is None else _NOT_NAMED


def _named_bonds(bonds: Any, structure: Structure, torsions: dict[Pair, Torsion]) -> set[Pair]:
    """Return the pairs in `bonds=`, if each can be turned. OpenMM's and mdtraj's own bonds serve too."""
    try:
        given = [(getattr(first, "index", first), getattr(second, "index", second)) for first, second in bonds]
    except (TypeError, ValueError):
        given = []
    if not given:
        raise ValueError(f"bonds must be pairs of atom indices, as in [(6, 7), (7, 9)]; got {bonds!r}")
    pairs = {ordered(*atom_indices("a pair of bonds", pair, len(structure.atoms))) for pair in given}
    for pair in sorted(pairs):
        named = f"bonds names {pair}, {structure.label(pair)}, which"
        if pair[1] not in structure.graph.neighbours[pair[0]]:
            raise ValueError(f"{named} is no bond of the topology. Atoms are numbered from 0")
        if pair not in torsions:
            raise ValueError(f"{named} cannot be turned, since it has no torsion. {_FILTER}")
        if torsions[pair].hindrance in (Hindrance.RING, Hindrance.STRAIGHT):
            raise ValueError(f"{named} cannot be turned, since {torsions[pair].hindrance}. {_FILTER}")
    return pairs
