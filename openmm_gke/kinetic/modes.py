"""A kinetic energy on a few collective directions: the outlook of the paper's last section."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array, atom_indices, finite, integer, without_units
from .._on_demand import mdtraj
from .base import KineticEnergy, component_shape
from .layout import Layout, Modes
from .shape import Shape

MAX_MODES = 8


class AlongModes(KineticEnergy):
    """A shape u on the mass-weighted momentum along fixed directions, quadratic on the rest.

    U/kT = Σₖ u(sₖ) + (|z|² − Σₖ sₖ²)/2, where sₖ = eₖ·z. The eₖ are the directions times √m, made orthonormal in the
    order given. `value`, `gradient` and `sample` take all masses as equal.

    Parameters
    ----------
    directions
        Displacements of the atoms, of shape (particles, 3), or (modes, particles, 3) for up to 8 modes.
    energy
        u: a kinetic energy of one component, with no `energy_scale`.

    Examples
    --------
    >>> from openmm_gke.kinetic import PowerLaw
    >>> AlongModes([[1, 0, 0], [0, 0, 0]], PowerLaw(4)).gradient([[2, 2, 2], [2, 2, 2]])[0].tolist()
    [8.0, 2.0, 2.0]
    """

    def __init__(self, directions: ArrayLike, energy: KineticEnergy) -> None:
        try:
            array = np.array(without_units(directions), dtype=float, ndmin=3)
        except (TypeError, ValueError):
            raise ValueError("directions must be an array of numbers") from None
        if array.ndim != 3 or array.shape[2] != 3 or not np.isfinite(array).all():
            raise ValueError(f"directions must be finite, of shape (modes, particles, 3); got {array.shape}")
        if not 1 <= len(array) <= MAX_MODES:
            raise ValueError(f"directions must hold 1 to {MAX_MODES} modes, got {len(array)}")
        self._directions = array
        self._energy = energy
        self._shape = component_shape("energy", energy)
        if self._shape.energy_scale:
            raise ValueError("AlongModes measures u in kT; leave energy_scale out of its energy")
        self._layout(np.ones(array.shape[1]))

    def _arguments(self) -> dict[str, Any]:
        return {"directions": self._directions.tolist(), "energy": self._energy}

    def _place(self, layout: Layout, atoms: Array) -> None:
        raise ValueError("AlongModes acts on the whole System and cannot be part of ByAtoms; use it alone")

    def _layout(self, masses: Array) -> Layout:
        if len(masses) != self._directions.shape[1]:
            raise ValueError(f"directions are for {self._directions.shape[1]} particles, but there are {len(masses)}")
        weighted = (self._directions * np.sqrt(masses)[:, None]).reshape(len(self._directions), -1)
        basis, triangle = np.linalg.qr(weighted.T)
        lengths = np.diag(triangle)
        if len(lengths) < len(weighted) or (abs(lengths) <= 1e-8 * np.linalg.norm(weighted, axis=1)).any():
            raise ValueError("directions must be independent of each other, and move some atom with mass")
        layout = Layout.quadratic(len(masses))
        if not self._shape.is_quadratic:
            layout.modes = Modes(self._shape, (basis * np.sign(lengths)).T.reshape(self._directions.shape))
        return layout

    def _shape_counts(self) -> Counter[Shape]:
        return self._energy._shape_counts()

    def _curves(self) -> list[tuple[str, Shape]]:
        return [(repr(self), self._shape)]

    def __repr__(self) -> str:
        return f"AlongModes(<directions of shape {self._directions.shape}>, {self._energy!r})"


def center_of_mass_directions(
    n_particles: int, atoms: Iterable[int], axes: ArrayLike = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
) -> Array:
    """Return directions for `AlongModes` that move a centre of mass, of shape (axes, n_particles, 3).

    Parameters
    ----------
    n_particles
        The number of particles in the System.
    atoms
        The indices of the atoms that move.
    axes
        One or more vectors along which they move.

    Examples
    --------
    >>> center_of_mass_directions(3, [0, 1], axes=[0, 0, 1])[0, :, 2].tolist()
    [1.0, 1.0, 0.0]
    """
    n_particles = integer("n_particles", n_particles)
    indices = atom_indices("atoms", atoms, n_particles)
    vectors = np.array(without_units(axes), dtype=float, ndmin=2)
    if vectors.ndim != 2 or vectors.shape[1] != 3:
        raise ValueError(f"axes must be one or more vectors of 3 numbers, got {axes!r}")
    directions = np.zeros((len(vectors), n_particles, 3))
    directions[:, indices] = vectors[:, None]
    return directions


def principal_directions(
    trajectory: mdtraj.Trajectory, n_modes: int = 1, atoms: Iterable[int] | None = None, *, superpose: bool = True
) -> Array:
    """Return directions for `AlongModes`: the leading mass-weighted principal components of a trajectory.

    They do not turn with the molecule. Sampling stays exact as it tumbles, but they stop following its slow motion.

    Parameters
    ----------
    trajectory
        From mdtraj. The masses are those of its topology's elements.
    n_modes
        The number of directions.
    atoms
        The indices of the atoms that count. The default is all.
    superpose
        Fit each frame to the first, so that the directions belong to that orientation.

    Returns
    -------
    numpy.ndarray
        The directions, of shape (n_modes, particles, 3).
    """
    n_modes = integer("n_modes", n_modes)
    indices = np.array(atom_indices("atoms", range(trajectory.n_atoms) if atoms is None else atoms, trajectory.n_atoms))
    if n_modes > min(trajectory.n_frames - 1, 3 * len(indices)):
        raise ValueError(f"n_modes is {n_modes}, more than these frames and atoms can determine")
    frames = trajectory.atom_slice(np.sort(indices))
    if superpose:
        frames.superpose(frames, 0)
    weights = np.sqrt([finite("a mass", atom.element.mass) or 1.0 for atom in frames.topology.atoms])[:, None]
    deviations = ((frames.xyz - frames.xyz.mean(axis=0)) * weights).reshape(frames.n_frames, -1)
    components = np.linalg.svd(deviations.astype(float), full_matrices=False)[2][:n_modes]
    directions = np.zeros((n_modes, trajectory.n_atoms, 3))
    directions[:, np.sort(indices)] = components.reshape(n_modes, -1, 3) / weights
    return directions
