"""Fits a guide to labelled frames, which may come in rounds and from anywhere."""

from dataclasses import replace

import numpy as np
import openmm

from .._arguments import Array
from .._states import energy_of, forces_of
from .dynamics import FITTED, REPLACED, system_of
from .elements import elements_of
from .families import families_for
from .frames import LabelledFrames
from .model import Guide
from .region import Region
from .regression import HARMLESS_FORCE, Regression, weights_for


class Fit:
    """The guide for `region` so far. It starts as the classical terms alone."""

    def __init__(self, region: Region) -> None:
        self.guide = Guide(len(region.atoms), region.classical, [], np.nan, elements_of(region.molecule))
        self._region = region
        self._regression: Regression | None = None

    def add(self, frames: LabelledFrames) -> None:
        """Measure the guide's error on these frames, which it has not seen, and then fit it to all frames so far."""
        region, positions = self._region, frames.positions
        replaced, fitted = (self._evaluate(group, positions) for group in (REPLACED, FITTED))
        energies, forces = frames.energies - replaced[0], frames.forces - replaced[1]  # for the fitted terms to give
        misses = energies - fitted[0]
        is_free = ~frames.is_held if np.count_nonzero(~frames.is_held) > 1 else np.full(len(frames), True)
        misses -= np.median(misses[is_free])
        force_misses = np.sqrt(np.mean((forces - fitted[1]) ** 2, axis=(1, 2)))
        weights = np.minimum(weights_for(misses), weights_for(force_misses, HARMLESS_FORCE))
        misses -= np.average(misses[is_free], weights=weights[is_free])
        error = float(np.sqrt(np.cov(misses[is_free], aweights=weights[is_free])))
        if self._regression is None:
            self._regression = Regression(families_for(region.molecule, positions, region.box), region.box)
        self._regression.add(positions, energies, forces, weights)
        self.guide = replace(self.guide, families=self._regression.solve(), error=error, misses=misses)
        constant = float(np.average(energies - self._evaluate(FITTED, positions)[0], weights=weights))
        self.guide = replace(self.guide, constant=constant, frames=(*self.guide.frames, frames))

    def _evaluate(self, group: int, frames: Array) -> tuple[Array, Array]:
        system, platform = system_of(self.guide, self._region), openmm.Platform.getPlatform("Reference")
        context, states = openmm.Context(system, openmm.VerletIntegrator(1), platform), []
        for frame in frames:
            context.setPositions(frame)
            states.append(context.getState(energy=True, forces=True, groups={group}))
        return np.array([*map(energy_of, states)]), np.array([*map(forces_of, states)])
