"""Finds a System's expensive Forces and the atoms that they act on, and evaluates them apart from the rest."""

import timeit
from collections.abc import Iterable
from typing import Any

import numpy as np
import openmm

from .._arguments import Array, as_array, atom_indices, integer
from .._platforms import choose_platform
from .._states import energy_of, forces_of
from ..forces.failures import result_or_failure
from ..forces.kinds import has_energy, unknown_kinds_in
from ..forces.lending import system_with_only

MOST_ATOMS = 300  # a guide has a term for each pair, and its error grows with the atoms
INTERPOLATION = "lambda_interpolate"
"""The parameter with which openmm-ml blends the expensive energy (1) with the classical one (0)."""
_EWALD_REMOVAL = "-excludeForce"  # openmm-ml's expression for the Ewald sum that a periodic model replaces

_JITTER = 5e-4  # nm: enough that no force vanishes by symmetry
_TRIES, _TIMINGS = 10, 3
_LATE_TIME, _LATE_STEP = 1e6 * np.e, 1_000_000_007  # ps and steps, which no usual period divides
_NOISE, _ROUNDING = 0.05, 5e-7  # kJ/mol from an iterative solver, and the share that single precision loses


def find_expensive(system: openmm.System, named: Iterable[Any] | None) -> list[openmm.Force]:
    """Return the Forces that are `named` as objects or indices, or else those that are not OpenMM's classical ones."""
    forces = system.getForces()
    if named is None:
        if not (found := [force for force in forces if has_energy(force) and unknown_kinds_in(force)]):
            raise ValueError("system has no PythonForce or other plugin; name its expensive Forces with forces=")
        return found + [f for f in forces if getattr(f, "getEnergyFunction", str)() == _EWALD_REMOVAL]
    if isinstance(named, str) or not isinstance(named, Iterable):
        named = [named]
    if not (indices := sorted({_index_of(one, forces) for one in named})):
        raise ValueError("forces names no Force")
    return [forces[index] for index in indices]


def _index_of(named: Any, forces: list[openmm.Force]) -> int:
    if isinstance(named, openmm.Force):
        index = next((index for index, force in enumerate(forces) if force.this == named.this), len(forces))
    else:
        index = integer("an index in forces", named, minimum=0)
    if index >= len(forces) or not has_energy(forces[index]):
        raise ValueError(f"forces must name Forces of system that have an energy, got {named!r}")
    return index


class ExpensiveEnergy:
    """The sum of some Forces of `system`. It counts its evaluations."""

    def __init__(self, system: openmm.System, forces: list[openmm.Force], platform: Any) -> None:
        self._system, self.forces, chosen = system, forces, choose_platform(system.getNumParticles(), platform)
        self._context = openmm.Context(system_with_only(forces, system), openmm.VerletIntegrator(1), *chosen)
        self.box = None
        """The periodic box, if these Forces use it."""
        if any(force.usesPeriodicBoundaryConditions() for force in forces):
            self.box = as_array(system.getDefaultPeriodicBoxVectors())
        self.interpolation: float | None = dict(self._context.getParameters()).get(INTERPOLATION)
        """The default value of that parameter, if these Forces have it."""
        if self.interpolation is not None:
            self._context.setParameter(INTERPOLATION, 1)
        self.evaluations = 0
        self.failure = ""
        """What went wrong in the latest evaluation that failed."""

    def __call__(self, positions: Array) -> tuple[float, Array] | None:
        """Return the energy and the forces, or None if a Force raises or they are not finite."""
        self._context.setPositions(positions)
        self._context.computeVirtualSites()
        self.evaluations += 1
        state = result_or_failure(lambda: self._context.getState(energy=True, forces=True))
        if isinstance(state, openmm.OpenMMException):
            self.failure = str(state)
            return None
        energy, forces = energy_of(state), forces_of(state)
        if np.isfinite(energy) and np.isfinite(forces).all():
            return energy, forces
        self.failure = "the energy or a force is NaN or infinite"
        return None

    def seconds(self, positions: Array, rng: np.random.Generator) -> float:
        """Return the median time of a call. Each is at new positions, since a calculator may remember its last."""
        return float(np.median(timeit.repeat(lambda: self._near(positions, rng), number=1, repeat=_TIMINGS)))

    def region(self, positions: Array, named: Any, rng: np.random.Generator) -> list[int]:
        """Return the atoms that the Forces act on, with those that are `named`. Refuse what a guide cannot follow."""
        system, (nearby, energy, forces) = self._system, self._near(positions, rng)
        self._check_ignores_clock(nearby, energy)
        sites = [index for index in range(system.getNumParticles()) if system.isVirtualSite(index)]
        atoms = set(np.flatnonzero(forces.any(axis=1)).tolist())
        if named is not None:
            listed = set(atom_indices("atoms", named, system.getNumParticles()))
            # A link atom is a virtual site between an atom of the region and one outside, which feels its force.
            links = (set(_parents(system.getVirtualSite(site))) for site in sites)
            if outside := atoms.difference(listed, sites, *(parents for parents in links if parents & listed)):
                raise ValueError(f"the expensive Forces also act on atom {min(outside)}, which atoms= leaves out")
            atoms |= listed
        if not 2 <= len(region := sorted(atoms.difference(sites))) <= MOST_ATOMS:
            raise ValueError(
                f"the expensive Forces act on {len(region)} atoms, and a guide can follow 2 to {MOST_ATOMS}. "
                "Choose a smaller region with mechanical embedding, or run with no guide"
            )
        return region

    def _near(self, positions: Array, rng: np.random.Generator) -> tuple[Array, float, Array]:
        for _ in range(_TRIES):
            if result := self(nearby := positions + rng.normal(0, _JITTER, positions.shape)):
                return nearby, *result
        raise ValueError(f"the expensive Forces fail at these positions: {self.failure}")

    def _check_ignores_clock(self, positions: Array, energy: float) -> None:
        self._context.setTime(_LATE_TIME)
        self._context.setStepCount(_LATE_STEP)
        later = next(filter(None, (self(positions) for _ in range(_TRIES))), None)  # a failure need not repeat
        if not later or are_different(later[0], energy):
            raise ValueError(
                "the expensive Forces give another energy for the same positions at a later time, so no fixed guide "
                "can follow them; name only those that depend on the positions alone, with forces="
            )


def are_different(first: float, second: float) -> bool:
    """Return whether two energies differ by more than two evaluations at the same positions can."""
    return abs(first - second) > _NOISE + _ROUNDING * abs(second)


def _parents(site: openmm.VirtualSite) -> list[int]:
    return [site.getParticle(index) for index in range(site.getNumParticles())]
