"""Whether an earlier guide is for the molecule at hand."""

from collections.abc import Iterator

import numpy as np

from .elements import UNKNOWN, elements_of, name_of
from .model import Guide
from .molecule import Molecule
from .region import Region

_SAME_LENGTH = 0.12  # of a bond. Force fields agree within that, and other elements mostly do not


def if_it_fits(saved: Guide, region: Region, argument: str) -> Guide:
    """Return `saved`, unless it is for another molecule than that of `region`. `argument` has named it."""
    if difference := next(_differences(saved, region), None):
        raise ValueError(f"the saved guide is for another molecule {difference}; leave out {argument}= to fit one")
    return saved


def _differences(saved: Guide, region: Region) -> Iterator[str]:
    is_bonded, atoms = region.molecule.is_bonded, region.atoms
    if not np.array_equal(Molecule(saved.classical, np.ones(saved.n_atoms)).is_bonded, is_bonded):
        yield f"({saved.n_atoms} atoms) than the expensive Forces act on ({len(atoms)}), or for another order of atoms"
    for atom, theirs, ours in zip(atoms, saved.elements, elements_of(region.molecule), strict=True):
        if theirs != ours and UNKNOWN not in (theirs, ours):
            yield f"in which atom {atom} is {name_of(theirs)}, and by its mass it is {name_of(ours)} here"
    for i, j in np.argwhere(np.triu(is_bonded)).tolist():
        there, here = saved.classical.springs[i, j][0], region.classical.springs[i, j][0]
        if abs(there - here) > _SAME_LENGTH * here:
            yield f"whose bond between atoms {atoms[i]} and {atoms[j]} is {there:.3g} nm long, and not {here:.3g} nm"
