"""The loop over a run's frames, for run folders and for studies."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import openmm

from .._states import positions_of

RAN_AWAY = "the energy or the positions ran away"
_FARTHEST = 1e9  # nm


def frames_of(
    context: openmm.Context, strides: Iterable[int], step: Callable[[int], object] | None = None, **wanted: Any
) -> Iterator[openmm.State]:
    """Take each number of steps, and yield the State then, with its positions and what else is `wanted`."""
    for steps in strides:
        (step or context.getIntegrator().step)(steps)
        state = context.getState(positions=True, **wanted)
        if not (np.abs(positions_of(state)) < _FARTHEST).all():
            raise openmm.OpenMMException(RAN_AWAY)
        yield state
