"""The atoms that the expensive Forces act on, and what the two Systems say about them."""

from dataclasses import dataclass

import numpy as np
import openmm

from .._arguments import Array
from ..molecules.geometry import nearest_image
from ..programs.particles import masses_of
from .force_field import HEAVIEST_HYDROGEN, Atoms, ClassicalTerms
from .molecule import Molecule

_SURELY_BONDED = 0.125, 0.16  # nm, with a hydrogen and with none: shorter than any contact or hydrogen bond
_MOST_STRAIN = 0.6  # of a bond's length


@dataclass(frozen=True)
class Region:
    """Everything but `atoms` numbers them from 0."""

    atoms: list[int]
    positions: Array
    box: Array | None
    molecule: Molecule
    classical: ClassicalTerms
    """Their terms in the cheap System."""
    kept: ClassicalTerms
    """Those that the System still holds beside the expensive Forces, as around a link atom."""
    constraints: dict[Atoms, float]
    is_in_a_box: bool
    """Whether any Force of the System is periodic. `box` is given only if the expensive ones are."""
    is_alone: bool
    """Whether the System has no other atoms."""

    @classmethod
    def of(
        cls,
        atoms: list[int],
        positions: Array,
        box: Array | None,
        system: openmm.System,
        others: list[openmm.Force],
        cheap_system: openmm.System,
    ) -> "Region":
        """Read it. `others` are the Forces of `system` that are not expensive."""
        if atoms[-1] >= cheap_system.getNumParticles():
            raise ValueError(f"cheap_system has no atom {atoms[-1]}; it must hold the same atoms as system")
        masses = masses_of(cheap_system)[atoms]
        classical = ClassicalTerms.of(cheap_system.getForces(), atoms, cheap_system)
        molecule, kept = Molecule(classical, masses), ClassicalTerms.of(others, atoms, system)
        advice = "cheap_system must describe the same atoms in the same order, with a HarmonicBondForce or constraints"
        _check_bonds(atoms, positions[atoms], box, classical, molecule, advice)
        if not any(epsilon for _, _, epsilon in classical.atom_types.values()):  # it is in a custom Force, or nowhere
            classical.add_repulsion(masses, molecule.separations)
        constraints = {pair: length for pair, (length, _) in ClassicalTerms.of([], atoms, system).springs.items()}
        is_in_a_box, is_alone = system.usesPeriodicBoundaryConditions(), len(atoms) == system.getNumParticles()
        return cls(atoms, positions[atoms], box, molecule, classical, kept, constraints, is_in_a_box, is_alone)

    def structure_in(self, positions: Array) -> Array:
        """Return the region's part of other `positions` of all atoms, moved to where the region lies."""
        own = positions[self.atoms]
        advice = "each of structures must hold the same atoms in the same order as positions, in nm and unwrapped"
        _check_bonds(self.atoms, own, self.box, self.classical, self.molecule, advice)
        return own - own.mean(axis=0) + self.positions.mean(axis=0)


def _check_bonds(
    atoms: list[int], positions: Array, box: Array | None, classical: ClassicalTerms, molecule: Molecule, advice: str
) -> None:
    """Refuse positions of another molecule than the cheap System's. Its bonds may be in Forces that are not read."""
    distances = np.linalg.norm(nearest_image(positions[:, None] - positions, box), axis=2)
    for i, j in np.argwhere(np.triu(molecule.is_bonded)).tolist():
        if abs(distances[i, j] / classical.springs[i, j][0] - 1) > _MOST_STRAIN:
            raise ValueError(
                f"atoms {atoms[i]} and {atoms[j]} are bonded, but {distances[i, j]:.2g} nm apart; {advice}"
            )
    limits = np.where(np.minimum.outer(molecule.masses, molecule.masses) < HEAVIEST_HYDROGEN, *_SURELY_BONDED)
    for i, j in np.argwhere((distances < limits) & (molecule.separations > 2)).tolist():
        raise ValueError(
            f"atoms {atoms[i]} and {atoms[j]} are {distances[i, j]:.2g} nm apart, but not bonded; {advice}"
        )
