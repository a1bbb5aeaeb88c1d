"""Finds water and hydrogens from masses and bonds alone, and gives them masses that suit a long step."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import openmm
from openmm import unit

from ..forces.kinds import kinds_in, unknown_kinds
from ..programs.particles import STRONG_COUPLING, Particles

# In Da, from benchmarks/masses.py. Water reaches its limit at the same step as a protein, with or without a fast group.
WATER_MASSES = {True: (8.0, 3.0), False: (4.4, 1.65)}
HYDROGEN_MASS = 3.0

_HYDROGEN, _HEAVY_HYDROGEN, _OXYGEN = (1.0, 1.02), (1.02, 5.0), (15.9, 16.1)
_LIGHTEST_PARTNER = 10  # boron
_OH_LENGTH, _XH_LENGTH = (0.085, 0.105), (0.085, 0.16)  # nm


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


@dataclass(frozen=True)
class Molecules:
    """What the masses, bonds and constraints of a System show."""

    masses: list[float]
    triangles: list[tuple[int, int, int]]
    """Rigid molecules with the shape of water, from the middle atom on."""
    hydrogens_of: dict[int, list[int]]
    """For each atom outside those, the ordinary hydrogens that are bonded to it."""
    heavy_hydrogens: int
    """The number of atoms that are bonded like a hydrogen, and weigh more."""

    @classmethod
    def of(cls, system: openmm.System) -> "Molecules":
        particles = Particles.of(system)
        masses, rigid, bonds = particles.masses.tolist(), _Links(), _Links()
        for (first, second), length in zip(particles.pairs.tolist(), particles.lengths.tolist(), strict=True):
            for links in (rigid, bonds):
                links.add(first, second, length)
        for force in system.getForces():
            for index in range(force.getNumBonds() if isinstance(force, openmm.HarmonicBondForce) else 0):
                first, second, length, _ = force.getBondParameters(index)
                if not (system.isVirtualSite(first) or system.isVirtualSite(second)):  # Amber's reader keeps those
                    bonds.add(first, second, length.value_in_unit(unit.nanometer))
        triangles = list(_triangles(rigid, bonds))
        in_triangle = {atom for triangle in triangles for atom in triangle}
        hydrogens_of, heavy = defaultdict(list), 0
        for atom in sorted(bonds.keys() - in_triangle):
            near = [other for other, length in bonds[atom].items() if _within(length, _XH_LENGTH)]
            partners = [other for other in near if masses[other] > masses[atom]]
            if len(partners) == 1 and _within(masses[atom], _HYDROGEN) and masses[partners[0]] >= _LIGHTEST_PARTNER:
                hydrogens_of[partners[0]].append(atom)
            elif len(partners) == 1 and _within(masses[atom], _HEAVY_HYDROGEN):
                heavy += 1
        return cls(masses, triangles, dict(hydrogens_of), heavy)

    @property
    def are_mostly_water(self) -> bool:
        return 2 * 3 * len(self.triangles) > sum(mass > 0 for mass in self.masses)

    def waters(self) -> list[tuple[int, int, int]]:
        """Return the triangles that have water's natural masses."""
        return [
            atoms
            for atoms in self.triangles
            if all(map(_within, (self.masses[atom] for atom in atoms), (_OXYGEN, _HYDROGEN, _HYDROGEN)))
        ]

    def repartitioned(self) -> dict[int, float]:
        """Return new masses for the hydrogens and their partners, with the same total for each partner.

        Several heavy hydrogens on a light atom would couple their constraints strongly, which costs a second
        projection in every step. So a methyl group's get less.
        """
        masses: dict[int, float] = {}
        for partner, hydrogens in self.hydrogens_of.items():
            count, total = len(hydrogens), self.masses[partner] + sum(self.masses[atom] for atom in hydrogens)
            # The coupling is (count − 1)·m/(m + M), where the partner keeps M = total − count·m.
            most = STRONG_COUPLING * total / (count - 1) / (1 + STRONG_COUPLING) if count > 1 else total
            mass = min(HYDROGEN_MASS, math.floor(100 * most - 1e-6) / 100)
            if mass > _HYDROGEN[1]:
                masses |= dict.fromkeys(hydrogens, mass) | {partner: total - count * mass}
        return masses


class _Links(dict[int, dict[int, float]]):
    """Each atom's neighbours, and their distances."""

    def add(self, first: int, second: int, length: float) -> None:
        self.setdefault(first, {})[second] = self.setdefault(second, {})[first] = length


def _triangles(rigid: _Links, bonds: _Links) -> Iterator[tuple[int, int, int]]:
    for middle, ends in rigid.items():
        if len(ends) == 2 and all(_within(length, _OH_LENGTH) for length in ends.values()):
            first, second = ends
            if second in rigid[first] and all(len(bonds[atom]) == 2 for atom in (middle, first, second)):
                yield middle, first, second


def reader_of_masses(system: openmm.System) -> str | None:
    """Name a Force whose energy may depend on the masses in a way that `set_masses` cannot undo."""
    unknown = unknown_kinds(system) - {"PythonForce", "AndersenThermostat"}
    for force in system.getForces():
        if "ATMForce" in (kinds := set(kinds_in(force))) and "CustomCentroidBondForce" in kinds:
            unknown.add("ATMForce")
    return min(unknown, default=None)


def set_masses(system: openmm.System, masses: dict[int, float]) -> None:
    """A centroid with no weights of its own uses the masses, so it is given the old ones first."""
    for force in (inner for outer in system.getForces() for inner in _centroid_forces(outer)):
        for index in range(force.getNumGroups()):
            atoms, weights = force.getGroupParameters(index)
            if not weights and masses.keys() & set(atoms):
                old = [system.getParticleMass(atom).value_in_unit(unit.dalton) for atom in atoms]
                force.setGroupParameters(index, atoms, old)
    for atom, mass in masses.items():
        system.setParticleMass(atom, mass)


def _centroid_forces(force: openmm.Force) -> Iterator[openmm.CustomCentroidBondForce]:
    if isinstance(force, openmm.CustomCentroidBondForce):
        yield force
    for index in range(force.getNumCollectiveVariables() if isinstance(force, openmm.CustomCVForce) else 0):
        yield from _centroid_forces(force.getCollectiveVariable(index))
