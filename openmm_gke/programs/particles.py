"""What a program must know about a System's particles, and which energy each of them gets."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import openmm
from openmm import unit

from .._arguments import Array
from .._warnings import warn
from ..kinetic import ByAtoms, KineticEnergy
from ..kinetic.layout import Layout

# Each iteration of a solver shrinks the error by about the coupling, and a GPU's SHAKE stops after 15.
STRONG_COUPLING = 0.3
_UNROUND = 1 - 1e-10  # differs from 1 in double precision only


def checked_system(system: openmm.System) -> openmm.System:
    """Return `system` if it is a System."""
    if not isinstance(system, openmm.System):
        raise ValueError(f"system must be the openmm.System that will be simulated, got {system!r}")
    return system


def masses_of(system: openmm.System) -> Array:
    """Return them in Da."""
    return np.array([system.getParticleMass(i).value_in_unit(unit.dalton) for i in range(system.getNumParticles())])


@dataclass(frozen=True)
class Particles:
    """A System's masses (Da), constraints (nm) and virtual sites."""

    masses: Array
    pairs: Array
    """The two atoms of each constraint between atoms with mass."""
    lengths: Array
    virtual_sites: Array

    @classmethod
    def of(cls, system: openmm.System) -> "Particles":
        """Read them from `system`."""
        masses = masses_of(checked_system(system))
        if not (masses > 0).any() or not (masses >= 0).all():
            raise ValueError("system must hold a particle with mass, and no negative or NaN mass")
        constraints = [system.getConstraintParameters(i) for i in range(system.getNumConstraints())]
        pairs = np.array([constraint[:2] for constraint in constraints], dtype=int).reshape(-1, 2)
        lengths = np.array([constraint[2].value_in_unit(unit.nanometer) for constraint in constraints])
        moving = (masses[pairs] > 0).all(axis=1)
        sites = np.array([i for i in np.flatnonzero(masses == 0) if system.isVirtualSite(int(i))], dtype=int)
        return cls(masses, pairs[moving], lengths[moving], sites)

    @property
    def constrained(self) -> Array:
        """For each particle, whether it is in a constraint."""
        return np.isin(np.arange(len(self.masses)), self.pairs)

    @property
    def free(self) -> Array:
        """For each particle, whether it has mass and is in no constraint, and so can carry any kinetic energy."""
        return (self.masses > 0) & ~self.constrained

    @property
    def degrees_of_freedom(self) -> int:
        """Their number, with the centre of mass counted."""
        return 3 * int(np.count_nonzero(self.masses)) - len(self.pairs)

    def reach(self) -> Array:
        """Return how far each constrained atom may move along an axis in one drift.

        Within this bound no constraint turns by much more than 60°, so the projection has a solution.
        OpenMM's solvers do not say when they fail. The bound is the same for the reversed move.
        """
        speeds = self.masses[self.pairs] ** -0.5
        shares = self.lengths[:, None] * speeds / speeds.sum(axis=1, keepdims=True)
        reach = np.full(len(self.masses), np.inf)
        np.minimum.at(reach, self.pairs, shares / 2)
        return reach * _UNROUND  # never a round number, so that its digits show a device's precision

    def failure_displacement(self) -> float:
        """Return a displacement of one atom that leaves some atom of its cluster out of reach after any projection.

        A projection keeps the cluster's centre of mass. One displacement for all atoms keeps the cluster's shape.
        """
        from scipy import sparse  # slow to import

        size, atoms = len(self.masses), np.unique(self.pairs)
        links = sparse.coo_array((np.ones(len(self.pairs)), tuple(self.pairs.T)), shape=(size, size))
        clusters, masses = sparse.csgraph.connected_components(links)[1][atoms], self.masses[atoms]
        return float(np.max(2 * np.bincount(clusters, masses * self.reach()[atoms])[clusters] / masses))

    @cached_property
    def are_strongly_coupled(self) -> bool:
        """Whether correcting one constraint can disturb its neighbours so much that an iterative solver fails.

        Bonds to hydrogen are coupled weakly, and rigid water is solved in closed form.
        """
        neighbours = np.bincount(self.pairs.ravel(), minlength=len(self.masses))[self.pairs] - 1
        mobility = 1 / self.masses[self.pairs]
        coupling = np.sum(neighbours * mobility, axis=1) / mobility.sum(axis=1)
        return bool((coupling[~self._in_isosceles_triangle(neighbours)] > STRONG_COUPLING).any())

    def _in_isosceles_triangle(self, neighbours: Array) -> Array:
        """Return for each constraint whether OpenMM solves it in closed form, as it does rigid water."""
        sides: dict[int, dict[int, float]] = {}
        candidates = np.flatnonzero((neighbours == 1).all(axis=1))
        # OpenMM compares the lengths in single precision.
        rows = list(zip(self.pairs[candidates].tolist(), self.lengths[candidates].astype("f4").tolist(), strict=True))
        for (first, second), length in rows:
            sides.setdefault(first, {})[second] = sides.setdefault(second, {})[first] = length
        found = np.zeros(len(self.pairs), dtype=bool)
        for index, ((first, second), length) in zip(candidates, rows, strict=True):
            for third in sides[first].keys() & sides[second].keys():
                found[index] = len({length, sides[first][third], sides[second][third]}) < 3
        return found

    def digests(self) -> dict[str, str]:
        """Return a short hash of each part, by which a changed System is noticed."""
        parts = {
            "number of particles": np.array([len(self.masses)]),
            "constraints": np.column_stack([self.pairs, self.lengths]),
            "virtual sites": self.virtual_sites,
            "masses": self.masses,
        }
        return {name: _digest(values) for name, values in parts.items()}


def _digest(values: Array) -> str:
    return hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16]


NONE = _digest(np.empty(0))
"""The digest of a part that the System does not have."""


_HOW_TO_FREE_ATOMS = "create the System with constraints=None (and rigidWater=False for water) and a smaller step"


def assign_energy(energy: KineticEnergy, particles: Particles, announce: bool = False) -> Layout:
    """Lay `energy` over the particles. Constrained atoms stay quadratic: nothing else is exact on them."""
    layout = energy._layout(particles.masses)
    if layout.modes:
        _check_modes(layout.modes.directions, particles)
    chosen = layout.shape_indices.any(axis=1)
    if not chosen.any():
        return layout
    constrained = particles.constrained
    if isinstance(energy, ByAtoms) and (chosen & constrained).any():
        raise ValueError(
            f"ByAtoms gives a non-quadratic energy to atom {np.argmax(chosen & constrained)}, which is in a "
            f"constraint and must stay quadratic; select unconstrained atoms only, or {_HOW_TO_FREE_ATOMS}"
        )
    layout.shape_indices[constrained] = 0
    reached = np.count_nonzero(chosen & particles.free)
    if not reached:
        raise ValueError(
            f"kineticEnergy {energy!r} reaches no atom: each one is massless or in a constraint, and so stays "
            f"quadratic; use kinetic.Quadratic(), or {_HOW_TO_FREE_ATOMS}"
        )
    if announce and (chosen & constrained).any():
        warn(
            f"{reached} of {np.count_nonzero(particles.masses)} atoms carry {energy!r}; the others are in constraints "
            f"and stay quadratic, which keeps sampling exact. To reach more, {_HOW_TO_FREE_ATOMS}. "
            "To silence this, name the free atoms in kinetic.ByAtoms."
        )
    return layout


def _check_modes(directions: Array, particles: Particles) -> None:
    """Refuse modes that would change the length of a constraint."""
    first, second = (directions[:, atoms] / np.sqrt(particles.masses[atoms])[:, None] for atoms in particles.pairs.T)
    apart = (np.abs(first - second) > 1e-10).any(axis=(0, 2))
    if apart.any():
        atoms = " and ".join(map(str, particles.pairs[apart.argmax()]))
        raise ValueError(
            f"the directions of AlongModes move the constrained atoms {atoms} differently, which is not exact; "
            f"give all atoms of a constrained cluster the same displacement, or {_HOW_TO_FREE_ATOMS}"
        )
