"""The weights that turn frames of a guide into frames of the true potential, and whether they can be trusted."""

import math
from dataclasses import dataclass

import numpy as np

from .._arguments import Array

FEWEST_EFFECTIVE_FRAMES = 100
_HEAVIEST_TAIL = 0.7  # the limit for reliable errors (Vehtari and others, J. Mach. Learn. Res. 25, 72, 2024)
_LARGEST_OFFSET = 4  # kT
_MOST_FAILURES = 0.02  # of the frames


@dataclass(frozen=True)
class Weights:
    """Those of chains in rows."""

    misses: Array
    """The true energy minus the guide's, in kT, and NaN where the evaluation has failed. The fit makes its mean 0."""

    @property
    def values(self) -> Array:
        """exp(−miss), scaled to a sum of 1. A frame that has failed gets 0."""
        values = np.nan_to_num(np.exp(np.nanmin(self.misses) - self.misses))
        return values / values.sum()

    @property
    def effective_frames(self) -> float:
        """The number of equal weights that would give the same errors (Kish)."""
        return float(1 / np.sum(self.values**2))

    @property
    def efficiency(self) -> float:
        """That number over the number of frames."""
        return self.effective_frames / self.misses.size

    @property
    def failures(self) -> int:
        return int(np.isnan(self.misses).sum())

    @property
    def tail(self) -> float:
        """Hill's estimate of k, if the chance of a weight above w falls as w^(−1/k). From 1 on it has no mean."""
        lowest = np.sort(self.misses[np.isfinite(self.misses)])
        count = int(min(len(lowest) / 5, 3 * math.sqrt(len(lowest))))
        return float(np.mean(lowest[count] - lowest[:count])) if count else math.inf

    @property
    def has_a_heavy_tail(self) -> bool:
        return self.tail > _HEAVIEST_TAIL

    @property
    def is_in_a_false_well(self) -> bool:
        """Whether most frames lie where the guide is far too low. Their weights can be even, and yet mean nothing."""
        return bool(np.nanmedian(self.misses) > _LARGEST_OFFSET)

    def problems(self, failure: str) -> list[str]:
        """Say why they cannot be trusted. `failure` is the message of an evaluation that has failed."""
        problems = []
        if self.has_a_heavy_tail:
            problems.append(
                f"A few frames carry too much of the weight: its tail index is {self.tail:.2f}, and must be below "
                f"{_HEAVIEST_TAIL}. The guide does not follow the potential closely enough."
            )
        if self.is_in_a_false_well:
            depth = np.nanmedian(self.misses)
            problems.append(f"The chains sit in a false well of the guide, which is {depth:.0f} kT too deep.")
        if self.effective_frames < FEWEST_EFFECTIVE_FRAMES:
            problems.append(
                f"The weights leave {self.effective_frames:.0f} effective frames of {self.misses.size}, and "
                f"{FEWEST_EFFECTIVE_FRAMES} are needed."
            )
        if self.failures > _MOST_FAILURES * self.misses.size:
            problems.append(
                f"The potential failed on {self.failures} of {self.misses.size} frames, which may all be of one "
                f"conformer. A larger budget does not cure that. The last message was: {failure}"
            )
        return problems
