"""From the averages of one quantity at several steps to its bias, the h² law, and what remains as h goes to 0.

The runs are independent, and each result here is a weighted sum of their averages.
"""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, stats

from ...analysis import Estimate
from ...analysis.observables import ANGLE
from .runs import EXACT, NO_ESTIMATE, Average

_COVERAGE, _CLEAR = 0.95, 0.997  # the second is stricter, since a table makes many claims at once
_WORST_FIT = 0.01  # the probability of a larger χ², below which the law is rejected
_STEPS_FOR_AN_OFFSET = 3  # any two points lie on such a curve
_POINTS_TO_SEARCH = 12


def margin(result: Estimate, coverage: float = _COVERAGE) -> float:
    """Return half the width of the confidence interval. It allows for the error bar's own uncertainty."""
    freedom = 2 / result.relative_uncertainty**2 if result.relative_uncertainty else math.inf
    return float(stats.t.ppf((1 + coverage) / 2, max(freedom, 1))) * result.stderr


def bound(result: Estimate) -> float:
    """Return the far end of the 95% interval, without its sign."""
    return abs(result.mean) + margin(result) if result.converged else math.inf


def is_clear(result: Estimate) -> bool:
    """Return whether the value differs from 0 by more than noise."""
    return result.converged and abs(result.mean) > margin(result, _CLEAR)


@dataclass(frozen=True)
class Law:
    """The difference from the exact average is `offset` + `slope`·h², for steps h (ps) up to `longest`."""

    offset: Estimate
    slope: Estimate
    longest: float

    def bias_at(self, step: float) -> Estimate:
        """Return the part that comes from the step."""
        slope, factor = self.slope, step**2
        return replace(
            slope,
            mean=slope.mean * factor,
            stderr=slope.stderr * factor,
            asymptotic_variance=slope.asymptotic_variance * factor**2,
            effective_samples=slope.effective_samples / factor**2,
        )


@dataclass(frozen=True)
class Findings:
    """What all runs say about one quantity."""

    name: str
    label: str
    unit: str
    averages: Mapping[float, Average]
    """By step, with the exact run."""
    shortest_unstable: float = math.inf
    is_second_order: bool = False
    """Whether theory says that the integrator's bias has no term in h."""

    @property
    def spread(self) -> float:
        return self.averages[EXACT].spread

    def difference(self, step: float) -> Estimate:
        """Return the average at this step, minus the exact one."""
        return self._sum({step: 1, EXACT: -1})

    @cached_property
    def law(self) -> Law | None:
        """The fit to as many of the shortest steps as follow it, or None if no two do."""
        steps = [step for step in self.stable_steps if self.difference(step).converged]
        return next(filter(None, (self._fit(steps[:count]) for count in range(len(steps), 1, -1))), None)

    @property
    def stable_steps(self) -> list[float]:
        """Those below the first that blew up, from the shortest on."""
        return sorted(step for step in self.averages if EXACT < step < self.shortest_unstable)

    @property
    def needs_a_shorter_step(self) -> bool:
        """Whether there is a clear difference that may or may not vanish with the step."""
        return bool(self.stable_steps) and is_clear(self.difference(self.stable_steps[0])) and not self.law

    def longest_step(self, tolerance: float) -> float:
        """Return the longest step whose own bias is below `tolerance` with 95% confidence, or 0 if none is known."""
        fitted, measured = self._longest_by_the_law(self.law, tolerance) if self.law else 0, 0.0
        has_offset = self.law and is_clear(self.law.offset)
        for step in self.stable_steps:
            difference = self.difference(step)
            if bound(difference) <= tolerance:
                measured = step
            elif difference.converged and abs(difference.mean) - margin(difference) > tolerance:
                # No fit overrules this, and a longer step that passes owes that to errors that cancel.
                return max(measured, fitted) if fitted < step or has_offset else measured
        return max(measured, fitted)

    def _longest_by_the_law(self, law: Law, tolerance: float) -> float:
        """Return the step up to which the law keeps within `tolerance`, and so does a fit with a term in h too.

        Noisy data of a first-order bias pass for the law, which then promises far too little bias at short steps.
        """
        longest = min(law.longest, math.sqrt(tolerance / bound(law.slope)))
        if self.is_second_order:
            return longest
        steps = [step for step in self.stable_steps if step <= law.longest and self.difference(step).converged]
        steps += [] if is_clear(law.offset) else [EXACT]
        errors = np.array([self.averages[step].estimate.stderr for step in steps])
        design = np.vander(np.divide(steps, law.longest), 3, increasing=True)
        _, linear, square = np.linalg.pinv(design / errors[:, None]) / errors

        def excess(step: float) -> float:
            weights = linear * step / law.longest + square * (step / law.longest) ** 2
            return bound(self._sum(dict(zip(steps, weights, strict=True)))) - tolerance

        grid = np.linspace(0, longest, _POINTS_TO_SEARCH)
        crossings = (optimize.brentq(excess, *ends) for ends in itertools.pairwise(grid) if excess(ends[1]) > 0)
        return float(next(crossings, longest))

    def _fit(self, steps: list[float]) -> Law | None:
        differences = np.array([self.difference(step).mean for step in steps])
        errors = np.array([self.averages[step].estimate.stderr for step in steps])
        design = np.vander(np.square(steps) / steps[-1] ** 2, 2, increasing=True)
        weights = np.linalg.pinv(design / errors[:, None]) / errors
        misfit = np.sum(((design @ weights @ differences - differences) / errors) ** 2)
        if len(steps) > 2 and stats.chi2.sf(misfit, len(steps) - 2) < _WORST_FIT:
            return None
        offset = self._sum(dict(zip(steps, weights[0], strict=True)) | {EXACT: -1})
        if is_clear(offset) and not self._outlasts_the_step(offset, steps):
            return None
        return Law(offset, self._sum(dict(zip(steps, weights[1] / steps[-1] ** 2, strict=True))), steps[-1])

    def _outlasts_the_step(self, offset: Estimate, steps: list[float]) -> bool:
        """Return whether `offset` is real. A bias that goes as another power of the step also gives the fit one.

        Any such bias falls at least in proportion to the step, so the shortest step must show more than that.
        """
        share = steps[0] / steps[-1]
        signs = (self.difference(steps[0]), self._sum({steps[0]: 1, steps[-1]: -share, EXACT: share - 1}))
        return len(steps) >= _STEPS_FOR_AN_OFFSET and all(is_clear(s) and s.mean * offset.mean > 0 for s in signs)

    def _sum(self, weights: Mapping[float, float]) -> Estimate:
        """Return the sum of the runs' averages with these weights, which add up to 0."""
        parts = [(float(weight), self.averages[step].estimate) for step, weight in weights.items()]
        if any(part is NO_ESTIMATE for _, part in parts):
            return NO_ESTIMATE
        centre, period = parts[0][1].mean, math.tau if self.unit == ANGLE else math.inf
        variances = [(weight * part.stderr) ** 2 for weight, part in parts]
        doubts = [v * part.relative_uncertainty for v, (_, part) in zip(variances, parts, strict=True) if v]
        variance = sum(variances)
        return Estimate(
            sum(weight * math.remainder(part.mean - centre, period) for weight, part in parts),
            math.sqrt(variance),
            sum(weight**2 * part.asymptotic_variance for weight, part in parts),
            self.spread**2 / variance if variance else 0,
            math.hypot(*doubts) / variance if variance else math.inf,
            all(part.converged for _, part in parts),
        )
