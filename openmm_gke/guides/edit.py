"""Writes a System's energy E as G + (E − G), where G is the guide."""

import openmm

from ..integrators.forces import barostats_of
from ..integrators.groups import FAST_GROUP
from ..integrators.guided import GUIDE, MINUS_GUIDE
from .expensive import INTERPOLATION
from .model import Guide
from .region import Region

_PREFERRED_GROUPS = [*range(FAST_GROUP + 1, 28), *range(FAST_GROUP - 1, 0, -1), *range(28, 32)]  # others use the ends


def guide_forces(guide: Guide, region: Region, interpolation: float | None, sign: int) -> list[openmm.Force]:
    """Return Forces with `sign` times G. With an `interpolation` parameter, the fitted terms fade as E's own do."""
    fitted = guide.fitted_forces(region.atoms, f"({sign})" + ("" if interpolation is None else f"*{INTERPOLATION}"))
    for force in fitted if interpolation is not None else ():
        force.addGlobalParameter(INTERPOLATION, interpolation)
    forces = [*guide.classical.without(region.kept).to_forces(region.atoms, sign), *fitted]
    for force in forces:
        force.setUsesPeriodicBoundaryConditions(region.box is not None)
    return forces


def free_groups(system: openmm.System) -> tuple[int, int]:
    """Return two force groups that are not in use."""
    forces = system.getForces()
    used = {force.getForceGroup() for force in forces}
    used |= {force.getReciprocalSpaceForceGroup() for force in forces if isinstance(force, openmm.NonbondedForce)}
    if len(free := [group for group in _PREFERRED_GROUPS if group not in used]) < 2:
        raise ValueError("a guide needs two free force groups, and system has too few; put some Forces in one group")
    return free[0], free[1]


def insert(
    system: openmm.System, expensive: list[openmm.Force], plus: list[openmm.Force], minus: list[openmm.Force], way: str
) -> None:
    """Add G in one free force group, and move E to another with −G. `way` says how that one enters the dynamics."""
    guide_group, correction_group = free_groups(system)
    _keep_barostats_atomic(system)
    for force in expensive:
        force.setForceGroup(correction_group)
    for forces, name, group in ((plus, GUIDE, guide_group), (minus, MINUS_GUIDE[way], correction_group)):
        for force in forces:
            force.setName(name)
            force.setForceGroup(group)
            system.addForce(force)


def _keep_barostats_atomic(system: openmm.System) -> None:
    """With no bond, a barostat scales each atom. The guide's pairs would make it move all of them as one molecule."""
    has_bonds = system.getNumConstraints() or any(getattr(f, "getNumBonds", int)() for f in system.getForces())
    for barostat in () if has_bonds else barostats_of(system):
        barostat.setScaleMoleculesAsRigid(False)
