"""Recognises the guide that `add_guide` has put into a System, by the names of its Forces."""

from dataclasses import dataclass

import numpy as np
import openmm

GUIDE = "gke guide"
MINUS_GUIDE = {"test": "gke minus guide (test)", "force": "gke minus guide (force)"}
"""The name of the guide's negated copy, for each way in which the correction can enter."""


@dataclass(frozen=True)
class GuidedGroups:
    """The force group of the guide, and that of the correction: the expensive Forces minus the guide."""

    guide: int
    correction: int
    gives_force: bool

    @classmethod
    def of(cls, system: openmm.System) -> "GuidedGroups | None":
        """Return them, if `system` has a guide and the script has not regrouped its Forces or the expensive ones."""
        forces = system.getForces()

        def groups_of(name: str) -> set[int]:
            return {force.getForceGroup() for force in forces if force.getName() == name}

        others = {force.getForceGroup() for force in forces if not is_of_a_guide(force)}
        for way, name in MINUS_GUIDE.items():
            plus, minus = groups_of(GUIDE), groups_of(name)
            if len(plus) == len(minus) == 1 and minus <= others - plus:
                return cls(plus.pop(), minus.pop(), gives_force=way == "force")
        return None


def has_guide(system: openmm.System) -> bool:
    """Return whether `system` holds a guide's Forces, in whatever groups."""
    return any(map(is_of_a_guide, system.getForces()))


def joins_molecules(system: openmm.System) -> bool:
    """Return whether a guide's pair terms make one molecule of several, as they did up to version 0.4.2."""
    if not has_guide(system):
        return False
    from scipy import sparse  # slow to import

    bonds = [system.getConstraintParameters(index)[:2] for index in range(system.getNumConstraints())]
    pairs: list[list[int]] = []
    for force in system.getForces():
        if isinstance(force, openmm.HarmonicBondForce | openmm.CustomBondForce):
            terms = pairs if is_of_a_guide(force) and isinstance(force, openmm.CustomBondForce) else bonds
            terms += [force.getBondParameters(index)[:2] for index in range(force.getNumBonds())]
    ends, size = np.array(bonds, dtype=int).reshape(-1, 2).T, system.getNumParticles()
    molecule = sparse.csgraph.connected_components(sparse.coo_array((np.ones(len(bonds)), ends), (size, size)))[1]
    return any(molecule[i] != molecule[j] for i, j in pairs)


def is_of_a_guide(force: openmm.Force) -> bool:
    """Return whether `force` is part of a guide, or of its negated copy."""
    return force.getName() in (GUIDE, *MINUS_GUIDE.values())
