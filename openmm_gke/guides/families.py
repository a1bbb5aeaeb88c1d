"""Which terms a molecule gets. They couple neighbouring coordinates, and each depends on a single one."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from .._arguments import Array
from ..molecules.geometry import measure
from ..molecules.graph import numbered
from .force_field import Atoms, canonical
from .molecule import Molecule
from .terms import Family

_MOST_COEFFICIENTS = 9000  # their normal equations take 650 MB
_WIDTH_IN_SPREADS, _LEAST_WIDTH = 6, 0.01  # the second serves a constrained distance, in nm
# nm. Most of the detail goes to close contacts, where a Lennard-Jones wall is far too steep and the run would stall.
_FAR_CENTRE, _FAR_WIDTH = 0.23, 0.14
_STRAIGHT = 0.9  # the cosine of 26°


def families_for(molecule: Molecule, frames: Array, box: Array | None) -> list[Family]:
    """Return terms with no energy yet, scaled to the range of their coordinates in `frames`.

    Atoms that are alike share their coefficients, and atoms of one kind get similar ones. In a large molecule, one
    kind is enough to make them alike.
    """
    by_class, by_kind = (_families(molecule, labels, frames, box) for labels in (molecule.classes, molecule.kinds))
    related = [
        replace(fine, relatives=_relatives(fine, coarse)) for fine, coarse in zip(by_class, by_kind, strict=True)
    ]
    # These give each pair of classes its own strength, as their charges would.
    apart = _if_any(_pairs(molecule, 6, np.inf, molecule.classes), functions=4, prior=0.3)
    for families in ([*related, *apart], related, by_kind):
        if sum(family.coefficients.size for family in families) <= _MOST_COEFFICIENTS:
            return families
    raise ValueError("the expensive Forces act on too many kinds of atom to fit a guide; choose a smaller region")


def _relatives(fine: Family, coarse: Family) -> Array:
    """Return, for each set of `fine`, the set that its first term has in `coarse`."""
    return coarse.sets[np.unique(fine.sets, return_index=True)[1]]


def _pairs(molecule: Molecule, fewest_bonds: int, most_bonds: float, labels: list[int]) -> dict[Atoms, tuple]:
    """Return the pairs that are so many bonds apart, with what they must share to be alike."""
    separations, is_apart = molecule.separations, most_bonds == np.inf
    chosen = np.argwhere(np.triu((separations >= fewest_bonds) & (separations <= most_bonds))).tolist()
    return {(i, j): (is_apart or separations[i, j], *sorted([labels[i], labels[j]])) for i, j in chosen}


def _families(molecule: Molecule, labels: list[int], frames: Array, box: Array | None) -> list[Family]:
    def along(length: int, *orders: Atoms) -> dict[Atoms, tuple]:
        """Return the coordinates among these places of each chain, with what they must share to be alike."""
        found: dict[Atoms, tuple] = {}
        for chain in molecule.chains(length):
            for order in orders:
                atoms, key = canonical(chain[place] for place in order), (order, *(labels[atom] for atom in chain))
                found[atoms] = min(key, found.get(atoms, key))
        return found

    def near(terms: dict[Atoms, tuple], is_of_theta: bool = False) -> Iterable[Family]:
        for blank in (replace(family, is_of_theta=is_of_theta) for family in _if_any(terms, functions=4, prior=10)):
            values = blank.coordinates(frames, box)[0]
            of_set = [values[:, blank.sets == index] for index in range(len(blank.coefficients))]
            centres, spreads = np.array([(part.mean(), part.std()) for part in of_set])[blank.sets].T
            yield replace(blank, centres=centres, widths=np.maximum(_WIDTH_IN_SPREADS * spreads, _LEAST_WIDTH))

    # An angle across two bonds couples the bonds, angles and torsions between its atoms.
    angles = along(4, (0, 1, 3), (1, 0, 3)) | along(3, (1, 0, 2)) | along(3, (0, 1, 2))
    bent = _bent(angles, frames, box)
    # The sign of a corner's torsion depends on how its atoms are numbered, so corners share nothing.
    corners = {corner: corner for corner in molecule.corners() if len(molecule.neighbours[corner[2]]) == 3}
    return [
        *near(_pairs(molecule, 1, 3, labels)),
        *near(bent, is_of_theta=True),
        *near({atoms: key for atoms, key in angles.items() if atoms not in bent}),
        # A torsion that holds a straight angle, as at a triple bond, would have an unbounded force.
        *_if_any(_bent(along(4, (0, 1, 2, 3)) | corners, frames, box), functions=8, prior=3),
        *_if_any(_pairs(molecule, 4, 5, labels), functions=7, prior=3),
        *_if_any(_pairs(molecule, 4, np.inf, molecule.kinds), functions=7, prior=15),
    ]


def _if_any(terms: dict[Atoms, tuple], functions: int, prior: float) -> Iterable[Family]:
    """Yield a family with no energy yet, in which the terms with equal keys share their coefficients."""
    if terms:
        sets, ones = np.array(numbered(list(terms.values()))), np.ones(len(terms))
        coefficients = np.zeros((sets.max() + 1, functions))
        yield Family(np.array(list(terms)), sets, _FAR_CENTRE * ones, _FAR_WIDTH * ones, coefficients, prior)


def _bent(terms: dict[Atoms, tuple], frames: Array, box: Array | None) -> dict[Atoms, tuple]:
    """Leave out each angle or torsion that holds a nearly straight angle."""
    if not terms:
        return terms
    atoms = np.array(list(terms))
    cosines = [measure(frames, atoms[:, k : k + 3], box)[0] for k in range(atoms.shape[1] - 2)]
    straightest = np.abs(cosines).mean(axis=1).max(axis=0)
    return {chain: key for (chain, key), cosine in zip(terms.items(), straightest, strict=True) if cosine < _STRAIGHT}
