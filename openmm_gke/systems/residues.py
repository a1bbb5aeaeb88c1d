"""Residue numbers with their insertion codes, which mdtraj drops."""

from __future__ import annotations

from typing import Any

from openmm import app

from .._arguments import Array
from .._on_demand import mdtraj


def frame_of(positions: Array, topology: app.Topology) -> mdtraj.Trajectory:
    """Return one frame, in nm, whose residues keep their insertion codes."""
    converted = mdtraj.Topology.from_openmm(topology)
    for ours, theirs in zip(converted.residues, topology.residues(), strict=True):
        ours.insertion_code = theirs.insertionCode.strip()
    return mdtraj.Trajectory(positions[None], converted)


def number_of(residue: Any) -> str:
    """Return the number of a residue, as in "7". In such a frame it may be "7A"."""
    return f"{residue.resSeq}{getattr(residue, 'insertion_code', '')}"
