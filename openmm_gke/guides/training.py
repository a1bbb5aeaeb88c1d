"""Spends a budget in rounds. Each draws its frames from the guide so far, and so meets that guide's own mistakes."""

from collections.abc import Callable

import numpy as np

from .._arguments import Array
from .dynamics import TrainingDynamics
from .expensive import ExpensiveEnergy
from .fit import Fit
from .frames import LabelledFrames
from .model import Guide
from .region import Region

# The shares of the budget. The last round measures the error before it joins the fit.
_ROUNDS = (0.1, 0.15, 0.25, 0.3, 0.2)
_FEWEST_FRAMES = 3


def train(
    expensive: ExpensiveEnergy,
    region: Region,
    positions: Array,
    temperature: float,
    rng: np.random.Generator,
    budget: int,
    on_frame: Callable[[], object],
) -> Guide:
    """Return a guide for `region` after `budget` evaluations at most. The other atoms stay at `positions`."""
    fit = Fit(region)
    for count in np.diff(np.rint(budget * np.cumsum([0, *_ROUNDS])).astype(int)):
        drawn = TrainingDynamics(fit.guide, region, temperature, rng).draw(count, on_frame)
        frames = LabelledFrames.of(drawn, expensive, region.atoms, positions)
        if (kept := len(frames.energies)) < max(_FEWEST_FRAMES, count / 10):
            cause = expensive.failure or "the dynamics of cheap_system blows up; minimize the energy first"
            raise ValueError(f"{count - kept} of {count} training frames failed: {cause}")
        fit.add(frames)
    return fit.guide
