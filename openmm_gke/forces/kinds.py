"""What a System's Forces may do behind the integrator's back."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import openmm

from ..programs.variables import Trust
from .guided import GuidedGroups, joins_molecules

# Each energy is a fixed function of the positions, the box and the parameters.
_PLAIN = frozenset({
    "AmoebaTorsionTorsionForce", "AmoebaVdwForce", "AmoebaWcaDispersionForce", "ATMForce", "CMAPTorsionForce",
    "CMMotionRemover", "CustomAngleForce", "CustomBondForce", "CustomCentroidBondForce", "CustomCompoundBondForce",
    "CustomCVForce", "CustomExternalForce", "CustomGBForce", "CustomHbondForce", "CustomManyParticleForce",
    "CustomNonbondedForce", "CustomTorsionForce", "CustomVolumeForce", "GayBerneForce", "GBSAOBCForce",
    "HarmonicAngleForce", "HarmonicBondForce", "LCPOForce", "NonbondedForce", "OrientationRestraintForce",
    "PeriodicTorsionForce", "RBTorsionForce", "RGForce", "RMSDForce",
})  # fmt: skip
# So are these, but they raise an exception if their solver does not converge.
_ITERATIVE = frozenset(
    {"AmoebaGeneralizedKirkwoodForce", "AmoebaMultipoleForce", "ConstantPotentialForce", "HippoNonbondedForce"}
)
_BAROSTATS = frozenset(f"MonteCarlo{kind}Barostat" for kind in ("", "Anisotropic", "Flexible", "Membrane"))

EWALD_METHODS = (openmm.NonbondedForce.Ewald, openmm.NonbondedForce.PME, openmm.NonbondedForce.LJPME)


def has_energy(force: openmm.Force) -> bool:
    """Return whether `force` adds to the energy, and does not only update the Context."""
    return type(force).__name__ not in {"CMMotionRemover", *_BAROSTATS}


@dataclass(frozen=True)
class ForceBehaviour:
    """What Python's step() must expect of a System's Forces."""

    trust: Trust
    may_raise: bool
    """Whether any evaluation may raise an exception."""
    has_barostat: bool
    may_be_nan: bool
    """Whether a barostat may meet an energy that is NaN. A built-in formula has none, unless atoms coincide."""
    only_barostats_act: bool
    """Whether no other Force needs its turn to update the Context."""

    @property
    def may_interrupt(self) -> bool:
        """Whether a step can raise. A barostat does so too, in the middle of a move, when the box becomes too small."""
        return self.may_raise or self.trust < Trust.NOTHING_TO_UPDATE

    @classmethod
    def of(cls, system: openmm.System) -> "ForceBehaviour":
        """Read it from `system`. A Force that is not listed here, such as a PythonForce, may do anything.

        The exception is one that has a guide, since `add_guide` has checked that its energy is a fixed function.
        """
        kinds = {kind for force in system.getForces() for kind in kinds_in(force)}
        has_barostat, guided = bool(barostats_of(system)), GuidedGroups.of(system)
        unchecked = [f for f in system.getForces() if not guided or f.getForceGroup() != guided.correction]
        unknown = {kind for force in unchecked for kind in unknown_kinds_in(force)}
        trust = Trust.FORCES_CONSTANT if has_barostat else Trust.NOTHING_TO_UPDATE
        may_raise = bool(kinds - _PLAIN - _BAROSTATS)
        may_be_nan = has_barostat and (may_raise or any(kind.startswith(("Custom", "ATM")) for kind in kinds))
        trust = Trust.FORCES_MAY_CHANGE if unknown else trust
        return cls(trust, may_raise, has_barostat, may_be_nan, unknown <= {"PythonForce"})


def barostats_of(system: openmm.System) -> list[openmm.Force]:
    """Return the Monte Carlo barostats."""
    return [force for force in system.getForces() if type(force).__name__ in _BAROSTATS]


def unknown_kinds(system: openmm.System) -> set[str]:
    """Return the names of the kinds of Force whose behaviour is not listed here."""
    return {kind for force in system.getForces() for kind in unknown_kinds_in(force)}


def unknown_kinds_in(force: openmm.Force) -> set[str]:
    """Return those among `force` and the Forces inside it."""
    return set(kinds_in(force)) - _PLAIN - _ITERATIVE - _BAROSTATS


def kinds_in(force: openmm.Force) -> Iterator[str]:
    """Yield the class name of `force`, and of each Force inside it."""
    yield type(force).__name__
    if isinstance(force, openmm.CustomCVForce):
        for index in range(force.getNumCollectiveVariables()):
            yield from kinds_in(force.getCollectiveVariable(index))
    if isinstance(force, openmm.ATMForce):
        for index in range(force.getNumForces()):
            try:  # its getter hides the class, which serialization shows
                yield from re.findall(
                    r'<Force [^>]*\btype="(\w+)"', openmm.XmlSerializer.serialize(force.getForce(index))
                )
            except openmm.OpenMMException:
                yield "unknown"


def check_forces(system: openmm.System) -> None:
    """Refuse the Forces with which no integrator here is exact."""
    for force in system.getForces():
        if isinstance(force, openmm.AndersenThermostat):
            raise ValueError(
                "system has an AndersenThermostat, which draws Gaussian velocities; remove it, since this "
                "integrator is a thermostat itself"
            )
        if isinstance(force, openmm.DrudeForce):
            raise ValueError(
                "system has Drude particles, which need a cold thermostat of their own; "
                "use openmm.DrudeLangevinIntegrator, or a force field without them"
            )
    moves_molecules = any(one.getFrequency() and one.getScaleMoleculesAsRigid() for one in barostats_of(system))
    if moves_molecules and joins_molecules(system):
        raise ValueError(
            "the guide of this System makes one molecule of several, so its barostat would give a wrong volume. "
            "Create the System anew, and call add_guide once it has its periodic Forces; load= spares the fit"
        )
