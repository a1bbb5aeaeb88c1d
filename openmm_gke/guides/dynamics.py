"""The molecule alone, moved by the guide so far. Restraints can steer and hold its torsions."""

from collections.abc import Mapping
from contextlib import suppress

import numpy as np
import openmm

from .._arguments import Array, new_seed
from .._states import energy_of, positions_of
from .force_field import Atoms
from .model import Guide
from .region import Region

# Equal masses leave the distribution as it is, and allow a longer step. All in OpenMM's units.
_MASS, _STEP, _FRICTION = 12, 0.0025, 10
_TETHER = 100  # kJ/mol/nm², on one atom of each part, if there are several
_RESTRAINT = 400  # kJ/mol/rad², shared among the torsions that are held. It can push an amide over its barrier
_LOOSE_TOLERANCE, _ITERATIONS = 20, 60  # of a minimization, which then errs by about 1 kJ/mol
# Force groups. The first holds the classical terms that the expensive Forces have replaced.
REPLACED, FITTED, _OTHERS, _RESTRAINTS = range(4)


def system_of(guide: Guide, region: Region) -> openmm.System:
    """Return a System of the region's atoms alone, with the guide in place of the expensive Forces."""
    system, atoms = openmm.System(), range(guide.n_atoms)
    for _ in atoms:
        system.addParticle(_MASS)
    for pair, length in region.constraints.items():
        system.addConstraint(*pair, length)
    if region.box is not None:
        system.setDefaultPeriodicBoxVectors(*region.box)
    in_group = {
        REPLACED: guide.classical.without(region.kept).to_forces(atoms, 1),
        FITTED: guide.fitted_forces(atoms),
        _OTHERS: region.kept.to_forces(atoms, 1),
    }
    for group, forces in in_group.items():
        for force in forces:
            force.setForceGroup(group)
            force.setUsesPeriodicBoundaryConditions(region.box is not None)
            system.addForce(force)
    return system


class TrainingDynamics:
    """Langevin dynamics on `guide`, with no claim to be exact. `quartets` are the torsions that it can hold."""

    def __init__(self, guide: Guide, region: Region, quartets: list[Atoms], seed: int) -> None:
        system, self._quartets, self._held = system_of(guide, region), quartets, set[Atoms]()
        self._restraints = openmm.CustomTorsionForce("stiffness*(1 - cos(theta - target))")
        for name in ("stiffness", "target"):
            self._restraints.addPerTorsionParameter(name)
        for quartet in quartets:
            self._restraints.addTorsion(*quartet, [0, 0])
        self._restraints.setUsesPeriodicBoundaryConditions(region.box is not None)
        self._restraints.setForceGroup(_RESTRAINTS)
        system.addForce(self._restraints)
        system.addForce(_tethers(region))
        self._integrator = openmm.LangevinMiddleIntegrator(1, _FRICTION, _STEP)
        self._integrator.setRandomNumberSeed(seed)
        self._context = openmm.Context(system, self._integrator, openmm.Platform.getPlatform("Reference"))

    @property
    def positions(self) -> Array:
        """Those of the atoms now."""
        return positions_of(self._context)

    def start_at(self, positions: Array, temperature: float, rng: np.random.Generator) -> None:
        """Put the atoms there, free of restraints and with new velocities."""
        self.hold({})
        self._context.setPositions(positions)
        self._context.setVelocitiesToTemperature(temperature, new_seed(rng))

    def hold(self, targets: Mapping[Atoms, float], share: float = 1) -> None:
        """Restrain these torsions to these angles, each with a `share` of the usual stiffness, and free all others."""
        if changed := self._held | targets.keys():
            for quartet in changed:
                parameters = [share * _RESTRAINT, targets[quartet]] if quartet in targets else [0, 0]
                self._restraints.setTorsionParameters(self._quartets.index(quartet), *quartet, parameters)
            self._restraints.updateParametersInContext(self._context)
        self._held = set(targets)

    def run(self, temperature: float, steps: int, is_classical: bool = False) -> None:
        """Take steps. The classical terms alone cost far less, and the fitted ones have seen nothing very hot."""
        self._select(is_classical)
        self._integrator.setTemperature(temperature)
        self._integrator.step(steps)

    def minimize(self) -> float:
        """Move to the nearest minimum, and return its energy."""
        groups = self._select(is_classical=False)
        openmm.LocalEnergyMinimizer.minimize(self._context, _LOOSE_TOLERANCE, _ITERATIONS)
        return energy_of(self._context, groups)

    def _select(self, is_classical: bool) -> int:
        groups = [REPLACED, _OTHERS, *([] if is_classical else [FITTED]), *([_RESTRAINTS] if self._held else [])]
        self._integrator.setIntegrationForceGroups(mask := sum(1 << group for group in groups))
        return mask


def relaxed_positions(region: Region) -> Array:
    """Return those at the nearest minimum of the classical terms, or the given ones if there is none."""
    system = system_of(Guide(len(region.atoms), region.classical, [], np.nan, []), region)
    system.addForce(_tethers(region))
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(region.positions)
    with suppress(openmm.OpenMMException):
        openmm.LocalEnergyMinimizer.minimize(context, maxIterations=10 * _ITERATIONS)
        if np.isfinite(positions := positions_of(context)).all():
            return positions
    return region.positions


def _tethers(region: Region) -> openmm.Force:
    """Return a Force that keeps the parts together, as the rest of the System would."""
    force = openmm.CustomExternalForce(f"{_TETHER / 2}*((x - x0)^2 + (y - y0)^2 + (z - z0)^2)")
    force.setForceGroup(_OTHERS)
    for name in ("x0", "y0", "z0"):
        force.addPerParticleParameter(name)
    parts, start = region.molecule.parts, region.positions
    for part in range(parts.max() + 1 if parts.any() else 0):
        atoms = np.flatnonzero(parts == part)
        middle = int(atoms[np.linalg.norm(start[atoms] - start[atoms].mean(axis=0), axis=1).argmin()])
        force.addParticle(middle, start[middle])
    return force
