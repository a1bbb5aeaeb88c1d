"""Whether the chains have mixed, and agree. One chain's error bar cannot show a well that it has never left."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy import stats

from .._arguments import Array
from .._tables import some_of
from ..analysis.efficiency import FEWEST_SAMPLES, Estimate, cautious_estimate, estimate, weighted

_MINOR = 0.05  # a smaller share needs no reliable error bar, and nor does one that holds all the rest
_FALSE_ALARMS = 0.002  # the chance that chains which agree are said not to
_FEWEST_DESCENTS = 3  # in each chain
_NAMED = 3


def weighted_estimate(values: Array, weights: Array) -> Estimate:
    """Return the weighted mean of chains in rows. Its error counts the weights and the chains' memory.

    The noise of the weights can hide a slow memory, which the plain values show. So it has no more effective samples
    than those have.
    """
    result, plain = cautious_estimate(weighted(values, weights), 1), cautious_estimate(values.astype(float), 1)
    if not (variance := float(np.average((values - result.mean) ** 2, weights=weights))) or not result.stderr:
        return result
    samples = min(variance / result.stderr**2, plain.effective_samples)
    return replace(
        result,
        stderr=math.sqrt(variance / samples),
        asymptotic_variance=values.size * variance / samples,
        effective_samples=samples,
        converged=result.converged and samples >= FEWEST_SAMPLES,
    )


def problems_of_mixing(members: Mapping[str, Array], weights: Array, descents: Array) -> Iterator[str]:
    """Say why the shares cannot be trusted. `members` tells which frames lie in each conformer and in each well."""
    if descents.min() < _FEWEST_DESCENTS:
        yield (
            f"Too few structures came down from the highest temperature: {descents.min()} in one chain, where "
            f"{_FEWEST_DESCENTS} are needed. So a well may have been missed."
        )
    major = {name: inside for name, inside in members.items() if _is_major(inside, weights)}
    chances = {name: _chance_of_the_disagreement(weighted(inside, weights)) for name, inside in major.items()}
    if chances and chances[worst := min(chances, key=chances.__getitem__)] < _FALSE_ALARMS / len(chances):
        shares = (major[worst] * weights).sum(axis=1) / weights.sum(axis=1)
        yield f"The chains disagree: they give {worst} the shares {', '.join(f'{share:.2f}' for share in shares)}."
    samples = {name: weighted_estimate(inside, weights).effective_samples for name, inside in major.items()}
    if slow := sorted((name for name in samples if samples[name] < FEWEST_SAMPLES), key=samples.__getitem__):
        yield (
            f"There are too few independent samples of {some_of(slow, _NAMED)}: {samples[slow[0]]:.0f}, where "
            f"{FEWEST_SAMPLES} are needed. A larger spacing gives more, for no further expensive evaluation."
        )


def _is_major(inside: Array, weights: Array) -> bool:
    return bool(_MINOR <= np.sum(inside * weights) <= 1 - _MINOR)


def _chance_of_the_disagreement(chains: Array) -> float:
    """Compare the scatter of the chains' means with their own errors, by an F-test."""
    own = [estimate(chain) for chain in chains]
    if not (variance := np.mean([one.stderr**2 for one in own])):
        return 0.0
    freedom = sum(2 / one.relative_uncertainty**2 for one in own)
    return float(stats.f.sf(np.var([one.mean for one in own], ddof=1) / variance, len(own) - 1, max(1, freedom)))
