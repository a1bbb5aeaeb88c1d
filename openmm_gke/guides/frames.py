"""Frames of a region with their true energies and forces: what the expensive evaluations of a fit have bought."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .expensive import ExpensiveEnergy


@dataclass(frozen=True, eq=False)
class LabelledFrames:
    """The first axis counts the frames, and the second the region's atoms. No guide enters them."""

    positions: Array
    energies: Array
    forces: Array

    @classmethod
    def of(cls, frames: Iterable[Array], expensive: ExpensiveEnergy, atoms: list[int], rest: Array) -> "LabelledFrames":
        """Evaluate each frame of `atoms`, with the other atoms as in `rest`. Leave out those that fail."""
        positions, energies, forces, everything = [], [], [], rest.copy()
        for frame in frames:
            everything[atoms] = frame
            if result := expensive(everything):
                positions.append(frame)
                energies.append(result[0])
                forces.append(result[1][atoms])
        return cls(np.array(positions), np.array(energies), np.array(forces))
