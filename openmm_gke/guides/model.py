"""A fitted guide for one molecule, apart from any System."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import openmm

from .._arguments import Array
from .force_field import ClassicalTerms
from .frames import LabelledFrames
from .terms import Family, fourier_family, merged


@dataclass(frozen=True, eq=False)
class Guide:
    """The classical terms of some atoms, which are numbered from 0, and the terms that were fitted on top."""

    n_atoms: int
    classical: ClassicalTerms
    families: list[Family]
    error: float
    """The standard deviation of the true energy minus the guide's, on frames that the fit had not seen, in kJ/mol."""
    elements: list[int]
    """Each atom's atomic number, or 0 where that is not known, as in the files of versions up to 0.4.2."""
    constant: float = math.nan
    """The true energy minus the guide's, on average, in kJ/mol. The file does not hold it."""
    frames: tuple[LabelledFrames, ...] = ()
    """Those of each round of the fit. Files of format 1 do not hold them."""
    misses: Array = field(default_factory=lambda: np.empty(0))
    """For each frame of the last round, before it joined the fit: the true energy minus the guide's, less the mean."""

    def fitted_forces(self, atoms: Sequence[int]) -> list[openmm.Force]:
        """Return Forces with the fitted terms alone. `atoms` gives each atom's index in their System."""
        return [family.to_force(atoms, "1") for family in merged(self.families)]

    def forces(self, atoms: Sequence[int], kept: ClassicalTerms, sign: int, fading: str = "") -> list[openmm.Force]:
        """Return Forces with `sign` times the guide, less the `kept` terms. The parameter `fading` scales the fit.

        A term's coordinate costs more than its function, so classical terms join the fitted ones where they can.
        """
        classical, families, forces = self.classical.without(kept), list(self.families), []
        offset = 0.0
        if classical.torsions and not fading:
            family, offset = fourier_family(classical.torsions)
            families.append(family)
            classical.torsions = {}
        for family in merged(families):
            size, pairs = family.atoms.shape[1], None
            if size == 2 and family.shared_scale():  # the distant pairs
                pairs = sign * np.array([classical.pairs.pop((i, j), np.zeros(3)) for i, j in family.atoms.tolist()])
            forces.append(family.to_force(atoms, f"({sign})*{fading or 1}", pairs, offset * (size == 4)))
        return [*classical.to_forces(atoms, sign), *forces]
