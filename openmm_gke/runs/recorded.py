"""Reading what a run has written, whether it is finished, interrupted or still going."""

from __future__ import annotations

import contextlib
import ctypes
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .. import _run_files as files
from .._arguments import Array
from .._on_demand import mdtraj
from ..systems.files.coordinates import read_coordinates
from ..systems.residues import frame_of

_COORDINATES_IN_MEMORY = 3_000_000


def read_log(folder: Path) -> dict[str, Array]:
    path = folder / files.LOG
    lines = path.read_bytes().split(b"\n")[1:-1] if path.exists() else []  # the last is empty, or half written
    try:
        table = np.array([line.split(b",") for line in lines], dtype=float).reshape(len(lines), len(files.LOG_COLUMNS))
    except ValueError:
        raise ValueError(f"{path} is damaged") from None
    return dict(zip(files.LOG_COLUMNS, table.T, strict=True))


def read_velocities(folder: Path, n_particles: int) -> Array:
    path = folder / files.VELOCITIES
    frames = path.stat().st_size // (12 * n_particles) if path.exists() else 0
    values = np.fromfile(path, "<f4", 3 * n_particles * frames) if frames else np.empty(0)
    return values.reshape(frames, n_particles, 3)


def starting_structure(folder: Path) -> mdtraj.Trajectory:
    found = read_coordinates(folder / files.TOPOLOGY)
    frame = frame_of(found.positions, found.topology)
    frame.unitcell_vectors = None if found.box is None else found.box[None]
    return frame


def frames_in_a_chunk(topology: mdtraj.Topology) -> int:
    return int(max(1, _COORDINATES_IN_MEMORY // (3 * topology.n_atoms)))


@contextlib.contextmanager
def trajectory_chunks(folder: Path, topology: mdtraj.Topology) -> Iterator[Iterator[mdtraj.Trajectory]]:
    def chunks() -> Iterator[mdtraj.Trajectory]:
        try:
            while len(chunk := file.read_as_traj(topology, n_frames=frames_in_a_chunk(topology))):
                yield chunk
        except (OSError, ValueError):
            raise ValueError(f"{folder / files.TRAJECTORY} is damaged, or does not fit {files.TOPOLOGY}") from None

    with native_output_discarded():
        try:
            with contextlib.chdir(folder):  # mdtraj opens only paths that are ASCII
                file = mdtraj.formats.DCDTrajectoryFile(files.TRAJECTORY)
        except OSError:
            raise ValueError(f"{folder / files.TRAJECTORY} is missing or damaged") from None
        with file:
            yield chunks()


@contextlib.contextmanager
def native_output_discarded() -> Iterator[None]:
    """mdtraj's DCD reader prints from C, which would corrupt JSON on the standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("w", encoding="utf-8") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)
