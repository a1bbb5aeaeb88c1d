"""What OpenMM's readers miss in CHARMM's files: lists of parameter files, and the box of a restart."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from openmm import Vec3, unit
from openmm.app.internal.unitcell import reducePeriodicBoxVectors

from ..._arguments import Array
from .formats import plain_name, text_of

SUFFIXES = (".rtf", ".top", ".par", ".prm", ".str", ".inp")
_LISTED = re.compile(r"(?:open\s+read\s.*\sname\s+|stream\s+)?\"?([^\s\"]+\.(?:rtf|top|par|prm|str|inp))\"?", re.I)
_BETWEEN_LISTED = re.compile(r"\*.*|read\s+(rtf|para)\w*\s.*\bunit\b.*|(close|bomlev|return)\b.*|", re.I)
_CRYSTAL = re.compile(r"!CRYSTAL PARAMETERS.*\n(.*\n.*\n)")
_NUMBER = re.compile(r"-?\d*\.\d+[DE][-+]\d\d")


def parameter_files(path: Path, within: tuple[Path, ...] = ()) -> Iterator[Path]:
    """Yield `path`, or the files that it lists if it does nothing else, like CHARMM-GUI's toppar.str."""
    if not plain_name(path).endswith(SUFFIXES):
        raise ValueError(f"{path} is not a parameter file of CHARMM, which ends in {', '.join(SUFFIXES)}")
    lines = [line.partition("!")[0].strip() for line in text_of(path).splitlines()]
    matches = [_LISTED.fullmatch(line) for line in lines if not _BETWEEN_LISTED.fullmatch(line)]
    if not (matches and all(matches)):
        yield path
        return
    if path.resolve() in within:
        raise ValueError(f"{path} is a list of parameter files that lists itself")
    for match in filter(None, matches):
        if not (listed := path.parent / match[1]).is_file():
            raise ValueError(f"{path} lists {match[1]}, but there is no file {listed}")
        yield from parameter_files(listed, (*within, path.resolve()))


def in_restart_box(text: str, positions: Array) -> tuple[Array, Array | None]:
    """Return the positions and the box of a restart, both turned so that the first box vector lies along x."""
    if not (found := _CRYSTAL.search(text)):
        return positions, None
    # CHARMM turns its cell so that the matrix of its vectors is symmetric, and writes the lower triangle in Å.
    xx, xy, yy, xz, yz, zz = (float(number.replace("D", "E")) / 10 for number in _NUMBER.findall(found[1]))
    cell = np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])
    if not cell.any():
        return positions, None
    box = np.linalg.cholesky(cell @ cell.T)
    reduced = reducePeriodicBoxVectors([Vec3(*vector) for vector in box.tolist()])
    return positions @ np.linalg.solve(cell, box), np.array(reduced.value_in_unit(unit.nanometer))
