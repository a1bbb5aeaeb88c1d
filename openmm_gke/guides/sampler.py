"""Draws training frames: the molecule alone, moved by the guide so far."""

import numpy as np
import openmm

from .._arguments import Array, without_units
from .model import Guide
from .region import Region

# Equal masses leave the distribution as it is, and allow a longer step. All in OpenMM's units.
_MASS, _STEP, _FRICTION = 12, 0.0025, 10
# A burst crosses the barriers of single bonds within a picosecond, and those of amides and chiral centres hardly ever.
_BURST_TEMPERATURE, _BURST_STEPS, _BURST_SHARE = 1000, 400, 0.5
_COOLING_STEPS = 250
_FRAMES_BETWEEN_RESTARTS = 100  # so that a wrong isomer cannot take over
_TETHER = 100  # kJ/mol/nm², on one atom of each part, if there are several
_REPLACED, _FITTED, _OTHERS = range(3)  # force groups. The expensive Forces have replaced the first's classical terms


class Sampler:
    """Yields frames at `temperature` from all the basins that short hot bursts reach."""

    def __init__(self, region: Region, temperature: float, rng: np.random.Generator) -> None:
        self._region, self._start, self._temperature, self._rng = region, region.positions, temperature, rng

    def use(self, guide: Guide) -> None:
        """Draw the next frames from `guide`."""
        system, region, atoms = openmm.System(), self._region, range(guide.n_atoms)
        for _ in atoms:
            system.addParticle(_MASS)
        for pair, length in region.constraints.items():
            system.addConstraint(*pair, length)
        if region.box is not None:
            system.setDefaultPeriodicBoxVectors(*region.box)
        forces_of = {
            _REPLACED: guide.classical.without(region.kept).to_forces(atoms, 1),
            _FITTED: guide.fitted_forces(atoms, "1"),
            _OTHERS: region.kept.to_forces(atoms, 1),
        }
        for group, forces in forces_of.items():
            for force in forces:
                force.setForceGroup(group)
                force.setUsesPeriodicBoundaryConditions(region.box is not None)
                system.addForce(force)
        system.addForce(self._tethers())
        self._integrator = openmm.LangevinMiddleIntegrator(self._temperature, _FRICTION, _STEP)
        self._integrator.setRandomNumberSeed(int(self._rng.integers(1, 2**31)))
        self._context = openmm.Context(system, self._integrator, openmm.Platform.getPlatform("Reference"))
        self._frames_to_restart = 0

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

    def draw(self) -> Array | None:
        """Return the next frame, or None if the dynamics has blown up."""
        if self._frames_to_restart <= 0:
            self._context.setPositions(self._start)
            self._context.setVelocities(np.zeros_like(self._start))
            self._frames_to_restart = _FRAMES_BETWEEN_RESTARTS
        self._frames_to_restart -= 1
        try:
            if self._rng.random() < _BURST_SHARE:  # the fitted terms cost far more, and have seen nothing so hot
                self._run(max(_BURST_TEMPERATURE, self._temperature), _BURST_STEPS, {_REPLACED, _OTHERS})
            self._run(self._temperature, _COOLING_STEPS, {_REPLACED, _FITTED, _OTHERS})
            frame = without_units(self._context.getState(positions=True).getPositions(asNumpy=True))
            if np.isfinite(frame).all():
                return frame
        except openmm.OpenMMException:
            pass
        self._frames_to_restart = 0
        return None

    def _run(self, temperature: float, steps: int, groups: set[int]) -> None:
        self._integrator.setTemperature(temperature)
        self._integrator.setIntegrationForceGroups(groups)
        self._integrator.step(steps)

    def evaluate(self) -> list[tuple[float, Array]]:
        """Return the energy and forces at the latest frame: of the replaced classical terms, and of the fitted ones."""
        states = [self._context.getState(energy=True, forces=True, groups={group}) for group in (_REPLACED, _FITTED)]
        return [(without_units(one.getPotentialEnergy()), without_units(one.getForces(True))) for one in states]
