"""The backbone angles φ and ψ of a peptide along a trajectory, for its Ramachandran plot."""

from __future__ import annotations

import numpy as np

from .._arguments import Array
from .._on_demand import mdtraj
from ..analysis import Observable, dihedral
from ..analysis.observables import ANGLE
from .averages import average_of


class Backbone:
    """Collects both angles of each residue that has both. It is false if there is none."""

    def __init__(self, frame: mdtraj.Trajectory) -> None:
        phis = {atoms[2]: atoms for atoms in mdtraj.compute_phi(frame)[0].tolist()}  # by their alpha carbon
        psis = mdtraj.compute_psi(frame)[0].tolist()
        self._pairs = [(phis[atoms[1]], atoms) for atoms in psis if atoms[1] in phis]
        self._chunks: list[Array] = []

    def __bool__(self) -> bool:
        return bool(self._pairs)

    def observables(self) -> dict[str, Observable]:
        """Return φ and ψ if there is just one of each, as in a dipeptide."""
        named = zip(("phi", "psi"), self._pairs[0], strict=True) if len(self._pairs) == 1 else ()
        return {name: dihedral(atoms, "angle") for name, atoms in named}

    def add(self, chunk: mdtraj.Trajectory) -> None:
        if self._pairs:
            angles = mdtraj.compute_dihedrals(chunk, np.reshape(self._pairs, (-1, 4)))
            self._chunks.append(angles.astype(np.float16))  # good to a tenth of a degree, and a protein has many

    def angles(self) -> Array:
        """Return them in radians, by frame, residue, and φ or ψ."""
        return np.concatenate(self._chunks).reshape(-1, len(self._pairs), 2)

    def is_converged(self) -> bool:
        angles = self.angles()
        return all(average_of(one.astype(float), 1, ANGLE)["converged"] for one in angles.reshape(len(angles), -1).T)
