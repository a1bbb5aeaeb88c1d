"""Reads the frames of a gro file one by one. OpenMM's reader takes three decimals only, and the format allows any."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from openmm import Vec3, unit
from openmm.app.internal.unitcell import reducePeriodicBoxVectors

from ..._arguments import Array
from .formats import Format, fixed_columns, lines_of

LABEL_WIDTH = 20  # the numbers and names of the residue and the atom
_TIME = re.compile(r"\bt=\s*([-+]?\d+\.?\d*(?:[eE][-+]?\d+)?)")
_BOX_ORDER = [0, 3, 4, 5, 1, 6, 7, 8, 2]  # the file gives the diagonal first


@dataclass(frozen=True)
class GroFrame:
    """In nm and ps."""

    time: float | None
    atom_lines: list[str]
    positions: Array
    box: Array

    @property
    def names(self) -> list[str]:
        return [line[10:15].strip() for line in self.atom_lines]

    @property
    def residue_numbers(self) -> list[int]:
        return [int(line[:5]) for line in self.atom_lines]


def gro_frames(path: Path) -> Iterator[GroFrame]:
    """Yield them until the file ends, or raise at the first that is damaged."""
    lines = lines_of(path)
    for title in lines:
        if not (count := next(lines, "")).strip() and not title.strip():
            return
        try:
            frame = _frame(title, count, lines)
        except ValueError as error:
            raise ValueError(f"{path} is not a readable {Format.GRO} ({error})") from None
        yield frame


def _frame(title: str, count: str, lines: Iterator[str]) -> GroFrame:
    if not count.strip().isdigit() or not 0 < int(count) < 10**9:
        raise ValueError(f"the number of atoms is missing after the title; that line is {count.strip()[:30]!r}")
    *atoms, last = list(itertools.islice(lines, int(count) + 1)) or [""]
    if len(atoms) < int(count):
        raise ValueError(f"it is cut short: it announces {int(count)} atoms and a box, and ends before those do")
    points = [match.start() for match in re.finditer(r"\.", atoms[0][LABEL_WIDTH:])]
    try:
        positions = fixed_columns(atoms, LABEL_WIDTH, points[1] - points[0])
    except (ValueError, IndexError):
        raise ValueError("its coordinates must be numbers in columns of one width, all with as many decimals") from None
    time = _TIME.search(title)
    return GroFrame(float(time[1]) if time else None, atoms, positions, _box(last))


def _box(line: str) -> Array:
    words = line.split()
    if len(words) not in (3, 9) or not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", w) for w in words):
        raise ValueError(f"the box, of 3 or 9 numbers, is missing or cut short; that line is {line.strip()[:50]!r}")
    box = np.pad(np.array(words, dtype=float), (0, 9 - len(words)))[_BOX_ORDER].reshape(3, 3)
    if len(words) == 3 or not box.diagonal().all():
        return box
    return np.array(reducePeriodicBoxVectors([Vec3(*row) for row in box.tolist()]).value_in_unit(unit.nanometer))
