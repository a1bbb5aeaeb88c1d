"""Positions and boxes from any format."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from ... import _run_files as run_files
from ..._arguments import Array, without_units
from ..._warnings import warn
from .charmm import in_restart_box
from .formats import Format, format_of, plain_copy, reading, text_of

_PLACEHOLDER_CELL = 0.11  # nm; NMR and cryo-EM entries carry a cell of 1 Å, and other programs write zeros


@dataclass(frozen=True)
class Coordinates:
    """In nm. The rest is there if the file has it."""

    positions: Array
    box: Array | None = None
    names: list[str] | None = None
    residue_numbers: list[int] | None = None
    topology: app.Topology | None = None

    @classmethod
    def of(cls, positions: Any, box: Any = None, *rest: Any) -> "Coordinates":
        return cls(np.array(without_units(positions), dtype=float), real_box(box), *rest)


def real_box(vectors: Any) -> Array | None:
    if vectors is None or vectors is False:
        return None
    box = np.array([without_units(vector) for vector in vectors], dtype=float)
    return box if (np.diag(box) > _PLACEHOLDER_CELL).all() else None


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
    text = text_of(path)
    with reading(path, kind):
        structure = (app.PDBFile if kind is Format.PDB else app.PDBxFile)(io.StringIO(text))
    if structure.getNumFrames() > 1:
        warn(
            f"{path} holds {structure.getNumFrames()} models, and only the first is used. In a biological assembly "
            "the others are further chains; to simulate them too, merge them into one model."
        )
    topology = structure.topology
    names = [atom.name for atom in topology.atoms()]
    return Coordinates.of(structure.getPositions(asNumpy=True), topology.getPeriodicBoxVectors(), names, None, topology)


def _amber(path: Path, kind: Format) -> Coordinates:
    with plain_copy(path, kind) as name:
        file = app.AmberInpcrdFile(name)
        return Coordinates.of(file.getPositions(asNumpy=True), file.boxVectors)


def _gromacs(path: Path, kind: Format) -> Coordinates:
    with plain_copy(path, kind) as name:
        file = app.GromacsGroFile(name)
        positions = file.getPositions(asNumpy=True)
        found = Coordinates.of(positions, file.getPeriodicBoxVectors(), file.atomNames, file.residueIds)
    if file.getNumFrames() > 1:
        warn(f"{path} holds {file.getNumFrames()} frames, and only the first is used.")
    return found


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
        # The State of a System with no box has OpenMM's default one.
        is_default = np.array_equal(without_units(box), 2 * np.eye(3))
        return Coordinates.of(state.getPositions(asNumpy=True), None if is_default else box)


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
