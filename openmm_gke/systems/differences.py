"""Says in words how `prepare_system` has changed a System, from what it was before and what it is now."""

import openmm

from ..forces.groups import FAST_EVALUATIONS, FAST_GROUP
from ..programs.particles import Particles
from .masses import Molecules

_KINETICS = "Kinetics are no longer physical: use the run for averages, not for rates or diffusion."
_DENSITY = "The reported density is no longer physical, since water is lighter. The volume is."
_BENDING = (
    "Masses enter the distribution slightly in constrained clusters that can bend, such as CH2 and CH3, "
    "as with any hydrogen mass repartitioning."
)
_ENERGY = "The potential energy moves by the error of the Ewald sum, which is now smaller."
_GROUPS = f"A script that selects force groups must add group {FAST_GROUP} wherever it has group 0."

Change = tuple[str, list[str]]
"""What has changed, and what follows from it."""


class Editable:
    """All that `prepare_system` may change in the physics of a System, as it is now."""

    def __init__(self, system: openmm.System) -> None:
        self.masses, forces = Particles.of(system).masses.tolist(), system.getForces()
        self.groups = [force.getForceGroup() for force in forces]
        self.tolerances = [one.getEwaldErrorTolerance() for one in forces if isinstance(one, openmm.NonbondedForce)]


def changes(before: Editable, system: openmm.System, molecules: Molecules) -> list[Change]:
    after, found = Editable(system), []
    if after.groups != before.groups:
        text = f"which ExactLangevinIntegrator evaluates {FAST_EVALUATIONS} times in each inner step"
        found.append((f"Bonded forces are in force group {FAST_GROUP}, {text}.", [_GROUPS]))
    moved = {atom for atom, mass in enumerate(after.masses) if mass != before.masses[atom]}
    if waters := [atoms for atoms in molecules.triangles if moved.intersection(atoms)]:
        oxygen, hydrogen, _ = (after.masses[atom] for atom in waters[0])
        text = f"{len(waters)} rigid waters weigh {oxygen:g} Da (O) and {hydrogen:g} Da (H)."
        found.append((text, [_KINETICS, _DENSITY]))
    others = moved.difference(*waters)
    if gained := [after.masses[atom] for atom in others if after.masses[atom] > before.masses[atom]]:
        span = " to ".join(f"{mass:g}" for mass in sorted({min(gained), max(gained)}))
        text = f"{len(gained)} hydrogens weigh {span} Da, taken from the atoms that they are bonded to."
        found.append((text, [_KINETICS, _BENDING] if system.getNumConstraints() else [_KINETICS]))
    for old, new in zip(before.tolerances, after.tolerances, strict=True):
        if new != old:
            found.append((f"The Ewald tolerance is {new:g} instead of {old:g}.", [_ENERGY]))
    return found
