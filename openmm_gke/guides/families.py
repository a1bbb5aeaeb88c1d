"""Which terms a molecule gets. They couple neighbouring coordinates, and each depends on a single one."""

from collections.abc import Iterable

import numpy as np

from .._arguments import Array
from ..molecules.geometry import measure
from ..molecules.graph import numbered
from .force_field import Atoms, canonical
from .molecule import Molecule
from .terms import Family

_MOST_COEFFICIENTS = 9000  # their normal equations take 650 MB
_WIDTH_IN_SPREADS, _LEAST_WIDTH = 4, 0.01  # the second serves a constrained distance, in nm
# nm. Most of the detail goes to close contacts, where a Lennard-Jones wall is far too steep and the run would stall.
_FAR_CENTRE, _FAR_WIDTH = 0.26, 0.11
_STRAIGHT = 0.9  # the cosine of 26°


def families_for(molecule: Molecule, frames: Array, box: Array | None) -> list[Family]:
    """Return terms with no energy yet, scaled to the range of their coordinates in `frames`.

    Atoms that are alike share their coefficients. In a large molecule, less makes them alike.
    """
    for labels in (molecule.classes, molecule.kinds):
        families = _families(molecule, labels, frames, box)
        if sum(family.coefficients.size for family in families) <= _MOST_COEFFICIENTS:
            return families
    raise ValueError("the expensive Forces act on too many kinds of atom to fit a guide; choose a smaller region")


def _families(molecule: Molecule, labels: list[int], frames: Array, box: Array | None) -> list[Family]:
    separations, kinds = molecule.separations, molecule.kinds

    def pairs(fewest_bonds: int, most_bonds: float, labels: list[int]) -> dict[Atoms, tuple]:
        chosen = np.argwhere(np.triu((separations >= fewest_bonds) & (separations <= most_bonds))).tolist()
        is_apart = most_bonds == np.inf
        return {(i, j): (is_apart or separations[i, j], *sorted([labels[i], labels[j]])) for i, j in chosen}

    def along(length: int, *orders: Atoms) -> dict[Atoms, tuple]:
        """Return the coordinates among these places of each chain, with what they must share to be alike."""
        found: dict[Atoms, tuple] = {}
        for chain in molecule.chains(length):
            for order in orders:
                atoms, key = canonical(chain[place] for place in order), (order, *(labels[atom] for atom in chain))
                found[atoms] = min(key, found.get(atoms, key))
        return found

    def near(terms: dict[Atoms, tuple]) -> Family:
        blank = _blank(terms, functions=4, prior=10)
        values, size = measure(frames, blank.atoms, box)[0], len(blank.coefficients)
        of_set = [values[:, blank.sets == index] for index in range(size)]
        centres, spreads = np.array([(part.mean(), part.std()) for part in of_set])[blank.sets].T
        widths = np.maximum(_WIDTH_IN_SPREADS * spreads, _LEAST_WIDTH)
        return Family(blank.atoms, blank.sets, centres, widths, blank.coefficients, blank.prior)

    # An angle across two bonds couples the bonds, angles and torsions between its atoms.
    angles = along(4, (0, 1, 3), (1, 0, 3)) | along(3, (1, 0, 2)) | along(3, (0, 1, 2))
    # The sign of a corner's torsion depends on how its atoms are numbered, so corners share nothing.
    torsions = along(4, (0, 1, 2, 3)) | {corner: corner for corner in molecule.corners()}
    torsions = _well_defined(torsions, frames, box)
    return [
        *(near(terms) for terms in (pairs(1, 3, labels), angles) if terms),
        *_if_any(torsions, functions=8, prior=3),
        *_if_any(pairs(4, 5, labels), functions=7, prior=1.5),
        *_if_any(pairs(4, np.inf, kinds), functions=7, prior=5),
    ]


def _blank(terms: dict[Atoms, tuple], functions: int, prior: float) -> Family:
    """Return a family in which the terms with equal keys share their coefficients."""
    sets, ones = np.array(numbered(list(terms.values()))), np.ones(len(terms))
    coefficients = np.zeros((sets.max() + 1, functions))
    return Family(np.array(list(terms)), sets, _FAR_CENTRE * ones, _FAR_WIDTH * ones, coefficients, prior)


def _if_any(terms: dict[Atoms, tuple], functions: int, prior: float) -> Iterable[Family]:
    return [_blank(terms, functions, prior)] if terms else []


def _well_defined(torsions: dict[Atoms, tuple], frames: Array, box: Array | None) -> dict[Atoms, tuple]:
    """Leave out each torsion that holds a nearly straight angle, as at a triple bond. Its force would be unbounded."""
    if not torsions:
        return torsions
    atoms = np.array(list(torsions))
    cosines = np.maximum(*(np.abs(measure(frames, atoms[:, k : k + 3], box)[0]).mean(axis=0) for k in (0, 1)))
    return {chain: key for (chain, key), cosine in zip(torsions.items(), cosines, strict=True) if cosine < _STRAIGHT}
