"""Puts a guide G into a System, whose energy E becomes G + (E − G)."""

import openmm

from ..forces.groups import FAST_GROUP
from ..forces.guided import GUIDE, MINUS_GUIDE
from ..forces.kinds import barostats_of
from .expensive import INTERPOLATION, ExpensiveEnergy
from .model import Guide
from .region import Region

_PREFERRED_GROUPS = [*range(FAST_GROUP + 1, 28), *range(FAST_GROUP - 1, 0, -1), *range(28, 32)]  # others use the ends


def guide_forces(guide: Guide, region: Region, interpolation: float | None, sign: int) -> list[openmm.Force]:
    """Return Forces with `sign` times G. With an `interpolation` parameter, the fitted terms fade as E's own do."""
    forces = guide.forces(region.atoms, region.kept, sign, "" if interpolation is None else INTERPOLATION)
    for force in forces:
        if INTERPOLATION in getattr(force, "getEnergyFunction", str)():
            force.addGlobalParameter(INTERPOLATION, interpolation)
    if region.is_in_a_box:
        part_of = dict(zip(region.atoms, region.molecule.parts, strict=True))
        forces = [piece for force in forces for piece in _joining_no_molecules(force, part_of)]
    for force in forces:
        force.setUsesPeriodicBoundaryConditions(region.box is not None)
    return forces


def _joining_no_molecules(force: openmm.Force, part_of: dict[int, int]) -> list[openmm.Force]:
    """Return Forces with the energy of `force`, in which no term makes one molecule of two.

    For OpenMM each term of a CustomBondForce is a bond. A barostat would count and move the joined molecules as one,
    and a reporter would wrap them as one. A CustomCompoundBondForce joins nothing, but is far slower on a CPU.
    """
    if not isinstance(force, openmm.CustomBondForce):
        return [force]
    terms = list(map(force.getBondParameters, range(force.getNumBonds())))
    inner_terms = [(i, j, parameters) for i, j, parameters in terms if part_of[i] == part_of[j]]
    outer_terms = [(i, j, parameters) for i, j, parameters in terms if part_of[i] != part_of[j]]
    if not outer_terms:
        return [force]
    within = openmm.CustomBondForce(force.getEnergyFunction())
    between = openmm.CustomCompoundBondForce(2, f"{force.getEnergyFunction()}; r = distance(p1, p2)")
    for piece in (within, between):
        for index in range(force.getNumPerBondParameters()):
            piece.addPerBondParameter(force.getPerBondParameterName(index))
        for index in range(force.getNumGlobalParameters()):
            piece.addGlobalParameter(force.getGlobalParameterName(index), force.getGlobalParameterDefaultValue(index))
    for i, j, parameters in inner_terms:
        within.addBond(i, j, parameters)
    for i, j, parameters in outer_terms:
        between.addBond([i, j], parameters)
    return [within, between] if inner_terms else [between]


def free_groups(system: openmm.System) -> tuple[int, int]:
    """Return two force groups that are not in use."""
    forces = system.getForces()
    used = {force.getForceGroup() for force in forces}
    used |= {force.getReciprocalSpaceForceGroup() for force in forces if isinstance(force, openmm.NonbondedForce)}
    if len(free := [group for group in _PREFERRED_GROUPS if group not in used]) < 2:
        raise ValueError("a guide needs two free force groups, and system has too few; put some Forces in one group")
    return free[0], free[1]


def install(guide: Guide, region: Region, system: openmm.System, expensive: ExpensiveEnergy, way: str) -> None:
    """Add G in one free force group, and move E to another with −G. `way` says how that one enters the dynamics."""
    plus, minus = (guide_forces(guide, region, expensive.interpolation, sign) for sign in (1, -1))
    guide_group, correction_group = free_groups(system)
    _keep_barostats_atomic(system)
    for force in expensive.forces:
        force.setForceGroup(correction_group)
    for forces, name, group in ((plus, GUIDE, guide_group), (minus, MINUS_GUIDE[way], correction_group)):
        for force in forces:
            force.setName(name)
            force.setForceGroup(group)
            system.addForce(force)


def _keep_barostats_atomic(system: openmm.System) -> None:
    """With no bond, a barostat scales each atom. The guide's bonds would make it move a bonded solid as one piece."""
    has_bonds = system.getNumConstraints() or any(getattr(f, "getNumBonds", int)() for f in system.getForces())
    for barostat in () if has_bonds else barostats_of(system):
        barostat.setScaleMoleculesAsRigid(False)
