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
from .regression import Regression

_OUTLIER = 4  # times the usual miss: from here on a frame loses weight, since a solver may have gone astray
_SPREAD_PER_MEDIAN = 1.4826  # of a Gaussian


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
        misses -= np.median(misses)
        weights = np.minimum(_weights(np.abs(misses)), _weights(np.array([*map(np.linalg.norm, forces - fitted[1])])))
        if self._regression is None:
            self._regression = Regression(families_for(region.molecule, positions, region.box), region.box)
        self._regression.add(positions, energies, forces, weights)
        error = float(np.sqrt(np.cov(misses, aweights=weights)))
        self.guide = replace(self.guide, families=self._regression.solve(), error=error)
        constant = float(np.average(energies - self._evaluate(FITTED, positions)[0], weights=weights))
        self.guide = replace(self.guide, constant=constant, frames=(*self.guide.frames, frames))

    def _evaluate(self, group: int, frames: Array) -> tuple[Array, Array]:
        system, platform = system_of(self.guide, self._region), openmm.Platform.getPlatform("Reference")
        context, states = openmm.Context(system, openmm.VerletIntegrator(1), platform), []
        for frame in frames:
            context.setPositions(frame)
            states.append(context.getState(energy=True, forces=True, groups={group}))
        return np.array([*map(energy_of, states)]), np.array([*map(forces_of, states)])


def _weights(misses: Array) -> Array:
    limit = _OUTLIER * _SPREAD_PER_MEDIAN * np.median(misses)
    return np.divide(limit, misses, out=np.ones_like(misses), where=misses > limit) ** 2
