"""The atoms and the frames of a file, as they stand there. Text is read as `run` reads it, and the rest by mdtraj."""

from __future__ import annotations

import contextlib
import itertools
import math
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..._arguments import Array
from ..._on_demand import mdtraj
from ...systems.files import pdb_lines
from ...systems.files.coordinates import read_coordinates, read_structure, real_box
from ...systems.files.copies import cause_of, plain_copy
from ...systems.files.formats import Format, format_named, format_of, plain_name
from ...systems.files.gro import LABEL_WIDTH, gro_frames
from ...systems.residues import frame_of

Frame: TypeAlias = tuple[Array, Array | None, float]
"""The positions, the box if there is one, and the time or NaN."""

_WITH_TOPOLOGY = {".arc", ".gsd", ".h5", ".hdf5", ".hoomdxml", ".lh5", ".mol2"}
NETCDF = {".nc", ".ncdf", ".netcdf"}
_WITH_TIMES = {".dtr", ".h5", ".hdf5", ".stk", ".trr", ".xtc", *NETCDF}
_TEXT_FOR_MDTRAJ = {".arc", ".mol2"}


def suffix_of(path: Path) -> str:
    return Path(plain_name(path)).suffix


def names_its_atoms(path: Path) -> bool:
    """Return whether a trajectory's format holds a topology."""
    return suffix_of(path) in _WITH_TOPOLOGY or format_named(path) in (Format.PDB, Format.MMCIF, Format.GRO)


def read_topology(path: Path, trajectory: Path) -> mdtraj.Topology:
    """Return the atoms and the bonds in `path`. Repeated atom names are kept if `trajectory` has that many atoms."""
    kind = format_of(path) if format_named(path) else None
    if kind in (Format.PDB, Format.MMCIF):
        found = (
            read_structure(path, kind, pdb_lines.first_model(path)) if kind is Format.PDB else read_coordinates(path)
        )
        found = found.fitting(_atoms_in_a_frame(trajectory) if found.with_repeats else None, path)
        return frame_of(found.positions, found.topology).topology
    if kind is Format.GRO:  # mdtraj knows the standard residues' names and bonds, but would read every frame
        lines = [f"{line[:LABEL_WIDTH]}{'   0.000' * 3}" for line in next(gro_frames(path)).atom_lines]
        with plain_copy(path, kind, "\n".join(["", str(len(lines)), *lines, "0 0 0", ""])) as name:
            return mdtraj.formats.GroTrajectoryFile(name).topology
    if kind in (Format.PRMTOP, Format.PSF):
        with plain_copy(path, kind) as name:
            return (mdtraj.load_psf if kind is Format.PSF else mdtraj.load_prmtop)(name)
    if suffix_of(path) in _TEXT_FOR_MDTRAJ:
        with plain_copy(path, "topology") as name:
            return mdtraj.load_topology(name)
    with _readable(path) as name:
        try:
            return mdtraj.load_topology(name)
        except Exception as error:  # mdtraj's readers fail in many ways
            raise ValueError(f"mdtraj cannot read a topology from {path}: {cause_of(error)}") from None


def _atoms_in_a_frame(path: Path) -> int | None:
    with contextlib.suppress(Exception):  # reading the frames will tell of that
        if format_named(path) in (Format.PDB, Format.GRO):
            return len(next(_text_frames(path))[0])
        with _readable(path) as name, mdtraj.open(name) as file:
            frame = file.read(1)
            return int((frame[0] if isinstance(frame, tuple) else frame).shape[1])
    return None


def read_chunks(path: Path, topology: mdtraj.Topology, size: int) -> Iterator[mdtraj.Trajectory]:
    """Yield so many frames at a time, and raise where the file is damaged. A time that it does not hold is NaN."""
    if format_named(path) in (Format.PDB, Format.GRO):
        yield from _in_chunks(_with_one_location(_text_frames(path), path, topology), size)
        return
    with _readable(path) as name:
        for chunk in _read_by_mdtraj(name, topology, size):
            for field in ("xyz", "time", "unitcell_lengths", "unitcell_angles"):  # NetCDF masks what was never written
                if np.ma.isMaskedArray(values := getattr(chunk, field)):
                    setattr(chunk, field, values.filled(math.nan))
            # Where a file has no times, mdtraj numbers the frames.
            if suffix_of(path) not in _WITH_TIMES or np.issubdtype(chunk.time.dtype, np.integer):
                chunk.time = np.full(len(chunk), math.nan)
            yield chunk


def _text_frames(path: Path) -> Iterator[Frame]:
    """A model that cannot be read is yielded with no atoms, since the next one may be whole."""
    if format_named(path) is Format.GRO:
        for frame in gro_frames(path):
            yield frame.positions, frame.box, math.nan if frame.time is None else frame.time
        return
    box = None
    for lines in pdb_lines.models_of(path):
        try:
            box = box if (own := pdb_lines.box_in(lines)) is None else own
            yield pdb_lines.positions_in(lines), box, math.nan
        except ValueError:
            yield np.empty((0, 3)), box, math.nan


def _with_one_location(frames: Iterator[Frame], path: Path, topology: mdtraj.Topology) -> Iterator[Frame]:
    """Drop the lines that OpenMM's reader drops. A frame with another number of lines than the first becomes NaN."""
    first = next(frames, None)
    if first is None:
        return
    count, kept = len(first[0]), np.arange(len(first[0]))
    if not count:
        raise ValueError("its first frame has a line that is cut short, or holds a character that is not ASCII")
    if count > topology.n_atoms and format_named(path) is Format.PDB:
        with warnings.catch_warnings(action="ignore"):
            used = read_structure(path, Format.PDB, pdb_lines.first_model(path)).positions
        lines = {place.tobytes(): line for line, place in enumerate(np.rint(1e4 * first[0]).astype(int))}
        kept = np.array([lines[place.tobytes()] for place in np.rint(1e4 * used).astype(int)])
    for positions, box, time in itertools.chain([first], frames):
        yield positions[kept] if len(positions) == count else np.full((len(kept), 3), math.nan), box, time


def _in_chunks(frames: Iterator[Frame], size: int) -> Iterator[mdtraj.Trajectory]:
    waiting: list[Frame] = []
    try:
        for frame in frames:
            waiting.append(frame)
            if len(waiting) == size:
                yield _chunk_of(waiting)
                waiting = []
    except ValueError:
        if waiting:
            yield _chunk_of(waiting)
        raise
    if waiting:
        yield _chunk_of(waiting)


def _chunk_of(frames: list[Frame]) -> mdtraj.Trajectory:
    positions, boxes, times = zip(*frames, strict=True)
    chunk = mdtraj.Trajectory(np.array(positions, dtype=np.float32), None, np.array(times))
    if all(real_box(box, least=0) is not None for box in boxes):
        chunk.unitcell_vectors = np.array(boxes)
    return chunk


def _read_by_mdtraj(name: str, topology: mdtraj.Topology, size: int) -> Iterator[mdtraj.Trajectory]:
    done = 0
    try:
        for chunk in mdtraj.iterload(name, size, top=topology):
            done += len(chunk)
            yield chunk
    except (AttributeError, KeyError, TypeError, NotImplementedError):  # a format that is read only whole
        yield mdtraj.load(name, top=topology)[done:]
    except Exception:  # one damaged frame spoils its chunk, so save those before it
        yield from mdtraj.iterload(name, 1, top=topology, skip=done)


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[str]:
    """Yield a name for the file that mdtraj can open. It needs ASCII, and an ending in lower case."""
    name = str(path.absolute())
    if name.isascii() and path.suffix.islower():
        yield name
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / ("file" + "".join(path.suffixes[-2 if path.suffix == ".gz" else -1 :]).lower())
        link.symlink_to(name)
        yield str(link)
