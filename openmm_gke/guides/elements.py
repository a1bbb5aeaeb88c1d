"""Tells the elements of a molecule's atoms from their masses, which is all that a System knows of them."""

import functools

import numpy as np
from openmm import app

from .._arguments import Array, without_units
from .force_field import HEAVIEST_HYDROGEN
from .molecule import Molecule

UNKNOWN = 0
_SAME_MASS = 0.07  # Da: force fields round their masses


def elements_of(molecule: Molecule) -> list[int]:
    """Return each atom's atomic number, or UNKNOWN. Hydrogens may have taken mass from the atoms that hold them."""
    masses = molecule.masses
    is_hydrogen = (masses > 0) & (masses < HEAVIEST_HYDROGEN)
    taken = molecule.is_bonded @ np.where(is_hydrogen, masses - without_units(app.element.hydrogen.mass), 0)
    is_heavy = masses >= HEAVIEST_HYDROGEN
    # One odd mass shows that masses were set by hand, and then the others may fit an element by chance.
    found = next((fits for fits in map(_elements, (masses + taken, masses)) if fits[is_heavy].all()), None)
    return [UNKNOWN] * len(masses) if found is None else np.select([is_heavy, is_hydrogen], [found, 1]).tolist()


def name_of(number: int) -> str:
    """Return the name of the element with this atomic number."""
    return str(app.Element.getByAtomicNumber(number).name)


def _elements(masses: Array) -> Array:
    distances = np.abs(masses[:, None] - _natural_masses())
    return np.where(distances.min(axis=1) < _SAME_MASS, distances.argmin(axis=1) + 1, UNKNOWN)


@functools.cache
def _natural_masses() -> Array:
    return np.array([without_units(app.Element.getByAtomicNumber(number).mass) for number in range(1, 104)])
