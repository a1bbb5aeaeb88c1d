"""Positions and boxes from any format."""

import io
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from ... import _run_files as run_files
from ..._arguments import Array, as_array, without_units
from ..._warnings import warn
from .charmm import in_restart_box
from .copies import plain_copy, reading
from .ends import check_end
from .formats import Format, format_of, text_of
from .gro import gro_frames
from .pdb_lines import ATOM_RECORDS, with_distinct_names

_PLACEHOLDER_CELL = 0.11  # nm; NMR and cryo-EM entries carry a cell of 1 Å, and other programs write zeros


@dataclass(frozen=True)
class Coordinates:
    """In nm. The rest is there if the file has it."""

    positions: Array
    box: Array | None = None
    names: list[str] | None = None
    residue_numbers: list[int] | None = None
    topology: app.Topology | None = None
    with_repeats: "Coordinates | None" = None
    """Of atoms with one name in one residue, OpenMM keeps only one. If there are such, this holds them all."""

    @classmethod
    def of(cls, positions: Any, box: Any = None, *rest: Any) -> "Coordinates":
        return cls(as_array(positions), real_box(box), *rest)

    def fitting(self, n_atoms: int | None, path: Path) -> "Coordinates":
        """Return the reading that has `n_atoms`, or else OpenMM's with a warning about what that drops."""
        if self.with_repeats and len(self.with_repeats.positions) == n_atoms:
            return self.with_repeats
        if self.with_repeats:
            total = len(self.with_repeats.positions)
            warn(
                f"Of the {total} atoms in {path}, {total - len(self.positions)} repeat a name within their residue, "
                "and are dropped as OpenMM drops them. To keep them, rename them or renumber their residues."
            )
        return replace(self, with_repeats=None)


def real_box(vectors: Any, least: float | None = None) -> Array | None:
    """Return the vectors, unless a side is no longer than `least`, which by default is that of a placeholder."""
    if vectors is None or vectors is False:
        return None
    box = np.array([without_units(vector) for vector in vectors], dtype=float)
    return box if (np.diag(box) > (_PLACEHOLDER_CELL if least is None else least)).all() else None


def is_default_box(box: Array) -> bool:
    """Return whether it is the one that OpenMM gives a System with no box."""
    return np.allclose(box, 2 * np.eye(3), rtol=0, atol=1e-6)


def read_coordinates(path: Path) -> Coordinates:
    kind = format_of(path)
    if kind not in _READERS:
        raise ValueError(f"{path} holds no coordinates: it is the {kind}")
    found = _READERS[kind](path, kind)
    if not len(found.positions):
        raise ValueError(f"{path} holds no atoms")
    if not (finite := np.isfinite(found.positions).all(axis=1)).all():
        raise ValueError(f"atom {finite.argmin()} of {path} has a coordinate that is not a finite number")
    return found


def _structure(path: Path, kind: Format) -> Coordinates:
    check_end(path, kind)
    return read_structure(path, kind, text_of(path))


def read_structure(path: Path, kind: Format, text: str) -> Coordinates:
    """Read the text of a PDB or mmCIF file, which may be a part of that at `path`."""
    if not (records := len(re.findall(f"^({'|'.join(ATOM_RECORDS)})", text, re.MULTILINE))) and kind is Format.PDB:
        raise ValueError(f"{path} holds no atoms")
    distinct, repeated = with_distinct_names(text) if kind is Format.PDB else (text, {})
    with reading(path, kind):
        structure = (app.PDBFile if kind is Format.PDB else app.PDBxFile)(io.StringIO(distinct))
    if structure.getNumFrames() > 1:
        warn(
            f"{path} holds {structure.getNumFrames()} models, and only the first is used. In a biological assembly "
            "the others are further chains; to simulate them too, merge them into one model."
        )
    if (dropped := records - sum(len(structure.getPositions(frame=k)) for k in range(structure.getNumFrames()))) > 0:
        warn(f"{path} gives some atoms several locations. The first of each is used, and {dropped} others are dropped.")
    if not repeated:
        return _coordinates_of(structure)
    for atom in structure.topology.atoms() if not dropped else ():  # or else the indices are not those of the atoms
        atom.name = repeated.get(atom.index, atom.name)
    with warnings.catch_warnings(action="ignore"):  # one for each repeat
        merged = _coordinates_of(app.PDBFile(io.StringIO(text)))
    return replace(merged, with_repeats=_coordinates_of(structure))


def _coordinates_of(structure: app.PDBFile | app.PDBxFile) -> Coordinates:
    topology = structure.topology
    names = [atom.name for atom in topology.atoms()]
    return Coordinates.of(structure.getPositions(asNumpy=True), topology.getPeriodicBoxVectors(), names, None, topology)


def _amber(path: Path, kind: Format) -> Coordinates:
    with plain_copy(path, kind) as name:
        file = app.AmberInpcrdFile(name)
        return Coordinates.of(file.getPositions(asNumpy=True), file.boxVectors)


def _gromacs(path: Path, kind: Format) -> Coordinates:
    check_end(path, kind)
    first = next(frames := gro_frames(path), None)
    if first is None:
        raise ValueError(f"{path} holds no atoms")
    if others := sum(1 for _ in frames):
        warn(f"{path} holds {1 + others} frames, and only the first is used.")
    with reading(path, kind):
        return Coordinates.of(first.positions, first.box, first.names, first.residue_numbers)


def _charmm(path: Path, kind: Format) -> Coordinates:
    text = text_of(path)
    with plain_copy(path, kind) as name:
        if kind is Format.RESTART:
            # After leapfrog dynamics, the block that the reader calls the positions holds the last displacements.
            restart = app.CharmmRstFile(name)
            blocks = map(Coordinates.of, (restart.positionsold, restart.positions))
            positions = max((block.positions for block in blocks), key=lambda block: block.var(axis=0).sum())
            return Coordinates.of(*in_restart_box(text, positions))
        # The reader takes the first line for a title, and never returns if it then finds no count.
        if not re.match(r"\s*\*.*\n(\s*\*.*\n)*\s*\d+", text):
            raise ValueError("it must start with title lines that begin with *, and then the number of atoms")
        file = app.CharmmCrdFile(name)
        return Coordinates.of(file.positions, None, file.attype)


def _state(path: Path, kind: Format) -> Coordinates:
    text = run_files.latest_checkpoint(path).state_xml if kind is Format.RUN else text_of(path).strip()
    with reading(path, "State with positions"):
        if not isinstance(state := openmm.XmlSerializer.deserialize(text), openmm.State):
            raise ValueError(f"it holds a {type(state).__name__}")
        box = state.getPeriodicBoxVectors(asNumpy=True)
        return Coordinates.of(state.getPositions(asNumpy=True), None if is_default_box(without_units(box)) else box)


_READERS = {
    Format.PDB: _structure,
    Format.MMCIF: _structure,
    Format.INPCRD: _amber,
    Format.NETCDF: _amber,
    Format.GRO: _gromacs,
    Format.CRD: _charmm,
    Format.RESTART: _charmm,
    Format.XML: _state,
    Format.RUN: _state,
}
