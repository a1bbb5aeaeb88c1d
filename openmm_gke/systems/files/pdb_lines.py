"""Reads a PDB file line by line, for what OpenMM's reader cannot do: one model at a time, and repeated atom names."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
from openmm import unit
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from ..._arguments import Array
from .formats import fixed_columns, lines_of
from .pdb import names_like

ATOM_RECORDS = ("ATOM", "HETATM")
_NAME, _LOCATION, _RESIDUE = slice(12, 16), 16, slice(17, 27)
_COORDINATES, _WIDTH = 30, 8


def models_of(path: Path) -> Iterator[list[str]]:
    """Yield the lines of each model, with those before it. Some programs end a frame with END, and give no MODEL."""
    lines, has_atoms = list[str](), False
    for line in lines_of(path):
        if has_atoms and line.startswith(("END", "MODEL")):
            yield lines
            lines, has_atoms = [], False
        lines.append(line)
        has_atoms = has_atoms or line.startswith(ATOM_RECORDS)
    if has_atoms:
        yield lines


def first_model(path: Path) -> str:
    """Return the text of the first model, with the bonds, which may stand at the end of the file."""
    bonds = dict.fromkeys(line for line in lines_of(path) if line.startswith("CONECT"))
    lines = [line for line in next(models_of(path), []) if not line.startswith(("CONECT", "END"))]
    return "\n".join([*lines, *bonds, "END", ""])


def positions_in(lines: Iterable[str]) -> Array:
    """Return those of every atom's line, in nm."""
    atoms = [line for line in lines if line.startswith(ATOM_RECORDS)]
    if min(map(len, atoms)) < _COORDINATES + 3 * _WIDTH:
        raise ValueError("an atom's line is cut short")
    return fixed_columns(atoms, _COORDINATES, _WIDTH) / 10


def box_in(lines: Iterable[str]) -> Array | None:
    """Return the cell's vectors in nm, if the lines give any."""
    line = next((line for line in lines if line.startswith("CRYST1")), None)
    if line is None or not (lengths := fixed_columns([line], 6, 9)[0] / 10).all():
        return None
    vectors = computePeriodicBoxVectors(*lengths, *np.radians(fixed_columns([line], 33, 7)[0]))
    return np.array(vectors.value_in_unit(unit.nanometer))


def with_distinct_names(text: str) -> tuple[str, dict[int, str]]:
    """Number the atom names that repeat within a residue. Return the text, and those names by their atom's index."""
    lines, repeated, residue, taken, index = text.split("\n"), {}, None, set[str](), -1
    for number, line in enumerate(lines):
        if not line.startswith(ATOM_RECORDS):
            residue = None if line.startswith(("TER", "MODEL")) else residue
            continue
        if line[_RESIDUE] != residue:
            residue, taken = line[_RESIDUE], set()
        index, name, location = index + 1, line[_NAME].strip(), line[_LOCATION : _LOCATION + 1]
        new = next(new for new in names_like(name) if new + location not in taken)
        taken.add(new + location)
        if new != name:
            # Where a name starts tells a reader whether its element has one letter or two.
            indent = " " * (line[_NAME].startswith(" ") and len(new) < 4)
            lines[number], repeated[index] = line[: _NAME.start] + (indent + new).ljust(4) + line[_NAME.stop :], name
    return "\n".join(lines), repeated
