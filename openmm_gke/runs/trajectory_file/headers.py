"""What a trajectory file says of itself, and mdtraj ignores: how many frames it holds, and a DCD's times."""

import itertools
import math
import re
import struct
from collections.abc import Iterator
from pathlib import Path

from ...systems.files.formats import Format, format_named, lines_of, opened
from .readers import suffix_of

_BLOCK = 1 << 22  # bytes
# Its length, "CORD", the frames, the first step, the steps between frames, the fixed atoms, the step, whether there is
# a cell and a fourth dimension, CHARMM's version, and the length of the title.
_DCD_HEADER = "i4siii20xifii28xi4xi"
_DCD_TIME_UNIT = 0.04888821  # ps
# The programs that write their step in that unit. LAMMPS and CP2K use their own.
_WRITERS_OF_TIMES = re.compile(rb"OpenMM|NAMD|Created by DCDWriter|^\*")
_HDF5 = b"\x89HDF\r\n\x1a\n"


def frames_stored(path: Path, n_atoms: int) -> float:
    """Return the frames that were written, whole or not. It is 0 if unknown, and infinite if not all can be read."""
    suffix = suffix_of(path)
    with opened(path) as file:
        start = file.read(64)
    if suffix == ".dcd":
        return _frames_of_a_dcd(path, start[:8], n_atoms)
    if start.startswith((b"CDF\x01", b"CDF\x02")):  # each joined file has its count, and then the same dimensions
        return sum(int.from_bytes(_read(path, offset - 4, 4)) for offset in _offsets(path, start[8:]))
    if start.startswith(_HDF5):
        return math.inf if len(list(_offsets(path, _HDF5))) > 1 else 0
    starts = {".xtc": struct.pack(">ii", 1995, n_atoms), ".trr": b"GMX_trn_file", ".lammpstrj": b"ITEM: TIMESTEP"}
    if suffix in starts:
        return sum(1 for _ in _offsets(path, starts[suffix]))
    if suffix == ".xyz" or format_named(path) is Format.GRO:
        lines_of_a_frame = n_atoms + (2 if suffix == ".xyz" else 3)
        last = max((number for number, line in enumerate(lines_of(path)) if line.strip()), default=0)
        return last // lines_of_a_frame + 1
    return _frames_of_an_mdcrd(path, n_atoms) if suffix in (".crd", ".mdcrd") else 0


def _frames_of_an_mdcrd(path: Path, n_atoms: int) -> int:
    """After the title come ten numbers to a line, and perhaps a line with a box."""
    lines, numbers = math.ceil(3 * n_atoms / 10), [len(line.rstrip()) for line in lines_of(path)][1:]
    has_box = len(numbers) > lines and numbers[lines] != numbers[0]
    return math.ceil(sum(map(bool, numbers)) / (lines + has_box))


def _frames_of_a_dcd(path: Path, mark: bytes, n_atoms: int) -> int:
    total, starts = 0, list(_offsets(path, mark)) if mark.endswith(b"CORD") else []
    for start, end in itertools.pairwise([*starts, path.stat().st_size]):
        if header := _dcd_header(path, start):
            announced, _, _, fixed, _, has_cell, dimensions, version, title = header
            frame = (56 * bool(has_cell) if version else 0) + (3 + bool(version and dimensions)) * (4 * n_atoms + 8)
            # The header's count is 0, or behind, in a file that is still being written.
            total += max(announced, 0 if fixed else math.ceil((end - start - 112 - title) / frame))
    return total


def dcd_clock(path: Path) -> tuple[float, float] | None:
    """Return the time of a DCD's first frame and that between two, in ps, if its header is known to hold them."""
    if not (header := _dcd_header(path, 0)):
        return None
    _, first, interval, _, step, _, _, version, title = header
    # A step of exactly 1 is what writers put there that know no time.
    if not (version and interval > 0 and 1e-6 < step < 1e9 and step != 1):
        return None
    if not _WRITERS_OF_TIMES.search(_read(path, 100, min(max(title - 4, 0), _BLOCK))):
        return None
    picoseconds = float(f"{step * _DCD_TIME_UNIT:.6g}")
    return first * picoseconds, interval * picoseconds


def _dcd_header(path: Path, offset: int) -> tuple | None:
    data = _read(path, offset, size := struct.calcsize("<" + _DCD_HEADER))
    headers = (struct.unpack(order + _DCD_HEADER, data) for order in "<>" if len(data) == size)
    return next((header[2:] for header in headers if header[:2] == (84, b"CORD")), None)


def _read(path: Path, offset: int, size: int) -> bytes:
    with opened(path) as file:
        file.seek(offset)
        return file.read(size)


def _offsets(path: Path, mark: bytes) -> Iterator[int]:
    """Yield where `mark` stands in the file."""
    with opened(path) as file:
        start, data = 0, b""
        while block := file.read(_BLOCK):
            data += block
            yield from (start + match.start() for match in re.finditer(re.escape(mark), data))
            done = max(len(data) - len(mark) + 1, 0)
            start, data = start + done, data[done:]
