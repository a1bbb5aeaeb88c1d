"""Reads the positions, the structures and the earlier guide that a caller gives to `add_guide`."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from .._arguments import Array, as_array
from .model import Guide
from .report import GuideReport
from .storage import read_guide


def earlier_guide(argument: str, source: Any) -> Guide:
    """Return the one in the report or the file that `argument` names."""
    if isinstance(source, GuideReport):
        return source._guide
    if not isinstance(source, str | os.PathLike):
        raise TypeError(f"{argument} must be the file or the report of a guide, got a {type(source).__name__}")
    return read_guide(Path(source), argument)


def checked_structures(structures: Any, system: openmm.System) -> list[Array]:
    """Return the positions in `structures`, which may also be a single one."""
    given = [] if structures is None else getattr(structures, "xyz", structures)
    with suppress(TypeError, ValueError):
        given = [given] if as_array(given).ndim == 2 else given
    given = given if isinstance(given, Iterable) else [given]
    return [checked_positions("each of structures", one, system) for one in given]


def checked_positions(name: str, given: Any, system: openmm.System) -> Array:
    """Return a position for each particle. Virtual sites at the end, which are link atoms, may be missing."""
    count = system.getNumParticles()
    try:
        positions = as_array(given)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise ValueError(f"{name} must hold three finite coordinates for each atom")
    if len(positions) > count or not all(map(system.isVirtualSite, range(len(positions), count))):
        raise ValueError(f"{name} has {len(positions)} atoms, and system has {count}")
    return np.pad(positions, [(0, count - len(positions)), (0, 0)])
