"""Frames of a region with their true energies and forces: what the expensive evaluations of a fit have bought."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._arguments import Array

Label = tuple[float, Array]
"""The true energy at a frame, and the forces on the region's atoms."""


class Frame(NamedTuple):
    """Positions of the region, and whether a restraint has held them away from a well."""

    positions: Array
    is_held: bool = False


@dataclass(frozen=True, eq=False)
class LabelledFrames:
    """The first axis counts the frames, and the second the region's atoms. No guide enters them."""

    positions: Array
    is_held: Array
    energies: Array
    forces: Array

    @classmethod
    def of(cls, pairs: Iterable[tuple[Frame, Label | None]]) -> "LabelledFrames":
        """Collect the frames that have a label."""
        rows = [(*frame, *label) for frame, label in pairs if label]
        return cls(*(np.array([row[column] for row in rows]) for column in range(4)))

    @classmethod
    def joined(cls, parts: Iterable["LabelledFrames"]) -> "LabelledFrames":
        """Return the frames of all `parts`."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def __len__(self) -> int:
        return len(self.energies)
