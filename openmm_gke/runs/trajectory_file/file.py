"""A trajectory file with its topology: its sound frames in chunks, with whole molecules, and their times."""

from __future__ import annotations

import contextlib
import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import ndimage

from ..._arguments import Array
from ..._on_demand import mdtraj
from ..._warnings import warn
from ...systems.files.checks import box_text
from ...systems.files.coordinates import is_default_box, real_box
from ...systems.files.copies import cause_of
from ..recorded import frames_in_a_chunk, native_output_discarded
from .headers import dcd_clock, frames_stored
from .molecules import links_of_molecules, stretched_bonds
from .readers import NETCDF, names_its_atoms, read_chunks, read_topology, suffix_of

_FIRST_FRAMES = 20  # by which the bonds and the cell are judged
_MOLECULES_OF_A_SOLVENT = 20
_ZEROS_IN_A_ROW = 16  # atoms with a coordinate of exactly 0, which only damage gives
_FARTHEST = 1e9  # nm
_EVEN = 0.05  # of the usual spacing: times are often stored in single precision


class TrajectoryFile:
    """`topology` is a file too, or None if the trajectory's format holds one. `periodic` overrules the file's cell."""

    def __init__(self, path: Path, topology: Path | None, periodic: bool | None = None) -> None:
        self.path, self._topology_name = path, topology or path
        for one in (path, self._topology_name):
            if not one.stat().st_size:
                raise ValueError(f"{one} is empty")
        if topology is None and not names_its_atoms(path):
            raise ValueError(f"{path} does not say what its atoms are; give --topology FILE, such as a PDB or prmtop")
        self.places = np.empty(0, dtype=int)
        """The number in the file, from 0 on, of each frame that `chunks` has yielded."""
        self.cell: Array | None = None
        """That of the first frame, unless it is a placeholder."""
        self._breaks_off = False
        with native_output_discarded():
            self._topology = read_topology(self._topology_name, path)
            first = next(self._read(min(_FIRST_FRAMES, frames_in_a_chunk(self._topology))))
        self._usual_zeros = np.mean(first.xyz == 0, axis=0) >= 1 / 2  # as in a plane
        if not (is_sound := ~np.logical_or(*self._faults(first))).any():
            raise ValueError(f"the first frames of {path} have coordinates that are missing or NaN")
        first = first[is_sound]
        cell = None if periodic is False or first.unitcell_lengths is None else first.unitcell_vectors[0]
        if real_box(cell, least=0 if periodic else None) is None:
            first.unitcell_vectors = None
        if periodic and first.unitcell_lengths is None:
            raise ValueError(f"periodic=True needs a box, and {path} holds none")
        self._check_bonds(first)
        self._judge_cell(first, is_told=periodic is not None)
        self.first_frame = self._as_measured(first[0])

    def _check_bonds(self, frames: mdtraj.Trajectory) -> None:
        if stretched := stretched_bonds(frames):
            no_box = " Or a box splits the molecules, and is not used." if frames.unitcell_lengths is None else ""
            raise ValueError(
                f"the bonds of {self._topology_name} do not fit {self.path}: {stretched[0]} ({len(stretched)} in all). "
                f"The likely cause is that they list the atoms in another order; give the run's own topology.{no_box}"
            )

    def _judge_cell(self, frames: mdtraj.Trajectory, is_told: bool) -> None:
        """Decide whether the cell is a periodic box. A run with none may write OpenMM's default or a crystal's."""
        self.cell = None if frames.unitcell_lengths is None else frames.unitcell_vectors[0]
        self.is_periodic = self.cell is not None
        self.is_in_doubt = False
        """Whether the file cannot tell if the run was periodic."""
        if self.cell is None:
            return
        self.links = links_of_molecules(frames, across_residues=False)
        if not (is_told or self.links.are_split(frames)):
            has_solvent, is_default = self.links.n_pieces >= _MOLECULES_OF_A_SOLVENT, is_default_box(self.cell)
            self.is_periodic, self.is_in_doubt = has_solvent or not is_default, is_default or not has_solvent
        if self.is_periodic:
            self.links = links_of_molecules(frames, across_residues=True)

    def assumption(self) -> str:
        """Say what was made of a cell that is in doubt."""
        size = box_text(self.cell) if self.cell is not None else "none"
        if self.is_periodic:
            return f"Its cell of {size} is taken for a periodic box. If the run had none, pass --no-periodic."
        return (
            f"Its box of {size} is OpenMM's default, and is taken for none. If the run was periodic, pass --periodic."
        )

    def the_other_way(self, chunk: mdtraj.Trajectory) -> mdtraj.Trajectory:
        """Return a chunk's frames under the opposite assumption about a cell that is in doubt."""
        other = type(chunk)(chunk.xyz, chunk.topology)
        if self.cell is not None and not self.is_periodic:
            other.unitcell_vectors = np.tile(self.cell, (len(chunk), 1, 1))
        return other

    @contextlib.contextmanager
    def chunks(self) -> Iterator[Iterator[mdtraj.Trajectory]]:
        """Yield the sound frames in chunks. After the last, one warning counts those that are lost."""
        with native_output_discarded():
            yield self._sound_chunks()

    def _sound_chunks(self) -> Iterator[mdtraj.Trajectory]:
        faults, self._breaks_off = [], False
        for chunk in self._read(frames_in_a_chunk(self._topology)):
            faults.append(self._faults(chunk))
            if (is_sound := ~np.logical_or(*faults[-1])).any():
                yield self._as_measured(chunk if is_sound.all() else chunk[is_sound])
        not_finite, zeroed = np.concatenate(faults, axis=1)
        self.places = np.flatnonzero(~(not_finite | zeroed))
        self._tell_of_losses(not_finite, zeroed & ~not_finite)

    def _read(self, size: int) -> Iterator[mdtraj.Trajectory]:
        """Yield the frames up to the end of the file, or to where it breaks off."""
        frames, atoms, chunks = 0, self._topology.n_atoms, read_chunks(self.path, self._topology, size)
        while True:
            try:
                with warnings.catch_warnings(action="ignore"):
                    chunk = next(chunks, None)
            except Exception as error:  # mdtraj's readers fail in many ways
                if not frames:
                    raise ValueError(
                        f"cannot read {self.path} with the {atoms} atoms of {self._topology_name}: {cause_of(error)}"
                    ) from None
                chunk, self._breaks_off = None, True
            if chunk is None and not frames:
                raise ValueError(f"{self.path} holds no frame")
            if chunk is None:
                return
            if chunk.n_atoms != atoms:
                raise ValueError(f"{self.path} has {chunk.n_atoms} atoms, and {self._topology_name} has {atoms}")
            chunk.topology, frames = self._topology, frames + len(chunk)
            yield chunk

    def _faults(self, chunk: mdtraj.Trajectory) -> tuple[Array, Array]:
        """Return for each frame whether it is not finite, and whether zeros stand for coordinates or for its box."""
        zeros = (chunk.xyz == 0) & ~self._usual_zeros
        if chunk.n_atoms >= _ZEROS_IN_A_ROW and zeros.any():
            is_zeroed = ndimage.minimum_filter1d(zeros, _ZEROS_IN_A_ROW, axis=1, mode="constant").any(axis=(1, 2))
        else:
            is_zeroed = zeros.all(axis=(1, 2))
        if suffix_of(self.path) in NETCDF:  # what is missing from a file that was cut reads as zeros
            is_zeroed |= zeros[:, -1, -1]
        if self.cell is not None:
            sides = [[0]] if chunk.unitcell_lengths is None else chunk.unitcell_lengths * chunk.unitcell_angles
            is_zeroed |= ~np.greater(sides, 0).all(axis=1)
        return ~(np.abs(chunk.xyz) < _FARTHEST).all(axis=(1, 2)), is_zeroed

    def _tell_of_losses(self, not_finite: Array, zeroed: Array) -> None:
        kinds = {
            "coordinates that are missing or NaN, as after a blow-up": not_finite,
            "zeros for coordinates or a box": zeroed,
        }
        causes = [f"{has.sum()} have {what}, from frame {has.argmax()} on" for what, has in kinds.items() if has.any()]
        read, stored = len(not_finite), frames_stored(self.path, self._topology.n_atoms)
        total, rest = str(read), ""
        if read < stored < math.inf:
            total, rest = str(stored), f"the last {stored - read}"
        elif read < stored or self._breaks_off:
            total, rest = f"more than {read}", "the rest"
        if rest:
            causes.append(f"{rest} cannot be read, since the file is cut short, damaged, or joined from several")
        if causes:
            warn(f"Only {len(self.places)} of the {total} frames of {self.path} are used: {'; '.join(causes)}.")

    def _as_measured(self, frames: mdtraj.Trajectory) -> mdtraj.Trajectory:
        """Make the molecules whole. That does no harm if the cell is no box, since each bond is far shorter."""
        if self.cell is not None:
            self.links.join(frames)
        if not self.is_periodic:
            frames.unitcell_vectors = None
        return frames

    def times(self, read: Array) -> Array | None:
        """Return the times of those frames in ps, or None if the file does not say. `read` is what the chunks held."""
        if suffix_of(self.path) == ".dcd":
            clock = dcd_clock(self.path)
            return None if clock is None else clock[0] + clock[1] * self.places
        gaps = np.diff(read) / np.diff(self.places)
        if not (np.isfinite(read).all() and np.median(gaps) > 0):
            return None
        if np.abs(gaps / np.median(gaps) - 1).max() > _EVEN:
            warn(f"The frames of {self.path} are not evenly spaced in time. Each counts the same in the averages.")
        return read
