"""A fitted guide for one molecule, apart from any System, and its file."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from .._arguments import Array
from .._files import write_atomically
from .expensive import MOST_ATOMS
from .force_field import ClassicalTerms
from .frames import LabelledFrames
from .terms import Family

FORMAT_VERSION = 1
_KIND = "openmm-gke guide"
_TABLES = ("springs", "torsions", "pairs")
# Far beyond the values of any molecule, in OpenMM's units.
_MOST_ENERGY, _MOST_STIFFNESS, _NARROWEST, _LONGEST, _HEAVIEST_ELEMENT = 1e6, 1e9, 1e-4, 100, 103


@dataclass(frozen=True)
class Guide:
    """The classical terms of some atoms, which are numbered from 0, and the terms that were fitted on top."""

    n_atoms: int
    classical: ClassicalTerms
    families: list[Family]
    error: float
    """The standard deviation of the true energy minus the guide's, on frames that the fit had not seen, in kJ/mol."""
    elements: list[int]
    """Each atom's atomic number, or 0 where that is not known, as in the files of versions up to 0.4.2."""
    constant: float = math.nan
    """The true energy minus the guide's, on average, in kJ/mol. The file does not hold it."""
    frames: tuple[LabelledFrames, ...] = ()
    """Those of each round of the fit. The file does not hold them."""

    def fitted_forces(self, atoms: Sequence[int], factor: str) -> list[openmm.Force]:
        """Return Forces with `factor` times the fitted terms. `atoms` gives each atom's index in their System."""
        return [family.to_force(atoms, factor) for family in self.families]

    def save(self, path: Path) -> None:
        """Write it as JSON. The keys are a format."""
        data = {"kind": _KIND, "format": FORMAT_VERSION, "atoms": self.n_atoms, "error": self.error}
        data |= {name: list(getattr(self.classical, name).items()) for name in _TABLES}
        data |= {"families": [vars(family) for family in self.families], "elements": self.elements}
        write_atomically(path, json.dumps(data, default=lambda array: array.tolist()))

    @classmethod
    def read(cls, path: Path) -> "Guide":
        """Return the guide that `save` has written."""
        text = path.read_bytes()
        try:
            data = json.loads(text)
            if data["kind"] != _KIND:
                raise KeyError("kind")
            if not data["format"] > FORMAT_VERSION:
                return cls._from_data(data)
        except _OutOfRange as error:
            raise ValueError(f"{path} is damaged: {error}; leave out load= to fit a guide") from None
        except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
            raise ValueError(f"{path} is no saved guide, or is damaged; leave out load= to fit one") from None
        raise ValueError(f"{path} has format {data['format']} and this openmm-gke reads {FORMAT_VERSION}; upgrade it")

    @classmethod
    def _from_data(cls, data: dict) -> "Guide":
        tables: list[Any] = [{tuple(atoms): _finite(values) for atoms, values in data[name]} for name in _TABLES]
        families = [Family(**{name: _finite(values) for name, values in one.items()}) for one in data["families"]]
        n_atoms = int(_within("the number of atoms", data["atoms"], 2, MOST_ATOMS))
        elements = _within("an atomic number", data.get("elements", [0] * n_atoms), 0, _HEAVIEST_ELEMENT)
        error = float(_within("its error", data["error"], 0, _MOST_ENERGY))
        guide = cls(n_atoms, ClassicalTerms(*tables), families, error, elements.astype(int).reshape(n_atoms).tolist())
        atoms = [*guide.classical.springs, *guide.classical.torsions, *guide.classical.pairs]
        atoms += [term for family in families for term in family.atoms]
        _within("an atom's index", [atom for term in atoms for atom in term], 0, n_atoms - 1)
        guide._check_ranges()
        guide.classical.to_forces(range(guide.n_atoms), 1)  # these raise unless the tables fit together
        guide.fitted_forces(range(guide.n_atoms), "1")
        return guide

    def _check_ranges(self) -> None:
        """Refuse what no fit gives. A huge term would swamp the true energy, to which it is added with both signs."""
        springs = np.reshape(list(self.classical.springs.values()), (-1, 2))
        _within("a rest length or angle", springs[:, 0], 0, _LONGEST)
        _within("a force constant", springs[:, 1], 0, _MOST_STIFFNESS)
        _within("a torsion's coefficient", list(self.classical.torsions.values()), -_MOST_ENERGY, _MOST_ENERGY)
        _within("a pair's coefficient", list(self.classical.pairs.values()), -_MOST_STIFFNESS, _MOST_STIFFNESS)
        for family in self.families:
            _within("a fitted coefficient", family.coefficients, -_MOST_ENERGY, _MOST_ENERGY)
            _within("a term's centre", family.centres, -1, _LONGEST)
            _within("a term's width", family.widths, _NARROWEST, _LONGEST)
            _within("a term's set", family.sets, 0, len(family.coefficients) - 1)


class _OutOfRange(ValueError):
    """A number in a file that no guide has."""


def _finite(values: Any) -> Any:
    return np.asarray_chkfinite(values)[()]


def _within(what: str, values: Any, least: float, most: float) -> Array:
    numbers = np.asarray(values, dtype=float)
    if (outside := numbers[~((numbers >= least) & (numbers <= most))]).size:
        raise _OutOfRange(f"{what} is {outside[0]:g}, and must lie between {least:g} and {most:g}")
    return numbers
