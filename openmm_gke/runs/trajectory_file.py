"""Reads any trajectory that mdtraj reads, in chunks, and finds the times of its frames."""

from __future__ import annotations

import contextlib
import struct
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import Array
from .._warnings import warn
from .recorded import frames_in_a_chunk, native_output_discarded

if TYPE_CHECKING:
    import mdtraj

_WITH_TOPOLOGY = {".arc", ".cif", ".gro", ".gsd", ".h5", ".hdf5", ".hoomdxml", ".lh5", ".mol2", ".pdb"}
_WITH_TIMES = {".dtr", ".gro", ".h5", ".hdf5", ".nc", ".ncdf", ".netcdf", ".stk", ".trr", ".xtc"}
_DCD_HEADER = "i4sxxxxii24xf"  # its length, "CORD", the first step, the steps between frames, and the step
_DCD_TIME_UNIT = 0.04888821  # ps
_EVEN = 0.05  # of the usual spacing: times are often stored in single precision


class TrajectoryFile:
    """`topology` is a file too. It can be None if the trajectory's format holds one."""

    def __init__(self, path: Path, topology: Path | None) -> None:
        import mdtraj

        self.path, self._suffix = path, Path(path.name.removesuffix(".gz")).suffix.lower()
        if topology is None and self._suffix not in _WITH_TOPOLOGY:
            raise ValueError(f"{path} does not say what its atoms are; give --topology FILE, such as a PDB or prmtop")
        source = topology or path
        with _readable(source) as name:
            try:
                self._topology = mdtraj.load_topology(name)
            except Exception as error:  # mdtraj's readers fail in many ways
                raise ValueError(f"mdtraj cannot read a topology from {source}: {error}") from None
        self._topology_name = source
        with self.chunks(size=1) as chunks:
            self.first_frame = next(chunks)

    @contextlib.contextmanager
    def chunks(self, size: int | None = None) -> Iterator[Iterator[mdtraj.Trajectory]]:
        """Yield the frames in chunks. If the file breaks off after some, warn and stop there."""
        with _readable(self.path) as name, native_output_discarded():
            yield self._checked(self._read(name, size or frames_in_a_chunk(self._topology)))

    def _read(self, name: str, size: int) -> Iterator[mdtraj.Trajectory]:
        import mdtraj

        done = 0
        try:
            for chunk in mdtraj.iterload(name, size, top=self._topology):
                done += len(chunk)
                yield chunk
        except (AttributeError, KeyError, TypeError, NotImplementedError):  # a format that is read only whole
            yield mdtraj.load(name, top=self._topology)[done:]
        except (RuntimeError, OSError, ValueError):  # one damaged frame spoils its chunk, so save those before it
            yield from mdtraj.iterload(name, 1, top=self._topology, skip=done)

    def _checked(self, chunks: Iterator[mdtraj.Trajectory]) -> Iterator[mdtraj.Trajectory]:
        frames, atoms = 0, self._topology.n_atoms
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):
                    chunk = next(chunks, None)
            except Exception as error:
                if not frames:
                    raise ValueError(
                        f"mdtraj cannot read {self.path} with the {atoms} atoms of {self._topology_name}: {error}"
                    ) from None
                warn(f"{self.path} is damaged after frame {frames}, so only those frames are used.")
                return
            if chunk is None and not frames:
                raise ValueError(f"{self.path} holds no frame")
            if chunk is None:
                return
            if chunk.n_atoms != atoms:
                raise ValueError(f"{self.path} has {chunk.n_atoms} atoms, and {self._topology_name} has {atoms}")
            chunk.topology, frames = self._topology, frames + len(chunk)
            yield chunk

    def times(self, read: Array) -> Array | None:
        """Return the time of each frame in ps, or None if the file does not say. `read` is what mdtraj gave."""
        if self._suffix == ".dcd":
            return self._times_of_dcd(len(read))
        gaps = np.diff(read)
        if self._suffix not in _WITH_TIMES or not np.median(gaps) > 0:
            return None
        if np.abs(gaps / np.median(gaps) - 1).max() > _EVEN:
            warn(f"The frames of {self.path} are not evenly spaced in time. Each counts the same in the averages.")
        return read

    def _times_of_dcd(self, count: int) -> Array | None:
        """mdtraj numbers a DCD's frames as if they were 1 ps apart, although the header has their spacing."""
        with self.path.open("rb") as file:
            header = file.read(struct.calcsize(_DCD_HEADER))
        for order in "<>":
            length, kind, first, interval, step = struct.unpack(order + _DCD_HEADER, header)
            # A step of exactly 1 is what writers put there that know no time.
            if (length, kind) == (84, b"CORD") and interval > 0 and 1e-6 < step < 1e9 and step != 1:
                return (first + interval * np.arange(count)) * float(f"{step * _DCD_TIME_UNIT:.6g}")
        return None


@contextlib.contextmanager
def _readable(path: Path) -> Iterator[str]:
    """Yield a name for the file that mdtraj can open. It needs ASCII, and an ending in lower case."""
    path.open("rb").close()  # the system's own error is the clearest
    name = str(path.absolute())
    if name.isascii() and path.suffix.islower():
        yield name
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder) / ("file" + "".join(path.suffixes[-2 if path.suffix == ".gz" else -1 :]).lower())
        link.symlink_to(name)
        yield str(link)
