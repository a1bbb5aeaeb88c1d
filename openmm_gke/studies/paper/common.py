"""Sums, fits and constants that the paper's studies share."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._arguments import Array
from ..._tables import with_error
from ...kinetic import AdaptivelyRestrained, KineticEnergy, OriginalRestrained, Quadratic

HEADINGS = ("quantity", "paper", "measured")
SECONDS_PER_WALKER_STEP = 7e-7
SECONDS_PER_WCA_STEP = 2e-4

RESTRAINED_ENERGIES: dict[str, KineticEnergy] = {
    "quadratic": Quadratic(),
    "linear": AdaptivelyRestrained(1, 2, "linear"),
    "quintic": AdaptivelyRestrained(1, 2, "quintic"),
    "original": OriginalRestrained(0.5, 2),
}


def sums(values: Array) -> list[float]:
    """Reduce a batch to what `pooled` needs, so that memory does not grow with the realisations."""
    return [float(values.size), float(values.sum()), float(np.sum(values**2))]


def pooled(batch_sums: Sequence[Sequence[float]]) -> tuple[float, float]:
    """Return the mean of independent values and its standard error."""
    count, total, squares = np.sum(batch_sums, axis=0)
    mean = total / count
    return float(mean), math.sqrt(max(squares / count - mean**2, 0) / (count - 1))


@dataclass(frozen=True)
class Line:
    """A weighted fit of ln y = ln(prefactor) + slope·x."""

    slope: float
    slope_error: float
    prefactor: float
    prefactor_error: float

    def order(self) -> str:
        return with_error(self.slope, self.slope_error) if self.slope_error <= 0.2 else "unresolved"


def fit_logarithm(x: Array, y: Array, errors: Array) -> Line:
    """Fit the values that stand three errors clear of zero. With fewer than two the errors are infinite."""
    clear = (np.abs(y) > 3 * errors) & (errors > 0)
    if clear.sum() < 2:
        return Line(math.nan, math.inf, math.nan, math.inf)
    size = np.abs(y[clear])
    (slope, offset), covariance = np.polyfit(x[clear], np.log(size), 1, w=size / errors[clear], cov="unscaled")
    slope_error, offset_error = np.sqrt(np.diag(covariance))
    return Line(slope, slope_error, math.exp(offset), math.exp(offset) * offset_error)


def ratio(top: tuple[float, float], bottom: tuple[float, float]) -> tuple[float, float]:
    value = top[0] / bottom[0]
    return value, abs(value) * math.hypot(top[1] / top[0], bottom[1] / bottom[0])
