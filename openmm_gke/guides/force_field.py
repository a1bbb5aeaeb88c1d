"""Reads what a classical System says about a few of its atoms."""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import openmm

from .._arguments import Array, without_units

COULOMB = 138.935456  # kJ/mol·nm/e²
FOURIER_ORDER = 6  # the highest in common force fields
_CONSTRAINT_STIFFNESS = 3e5  # kJ/mol/nm²: that of a bond to hydrogen, which the fit then corrects
HEAVIEST_HYDROGEN = 5  # Da
_USUAL_HYDROGEN, _USUAL_HEAVY_ATOM = (0.2, 0.07), (0.32, 0.45)  # σ in nm, and ε in kJ/mol
PAIR_ENERGY, PAIR_PARAMETERS = "gke_a/r + (gke_b + gke_c*gke_s)*gke_s; gke_s = 1/r^6", ("gke_a", "gke_b", "gke_c")

Atoms = tuple[int, ...]


def canonical(atoms: Iterable[int]) -> Atoms:
    """Return the one of a chain of atoms and its reverse that stands for both."""
    chain = tuple(atoms)
    return min(chain, chain[::-1])


@dataclass
class ClassicalTerms:
    """The terms that lie wholly among some atoms, which are numbered from 0 here. Units are OpenMM's."""

    springs: dict[Atoms, tuple[float, float]] = field(default_factory=dict)
    """For two or three atoms: the rest length or angle, and the force constant."""
    torsions: dict[Atoms, Array] = field(default_factory=lambda: defaultdict(partial(np.zeros, 2 * FOURIER_ORDER)))
    """The coefficients of cos θ, sin θ, cos 2θ, sin 2θ and so on."""
    pairs: dict[Atoms, Array] = field(default_factory=lambda: defaultdict(partial(np.zeros, 3)))
    """The coefficients of 1/r, 1/r⁶ and 1/r¹²."""
    atom_types: dict[int, tuple[float, ...]] = field(default_factory=dict)
    """Each atom's charge, σ and ε."""

    @classmethod
    def of(
        cls, forces: Iterable[openmm.Force], atoms: Sequence[int], system: openmm.System | None = None
    ) -> "ClassicalTerms":
        """Read OpenMM's standard Forces among `forces`. Each constraint of `system` becomes a spring."""
        terms, local = cls(), {atom: index for index, atom in enumerate(atoms)}

        def rows(count: int, read: Callable[[int], list], size: int) -> Iterable[tuple[Atoms, list[float]]]:
            for row in map(read, range(count)):
                if all(atom in local for atom in row[:size]):
                    yield canonical(local[atom] for atom in row[:size]), [without_units(value) for value in row[size:]]

        for force in forces:
            if isinstance(force, openmm.HarmonicBondForce):
                terms._add_springs(rows(force.getNumBonds(), force.getBondParameters, 2))
            elif isinstance(force, openmm.HarmonicAngleForce):
                terms._add_springs(rows(force.getNumAngles(), force.getAngleParameters, 3))
            elif isinstance(force, openmm.PeriodicTorsionForce):
                for chain, (order, phase, height) in rows(force.getNumTorsions(), force.getTorsionParameters, 4):
                    terms._add_cosine(chain, int(order), phase, height)
            elif isinstance(force, openmm.RBTorsionForce):
                for chain, powers in rows(force.getNumTorsions(), force.getTorsionParameters, 4):
                    for order, weight in enumerate(np.polynomial.chebyshev.poly2cheb(powers)):
                        terms._add_cosine(chain, order, order * math.pi, float(weight))  # its angle is θ − π
            elif isinstance(force, openmm.NonbondedForce):
                exceptions = dict(rows(force.getNumExceptions(), force.getExceptionParameters, 2))
                types = [tuple(map(without_units, force.getParticleParameters(atom))) for atom in atoms]
                terms._add_pairs(types, exceptions)
        for pair, (length,) in rows(system.getNumConstraints(), system.getConstraintParameters, 2) if system else ():
            terms.springs.setdefault(pair, (length, _CONSTRAINT_STIFFNESS))
        return terms

    def add_repulsion(self, masses: Array, separations: Array) -> None:
        """Add a Lennard-Jones potential of usual size. `separations` counts the bonds between each two atoms."""
        sigmas, epsilons = np.where(masses[:, None] < HEAVIEST_HYDROGEN, _USUAL_HYDROGEN, _USUAL_HEAVY_ATOM).T
        for i, j in np.argwhere(np.triu(separations > 2)).tolist():
            share = 1 / 2 if separations[i, j] == 3 else 1
            self._add_pair((i, j), 0, (sigmas[i] + sigmas[j]) / 2, share * math.sqrt(epsilons[i] * epsilons[j]))

    def without(self, other: "ClassicalTerms") -> "ClassicalTerms":
        """Return these terms, less those that `other` holds too."""

        def difference(ours: dict[Atoms, Array], theirs: dict[Atoms, Array]) -> dict[Atoms, Array]:
            rest = {atoms: values - theirs.get(atoms, 0) for atoms, values in ours.items()}
            return {atoms: values for atoms, values in rest.items() if not np.allclose(values, 0, atol=1e-15)}

        springs = {atoms: spring for atoms, spring in self.springs.items() if atoms not in other.springs}
        return ClassicalTerms(springs, difference(self.torsions, other.torsions), difference(self.pairs, other.pairs))

    def to_forces(self, atoms: Sequence[int], sign: int) -> list[openmm.Force]:
        """Return Forces with `sign` times this energy. `atoms` gives each atom's index in their System."""
        bonds, angles = openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
        for chain, (rest, stiffness) in self.springs.items():
            (bonds.addBond if len(chain) == 2 else angles.addAngle)(*(atoms[i] for i in chain), rest, sign * stiffness)
        torsions = openmm.PeriodicTorsionForce()
        for chain, values in self.torsions.items():
            for order, (cosine, sine) in enumerate(values.reshape(-1, 2), start=1):
                if height := math.hypot(cosine, sine):
                    torsions.addTorsion(*(atoms[i] for i in chain), order, math.atan2(sine, cosine), sign * height)
        pairs = openmm.CustomBondForce(PAIR_ENERGY)
        for name in PAIR_PARAMETERS:
            pairs.addPerBondParameter(name)
        for (i, j), values in self.pairs.items():
            pairs.addBond(atoms[i], atoms[j], sign * values)
        counts = bonds.getNumBonds(), angles.getNumAngles(), torsions.getNumTorsions(), pairs.getNumBonds()
        return list(itertools.compress([bonds, angles, torsions, pairs], counts))

    def _add_springs(self, rows: Iterable[tuple[Atoms, list[float]]]) -> None:
        for atoms, (rest, stiffness) in rows:
            old_rest, old_stiffness = self.springs.get(atoms, (0, 0))
            if (total := stiffness + old_stiffness) > 0:  # two springs on one coordinate act as one
                self.springs[atoms] = (old_rest + (rest - old_rest) * stiffness / total, total)

    def _add_cosine(self, atoms: Atoms, order: int, phase: float, height: float) -> None:
        if 1 <= order <= FOURIER_ORDER:
            self.torsions[atoms][2 * order - 2 : 2 * order] += height * np.array([math.cos(phase), math.sin(phase)])

    def _add_pairs(self, types: list[tuple[float, ...]], exceptions: dict[Atoms, list[float]]) -> None:
        self.atom_types = dict(enumerate(types))
        for (i, first), (j, second) in itertools.combinations(enumerate(types), 2):
            combined = [first[0] * second[0], (first[1] + second[1]) / 2, math.sqrt(first[2] * second[2])]
            self._add_pair((i, j), *exceptions.get((i, j), combined))

    def _add_pair(self, atoms: Atoms, charges: float, sigma: float, epsilon: float) -> None:
        self.pairs[atoms] += [COULOMB * charges, -4 * epsilon * sigma**6, 4 * epsilon * sigma**12]
