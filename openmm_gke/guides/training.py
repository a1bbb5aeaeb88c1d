"""Fits a guide in rounds. Each draws its frames from the guide so far, and so meets that guide's own mistakes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arguments import Array
from .expensive import ExpensiveEnergy
from .families import families_for
from .fit import Regression
from .model import Guide
from .region import Region
from .sampler import Sampler

# The shares of the budget. The last round measures the error before it joins the fit.
_ROUNDS = (0.1, 0.15, 0.25, 0.3, 0.2)
_FEWEST_FRAMES = 3
_OUTLIER = 4  # times the usual miss: from here on a frame loses weight, since a solver may have gone astray
_SPREAD_PER_MEDIAN = 1.4826  # of a Gaussian


def train(
    expensive: ExpensiveEnergy,
    region: Region,
    positions: Array,
    sampler: Sampler,
    budget: int,
    on_frame: Callable[[], object],
) -> Guide:
    """Return a guide for `region` after `budget` evaluations at most. The other atoms stay at `positions`."""
    guide, regression = Guide(len(region.atoms), region.classical, [], np.nan), None
    for count in np.diff(np.rint(budget * np.cumsum([0, *_ROUNDS])).astype(int)):
        sampler.use(guide)
        rows = []
        for _ in range(count):
            rows += _labelled_frame(expensive, region, positions, sampler)
            on_frame()
        if len(rows) < max(_FEWEST_FRAMES, count / 10):
            cause = expensive.failure or "the dynamics of cheap_system blows up; minimize the energy first"
            raise ValueError(f"{count - len(rows)} of {count} training frames failed: {cause}")
        frames, energies, forces, energy_misses, force_misses = map(np.array, zip(*rows, strict=True))
        regression = regression or Regression(families_for(region.molecule, frames, region.box), region.box)
        energy_misses -= np.median(energy_misses)
        weights = np.minimum(_weights(np.abs(energy_misses)), _weights(force_misses))
        regression.add(frames, energies, forces, weights)
        error = np.sqrt(np.cov(energy_misses, aweights=weights))
        guide = replace(guide, families=regression.solve(), error=float(error))
    return guide


def _labelled_frame(expensive: ExpensiveEnergy, region: Region, positions: Array, sampler: Sampler) -> list[tuple]:
    """Return a frame, the energy and forces that the fitted terms should give, and by how much they miss both."""
    if (frame := sampler.draw()) is None:
        return []
    everything = positions.copy()
    everything[region.atoms] = frame
    if not (result := expensive(everything)):
        return []
    energy, forces = result[0], result[1][region.atoms]
    (replaced, replaced_forces), (fitted, fitted_forces) = sampler.evaluate()
    energy, forces = energy - replaced, forces - replaced_forces
    return [(frame, energy, forces, energy - fitted, np.linalg.norm(forces - fitted_forces))]


def _weights(misses: Array) -> Array:
    limit = _OUTLIER * _SPREAD_PER_MEDIAN * np.median(misses)
    return np.divide(limit, misses, out=np.ones_like(misses), where=misses > limit) ** 2
