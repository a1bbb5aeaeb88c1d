"""Spends a budget in rounds. Each draws its frames from the guide so far, and so meets that guide's own mistakes."""

from collections.abc import Callable, Iterable

import numpy as np

from .fit import Fit
from .frames import Frame
from .labelling import Labelling, OnLabel
from .model import Guide

# The shares of the budget. The last round measures the error before it joins the fit.
_ROUNDS, _ROUNDS_TO_IMPROVE = (0.1, 0.15, 0.25, 0.3, 0.2), (0.3, 0.35, 0.35)
_FOCUSED_ROUNDS = 2  # the last ones, in which the guide can tell the likely conformers
_FEWEST_FRAMES = 3


def train(
    fit: Fit, draw: Callable[[Guide, int, bool], Iterable[Frame]], labelling: Labelling, budget: int, on_label: OnLabel
) -> None:
    """Add `budget` frames at most to `fit`. `draw` is that of an Exploration."""
    shares = _ROUNDS_TO_IMPROVE if fit.guide.frames else _ROUNDS
    for place, count in enumerate(np.diff(np.rint(budget * np.cumsum([0, *shares])).astype(int))):
        frames = labelling(draw(fit.guide, count, len(shares) - place <= _FOCUSED_ROUNDS), on_label)
        if len(frames) < max(_FEWEST_FRAMES, count / 10):
            cause = labelling.expensive.failure or "the dynamics of cheap_system blows up; minimize the energy first"
            raise ValueError(f"{count - len(frames)} of {count} training frames failed: {cause}")
        fit.add(frames)
