"""Draws training frames: the molecule alone, moved by the guide so far."""

from collections.abc import Callable, Iterator

import numpy as np
import openmm

from .._arguments import Array, new_seed
from .._states import positions_of
from .model import Guide
from .region import Region

# Equal masses leave the distribution as it is, and allow a longer step. All in OpenMM's units.
_MASS, _STEP, _FRICTION = 12, 0.0025, 10
# A burst crosses the barriers of single bonds within a picosecond, and those of amides and chiral centres hardly ever.
_BURST_TEMPERATURE, _BURST_STEPS, _BURST_SHARE = 1000, 400, 0.5
_COOLING_STEPS = 250
_FRAMES_BETWEEN_RESTARTS = 100  # so that a wrong isomer cannot take over
_TETHER = 100  # kJ/mol/nm², on one atom of each part, if there are several
REPLACED, FITTED, _OTHERS = range(3)  # force groups. The expensive Forces have replaced the first's classical terms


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
        FITTED: guide.fitted_forces(atoms, "1"),
        _OTHERS: region.kept.to_forces(atoms, 1),
    }
    for group, forces in in_group.items():
        for force in forces:
            force.setForceGroup(group)
            force.setUsesPeriodicBoundaryConditions(region.box is not None)
            system.addForce(force)
    return system


class TrainingDynamics:
    """Yields frames of `guide` at `temperature`, from all the basins that short hot bursts reach."""

    def __init__(self, guide: Guide, region: Region, temperature: float, rng: np.random.Generator) -> None:
        self._region, self._start, self._temperature, self._rng = region, region.positions, temperature, rng
        system = system_of(guide, region)
        system.addForce(self._tethers())
        self._integrator = openmm.LangevinMiddleIntegrator(temperature, _FRICTION, _STEP)
        self._integrator.setRandomNumberSeed(new_seed(rng))
        self._context = openmm.Context(system, self._integrator, openmm.Platform.getPlatform("Reference"))
        self._frames_to_restart = 0

    def draw(self, count: int, on_try: Callable[[], object]) -> Iterator[Array]:
        """Yield `count` frames, less those at which the dynamics has blown up."""
        for _ in range(count):
            if (frame := self._next_frame()) is not None:
                yield frame
            on_try()

    def _tethers(self) -> openmm.Force:
        """Return a Force that keeps the parts together, as the rest of the System would."""
        force = openmm.CustomExternalForce(f"{_TETHER / 2}*((x - x0)^2 + (y - y0)^2 + (z - z0)^2)")
        force.setForceGroup(_OTHERS)
        for name in ("x0", "y0", "z0"):
            force.addPerParticleParameter(name)
        parts = self._region.molecule.parts
        for part in range(parts.max() + 1 if parts.any() else 0):
            atoms = np.flatnonzero(parts == part)
            offsets = self._start[atoms] - self._start[atoms].mean(axis=0)
            middle = int(atoms[np.linalg.norm(offsets, axis=1).argmin()])
            force.addParticle(middle, self._start[middle])
        return force

    def _next_frame(self) -> Array | None:
        if self._frames_to_restart <= 0:
            self._context.setPositions(self._start)
            self._context.setVelocities(np.zeros_like(self._start))
            self._frames_to_restart = _FRAMES_BETWEEN_RESTARTS
        self._frames_to_restart -= 1
        try:
            if self._rng.random() < _BURST_SHARE:  # the fitted terms cost far more, and have seen nothing so hot
                self._run(max(_BURST_TEMPERATURE, self._temperature), _BURST_STEPS, {REPLACED, _OTHERS})
            self._run(self._temperature, _COOLING_STEPS, {REPLACED, FITTED, _OTHERS})
            if np.isfinite(frame := positions_of(self._context)).all():
                return frame
        except openmm.OpenMMException:
            pass
        self._frames_to_restart = 0
        return None

    def _run(self, temperature: float, steps: int, groups: set[int]) -> None:
        self._integrator.setTemperature(temperature)
        self._integrator.setIntegrationForceGroups(groups)
        self._integrator.step(steps)
