"""A System's force groups, and the checks on `groups=`."""

import itertools
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import openmm

from .._arguments import integer
from ..programs.levels import MOST_GROUPS, Groups
from ..programs.particles import checked_system
from .guided import GuidedGroups, is_of_a_guide
from .kinds import EWALD_METHODS, has_energy

GroupsArgument: TypeAlias = Groups | Literal["auto"] | None

FAST_GROUP, FAST_EVALUATIONS = 20, 2
"""Where prepare_system() puts the bonded forces. Other tools take their groups from either end of the range."""

BONDED = (
    openmm.HarmonicBondForce, openmm.HarmonicAngleForce, openmm.PeriodicTorsionForce, openmm.RBTorsionForce,
    openmm.CMAPTorsionForce, openmm.CustomAngleForce, openmm.CustomTorsionForce,
)  # fmt: skip


def groups_in_use(system: openmm.System) -> dict[int, list[openmm.Force]]:
    """Return the Forces that have an energy in each force group."""
    used: dict[int, list[openmm.Force]] = {}
    for force in filter(has_energy, system.getForces()):
        used.setdefault(force.getForceGroup(), []).append(force)
        has_sum = isinstance(force, openmm.NonbondedForce) and force.getNonbondedMethod() in EWALD_METHODS
        if has_sum and force.getReciprocalSpaceForceGroup() >= 0:
            used.setdefault(force.getReciprocalSpaceForceGroup(), []).append(force)
    return used


def bonded_forces(system: openmm.System) -> list[openmm.Force]:
    """Return the bonded Forces that hold any term, apart from a guide's."""
    counts = [f"getNum{terms}" for terms in ("Bonds", "Angles", "Torsions")]
    bonded = (force for force in system.getForces() if isinstance(force, BONDED) and not is_of_a_guide(force))
    return [force for force in bonded if any(getattr(force, count, int)() for count in counts)]


def prepared_groups(system: openmm.System) -> Groups:
    """Return the multiple time steps that prepare_system() has set up, if it has."""
    used = groups_in_use(system)
    if FAST_GROUP not in used or len(used) == 1 or not all(isinstance(force, BONDED) for force in used[FAST_GROUP]):
        return ()
    return [(group, FAST_EVALUATIONS if group == FAST_GROUP else 1) for group in used]


def automatic_groups(system: openmm.System) -> Groups:
    """Return the multiple time steps that prepare_system() and add_guide() have set up, if they have."""
    if not (guided := GuidedGroups.of(system)):
        return prepared_groups(system)
    pairs = prepared_groups(system) or [(group, 1) for group in groups_in_use(system)]
    others = {group: count for group, count in pairs if group not in (guided.guide, guided.correction)}
    # A correction that kicked less often than this would resonate with the fastest bonds.
    guide_count = FAST_EVALUATIONS if others or guided.gives_force else 1
    return [(guided.correction, int(guided.gives_force)), *others.items(), (guided.guide, guide_count)]


def corrections_among(groups: Groups, system: openmm.System) -> tuple[int, ...]:
    """Return the groups with a count of 0, and a guide's correction if that is a slow force."""
    guided, fastest = GuidedGroups.of(system), max((count for _, count in groups), default=0)
    marked = guided.correction if guided else None
    return tuple(group for group, count in groups if count == 0 or (group == marked and count < fastest))


def checked_groups(groups: Any, system: openmm.System, default: GroupsArgument) -> Groups:
    """Return the pairs that `groups=` stands for, from the slowest group to the fastest. None stands for `default`."""
    groups, system = default if groups is None else groups, checked_system(system)
    if isinstance(groups, str) and groups == "auto":
        groups = automatic_groups(system)
    if isinstance(groups, list | tuple) and not groups:
        return ()
    try:
        given = [(group, count) for group, count in groups]
    except (TypeError, ValueError):
        given = []
    if not given:
        raise ValueError(f'groups must be pairs (force group, count) as in [(0, 1), (1, 2)], or "auto"; got {groups!r}')
    pairs = [[integer("a force group in groups", g, 0), integer("a count in groups", n, 0)] for g, n in given]
    pairs.sort(key=lambda pair: pair[::-1])
    listed = [group for group, _ in pairs]
    if max(listed) > 31:
        raise ValueError(f"a force group in groups must be between 0 and 31, got {max(listed)}")
    for group in {group for group in listed if listed.count(group) > 1}:
        raise ValueError(f"groups lists force group {group} twice")
    if len(listed) > MOST_GROUPS:
        raise ValueError(f"groups can list {MOST_GROUPS} force groups; put Forces with the same count in one group")
    if not pairs[-1][1]:
        raise ValueError("every count in groups is 0, so no force would guide the atoms; give some group a count of 1")
    for (_, slower), (group, faster) in itertools.pairwise(pairs):
        if slower and faster % slower:
            raise ValueError(f"the counts in groups must nest: {faster} for group {group} is no multiple of {slower}")
    for group, force in _unlisted(listed, system, integrated=-1):
        raise ValueError(f"groups leaves out force group {group}, which holds a {force}; add ({group}, 1) to it")
    return pairs


def check_groups_in_context(groups: Groups, system: openmm.System, integrated: int) -> None:
    """Refuse a Context in which an energy would silently drop out. `integrated` is its mask of force groups."""
    if integrated & 1 and not integrated >> FAST_GROUP & 1 and _has_moved_all_bonds(system):
        raise ValueError(
            f"setIntegrationForceGroups leaves out force group {FAST_GROUP}, to which prepare_system has moved the "
            f"bonded forces from group 0; add {FAST_GROUP} to it, or call prepare_system(system, force_groups=False)"
        )
    if (guided := GuidedGroups.of(system)) and not integrated >> guided.guide & 1:
        raise ValueError(
            f"setIntegrationForceGroups leaves out force group {guided.guide}, which holds the guide; add it, and "
            f"group {guided.correction}, to which add_guide has moved the expensive Forces"
        )
    for group, force in _unlisted([group for group, _ in groups], system, integrated) if groups else ():
        raise ValueError(
            f"the Context's System has a {force} in force group {group}, which this integrator's multiple time steps "
            "leave out; create the integrator after the last change to the System, such as creating a Metadynamics"
        )


def _has_moved_all_bonds(system: openmm.System) -> bool:
    return bool(prepared_groups(system)) and all(force.getForceGroup() for force in bonded_forces(system))


def _unlisted(listed: list[int], system: openmm.System, integrated: int) -> Iterable[tuple[int, str]]:
    """Return each integrated group that is in use and not listed, with the kind of its first Force."""
    used = groups_in_use(system)
    return [(group, type(used[group][0]).__name__) for group in used if group not in listed and integrated >> group & 1]


def excluded_bits(groups: Groups, integrated: int) -> int:
    """Return a bit for each listed group that is not in the mask `integrated`.

    >>> bin(excluded_bits([(5, 1), (0, 2), (7, 2)], integrated=0b1))
    '0b101'
    """
    return sum(2**index for index, (group, _) in enumerate(groups) if not integrated >> group & 1)
