"""What a program must know about a System's particles, and which energy each of them gets."""

import hashlib
import warnings
from dataclasses import dataclass

import numpy as np
import openmm
from openmm import unit

from .._arguments import Array
from ..kinetic import ByAtoms, KineticEnergy
from ..kinetic.layout import Layout


@dataclass(frozen=True)
class Particles:
    masses: Array
    pairs: Array
    """The two atoms of each constraint between atoms with mass."""
    lengths: Array
    virtual_sites: Array

    @classmethod
    def of(cls, system: openmm.System) -> "Particles":
        if not isinstance(system, openmm.System):
            raise ValueError(f"system must be the openmm.System that will be simulated, got {system!r}")
        indices = range(system.getNumParticles())
        masses = np.array([system.getParticleMass(i).value_in_unit(unit.dalton) for i in indices])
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
        return np.isin(np.arange(len(self.masses)), self.pairs)

    @property
    def degrees_of_freedom(self) -> int:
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
        return reach

    def digests(self) -> dict[str, str]:
        parts = {
            "number of particles": np.array([len(self.masses)]),
            "constraints": np.column_stack([self.pairs, self.lengths]),
            "virtual sites": self.virtual_sites,
            "masses": self.masses,
        }
        return {name: hashlib.sha256(values.astype("<f8").tobytes()).hexdigest()[:16] for name, values in parts.items()}


_HOW_TO_FREE_ATOMS = "create the System with constraints=None (and rigidWater=False for water) and a smaller step"


def assign_energy(energy: KineticEnergy, particles: Particles, warn: bool = False) -> Layout:
    """Lay `energy` over the particles. Constrained atoms stay quadratic: nothing else is exact on them."""
    layout = energy._layout(particles.masses)
    if layout.modes:
        _check_modes(layout.modes.directions, particles)
    chosen = layout.codes.any(axis=1)
    if not chosen.any():
        return layout
    constrained, massive = particles.constrained, particles.masses > 0
    if isinstance(energy, ByAtoms) and (chosen & constrained).any():
        raise ValueError(
            f"ByAtoms gives a non-quadratic energy to atom {np.argmax(chosen & constrained)}, which is in a "
            f"constraint and must stay quadratic; select unconstrained atoms only, or {_HOW_TO_FREE_ATOMS}"
        )
    layout.codes[constrained] = 0
    reached = np.count_nonzero(chosen & massive & ~constrained)
    if not reached:
        raise ValueError(
            f"kineticEnergy {energy!r} reaches no atom: each one is massless or in a constraint, and so stays "
            f"quadratic; use kinetic.Quadratic(), or {_HOW_TO_FREE_ATOMS}"
        )
    if warn and (chosen & constrained).any():
        warnings.warn(
            f"{reached} of {np.count_nonzero(massive)} atoms carry {energy!r}; the others are in constraints "
            f"and stay quadratic, which keeps sampling exact. To reach more, {_HOW_TO_FREE_ATOMS}. "
            "To silence this, name the free atoms in kinetic.ByAtoms.",
            stacklevel=3,
        )
    return layout


def _check_modes(directions: Array, particles: Particles) -> None:
    first, second = (directions[:, atoms] / np.sqrt(particles.masses[atoms])[:, None] for atoms in particles.pairs.T)
    apart = (np.abs(first - second) > 1e-10).any(axis=(0, 2))
    if apart.any():
        atoms = " and ".join(map(str, particles.pairs[apart.argmax()]))
        raise ValueError(
            f"the directions of AlongModes move the constrained atoms {atoms} differently, which is not exact; "
            f"give all atoms of a constrained cluster the same displacement, or {_HOW_TO_FREE_ATOMS}"
        )
