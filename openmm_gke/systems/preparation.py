"""Edits a System for fast exact sampling."""

import re
from dataclasses import dataclass, field

import openmm
from openmm import unit

from .._tables import bullets
from ..forces.groups import BONDED, FAST_GROUP, bonded_forces, groups_in_use, prepared_groups
from ..forces.guided import GuidedGroups
from ..forces.kinds import EWALD_METHODS, unknown_kinds
from .differences import Editable, changes
from .masses import WATER_MASSES, Molecules, reader_of_masses, set_masses

# The floor's variance is about 0.2 kT² for 1,000 atoms at 5e-4, and goes as the atoms times the tolerance squared.
_TOLERANCE, _ATOMS_AT_THAT_TOLERANCE = 1e-4, 25_000

# In a serialized Force: a part of an Ewald sum or a second one, and a table that may hold such a part.
_MAY_HOLD_EWALD = re.compile(r'\berfc?\s*\(|type="NonbondedForce"')
_HAS_SMOOTH_TABLE = re.compile(r'type="Continuous\dDFunction"')


@dataclass(frozen=True)
class Preparation:
    """What `prepare_system` did. Print it."""

    changed: list[str] = field(default_factory=list)
    """One sentence for each edit of the System."""
    left_alone: list[str] = field(default_factory=list)
    """One for each thing that was not edited, with the reason."""
    consequences: list[str] = field(default_factory=list)
    """One for each effect of the edits that the script should allow for."""

    def __str__(self) -> str:
        lines = [] if self.changed else ["Nothing was changed."]
        sections = {"Changed": self.changed, "Left alone": self.left_alone, "What that means": self.consequences}
        for heading, items in sections.items():
            lines += [f"{heading}:", *bullets(dict.fromkeys(items))] if items else []
        return "\n".join(lines)


def prepare_system(
    system: openmm.System,
    *,
    water: bool = True,
    hydrogens: bool = True,
    force_groups: bool | None = None,
    ewald: bool = True,
) -> Preparation:
    """Edit `system` so that `ExactLangevinIntegrator` samples it faster. Call it before making the integrator.

    Averages over positions stay as they were, apart from what the report names. A second call changes nothing.

    Parameters
    ----------
    system
        The finished System.
    water
        Make rigid water light, with its mass spread more evenly.
    hydrogens
        Move mass to the other hydrogens from the atoms that they are bonded to.
    force_groups
        Put the bonded forces in force group 20, which the integrator then evaluates twice in each inner step.
        By default that is done unless most atoms are in rigid water, which then sets the step, or the System
        uses force groups, which the script may select from.
    ewald
        Lower the Ewald tolerance, so that the energy hardly jumps at the cutoff.

    Returns
    -------
    Preparation
        What was changed and what was left alone. Print it.

    Examples
    --------
    >>> from openmm_gke import systems
    >>> print(prepare_system(systems.alanine_dipeptide().system, hydrogens=False))
    Changed:
    - Bonded forces are in force group 20, which ExactLangevinIntegrator evaluates 2 times in each inner
      step.
    What that means:
    - A script that selects force groups must add group 20 wherever it has group 0.
    """
    before = Editable(system)
    for name, value in (("water", water), ("hydrogens", hydrogens), ("force_groups", force_groups), ("ewald", ewald)):
        if value not in (True, False) and (name, value) != ("force_groups", None):
            raise ValueError(f"{name} must be True or False, got {value!r}")
    report, molecules = Preparation(), Molecules.of(system)
    if force_groups is None and molecules.are_mostly_water and not prepared_groups(system):
        report.left_alone.append(
            "The force groups, since water sets the step here and a fast group for bonded forces would cost as "
            "much as it gains. force_groups=True makes one."
        )
    elif force_groups or force_groups is None:
        _split_forces(system, report, is_asked=bool(force_groups))
    if (water or hydrogens) and (reader := reader_of_masses(system)):
        report.left_alone.append(f"All masses, since the energy of the {reader} may depend on them.")
    elif water or hydrogens:
        masses = _water_masses(system, molecules, report) if water else {}
        set_masses(system, masses | (_hydrogen_masses(molecules, report) if hydrogens else {}))
    if ewald:
        _lower_tolerance(system, report)
    for change, consequences in changes(before, system, molecules):
        report.changed.append(change)
        report.consequences.extend(consequences)
    return report


def _split_forces(system: openmm.System, report: Preparation, is_asked: bool) -> None:
    used, bonded = groups_in_use(system), bonded_forces(system)
    if guided := GuidedGroups.of(system):
        used = {group: forces for group, forces in used.items() if group not in (guided.guide, guided.correction)}
    if prepared_groups(system):
        report.left_alone.append("The force groups, since the bonded forces have their fast group already.")
    elif FAST_GROUP in used or any(force.getForceGroup() for force in bonded) or (any(used) and not is_asked):
        report.left_alone.append(
            "The force groups, which are in use. Pass groups= to the integrator to make use of them."
        )
    elif any(not isinstance(force, BONDED) for forces in used.values() for force in forces):
        for force in bonded:
            force.setForceGroup(FAST_GROUP)


def _water_masses(system: openmm.System, molecules: Molecules, report: Preparation) -> dict[int, float]:
    waters, (oxygen, hydrogen) = molecules.waters(), WATER_MASSES[bool(prepared_groups(system))]
    if others := len(molecules.triangles) - len(waters):
        report.left_alone.append(f"{others} rigid waters, or molecules of that shape, whose masses are not natural.")
    if not molecules.triangles and system.usesPeriodicBoundaryConditions():
        report.consequences.append("There is no rigid water. Flexible water counts as any other molecule.")
    return {atom: mass for atoms in waters for atom, mass in zip(atoms, (oxygen, hydrogen, hydrogen), strict=True)}


def _hydrogen_masses(molecules: Molecules, report: Preparation) -> dict[int, float]:
    if molecules.heavy_hydrogens:
        report.left_alone.append(f"{molecules.heavy_hydrogens} hydrogens that are heavier than natural already.")
    return molecules.repartitioned()


def _lower_tolerance(system: openmm.System, report: Preparation) -> None:
    wanted = float(f"{_TOLERANCE * min(1, _ATOMS_AT_THAT_TOLERANCE / system.getNumParticles()) ** 0.5:.0e}")
    with_cutoff = [
        f for f in system.getForces() if getattr(f, "getNonbondedMethod", int)() != openmm.NonbondedForce.NoCutoff
    ]
    summed = [
        f for f in with_cutoff if isinstance(f, openmm.NonbondedForce) and f.getNonbondedMethod() in EWALD_METHODS
    ]
    too_loose = [force for force in summed if force.getEwaldErrorTolerance() > wanted]
    if with_cutoff and not summed:
        report.left_alone.append("The cutoff, since no NonbondedForce has an Ewald sum. The energy may jump there.")
    elif any(force.getPMEParameters()[0].value_in_unit(unit.nanometer**-1) for force in summed):
        report.left_alone.append("The Ewald sum, whose parameters were set by hand.")
    elif too_loose and (partner := _partner_of_ewald_sum(system, summed)):
        report.left_alone.append(
            f"The Ewald tolerance, since {partner} may depend on it. Give it a lower one when you create the System."
        )
    else:
        for force in too_loose:
            force.setEwaldErrorTolerance(wanted)


def _partner_of_ewald_sum(system: openmm.System, summed: list[openmm.NonbondedForce]) -> str | None:
    """Name what may have been written for the screening that the present tolerance gives."""
    if not all(force.getIncludeDirectSpace() for force in summed):
        return "the direct sum, which is in another Force,"
    if unknown := unknown_kinds(system) - {"AndersenThermostat"}:
        return f"the {min(unknown)}"
    for force in system.getForces():
        if (kind := type(force).__name__).startswith(("Custom", "ATM")):
            text, is_for_pairs = openmm.XmlSerializer.serialize(force), kind == "CustomNonbondedForce"
            if _MAY_HOLD_EWALD.search(text) or (is_for_pairs and _HAS_SMOOTH_TABLE.search(text)):
                return f"the {kind}"
    return None
