"""A fitted guide for one molecule, apart from any System, and its file."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from .._files import write_atomically
from .force_field import ClassicalTerms
from .terms import Family

FORMAT_VERSION = 1
MOST_ATOMS = 300  # a guide has a term for each pair, and its error grows with the atoms
_KIND = "openmm-gke guide"
_TABLES = ("springs", "torsions", "pairs")


@dataclass(frozen=True)
class Guide:
    """The classical terms of some atoms, which are numbered from 0, and the terms that were fitted on top."""

    n_atoms: int
    classical: ClassicalTerms
    families: list[Family]
    error: float
    """The standard deviation of the true energy minus the guide's, on frames that the fit had not seen, in kJ/mol."""

    def fitted_forces(self, atoms: Sequence[int], factor: str) -> list[openmm.Force]:
        """Return Forces with `factor` times the fitted terms. `atoms` gives each atom's index in their System."""
        return [family.to_force(atoms, factor) for family in self.families]

    def save(self, path: Path) -> None:
        """Write it as JSON. The keys are a format."""
        data = {"kind": _KIND, "format": FORMAT_VERSION, "atoms": self.n_atoms, "error": self.error}
        data |= {name: list(getattr(self.classical, name).items()) for name in _TABLES}
        data["families"] = [vars(family) for family in self.families]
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
        except (ValueError, KeyError, TypeError, IndexError, OverflowError, RecursionError):
            raise ValueError(f"{path} is no saved guide, or is damaged; leave out load= to fit one") from None
        raise ValueError(f"{path} has format {data['format']} and this openmm-gke reads {FORMAT_VERSION}; upgrade it")

    @classmethod
    def _from_data(cls, data: dict) -> "Guide":
        tables: list[Any] = [{tuple(atoms): _finite(values) for atoms, values in data[name]} for name in _TABLES]
        families = [Family(**{name: _finite(values) for name, values in one.items()}) for one in data["families"]]
        guide = cls(int(data["atoms"]), ClassicalTerms(*tables), families, float(_finite(data["error"])))
        atoms = [*guide.classical.springs, *guide.classical.torsions, *guide.classical.pairs]
        atoms += [term for family in families for term in family.atoms]
        if not all(0 <= atom < guide.n_atoms <= MOST_ATOMS for term in atoms for atom in term):
            raise IndexError("an atom is out of range")
        if any(family.widths.min() <= 0 or family.sets.min() < 0 for family in families):
            raise ValueError("a term is out of range")
        guide.classical.to_forces(range(guide.n_atoms), 1)  # these raise unless the tables fit together
        guide.fitted_forces(range(guide.n_atoms), "1")
        return guide


def _finite(values: Any) -> Any:
    return np.asarray_chkfinite(values)[()]
