"""Evaluates observables on the frames of a run."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import openmm

from .._arguments import Array, as_array
from .._on_demand import mdtraj
from .._states import box_of, positions_of
from ..analysis.observables import Observable, measured
from ..runs.setup import Setup

_COORDINATES_IN_MEMORY = 1_000_000


class Recorder:
    """Hands frames to the observables in chunks, so that memory stays bounded."""

    def __init__(self, setup: Setup, observables: dict[str, Observable]) -> None:
        fits = observables and setup.topology is not None and setup.topology.getNumAtoms() == len(setup.positions)
        self._topology = mdtraj.Topology.from_openmm(setup.topology) if fits else None
        self._is_periodic = setup.system.usesPeriodicBoundaryConditions()
        self._observables = observables
        self._positions: list[Array] = []
        self._boxes: list[Array] = []
        self._values: dict[str, list[Array]] = {name: [] for name in observables}

    def add(self, state: openmm.State) -> None:
        if self._observables:
            self.add_frame(positions_of(state), box_of(state))

    def add_frame(self, positions: Array, box: Array) -> None:
        self._positions.append(positions)
        self._boxes.append(box)
        if len(self._positions) * positions.size > _COORDINATES_IN_MEMORY:
            self._flush()

    def _flush(self) -> None:
        for name, observable in self._observables.items():
            # A fresh copy for each, since mdtraj's functions may superpose in place.
            trajectory = mdtraj.Trajectory(np.array(self._positions), self._topology)
            if self._is_periodic:
                trajectory.unitcell_vectors = np.array(self._boxes)
            self._values[name].append(measured(name, observable, trajectory))
        self._positions, self._boxes = [], []

    def series(self) -> dict[str, Array]:
        if self._positions:
            self._flush()
        return {name: np.concatenate(chunks) for name, chunks in self._values.items()}


def checked_observables(observables: Any, setup: Setup) -> dict[str, Observable]:
    """Return them by name. Raise now, and not in the middle of the work, if one does not fit the system."""
    if not isinstance(observables, Mapping) or not observables or not all(map(callable, observables.values())):
        raise ValueError("observables must map names to functions, such as {'x': analysis.coordinate(0)}")
    recorder = Recorder(setup, dict(observables))
    for _ in range(2):
        recorder.add_frame(setup.positions, as_array(setup.system.getDefaultPeriodicBoxVectors()))
    recorder.series()
    return dict(observables)
