"""A control passes only if its sampler has moved and missed."""

import numpy as np
import pytest
from helpers import TOLERANCE, deviation, misses, must_miss

NOISE = np.random.default_rng(1).normal(1, 0.1, 400)


def compare(series):
    assert deviation(series, 1) < TOLERANCE


def test_a_wrong_mean_is_a_miss_and_a_right_one_is_none():
    assert misses(lambda: deviation(NOISE + 0.2, 1)) and not misses(lambda: deviation(NOISE, 1))
    assert misses(lambda: deviation(NOISE * np.geomspace(2, 1e30, 400), 1))
    with must_miss():
        compare(NOISE + 0.2)
    with pytest.raises(pytest.fail.Exception, match="DID NOT RAISE"), must_miss():
        compare(NOISE)


@pytest.mark.parametrize(
    "series",
    [np.full(400, 3.0), np.repeat([0.0, 3.0], 200), np.repeat([3.0, 3.1], 200)],
    ids=["still", "stuck", "stuck far off"],
)
def test_a_chain_that_shows_nothing_is_no_miss(series):
    with pytest.raises(AssertionError, match=r"constant|stuck"):
        misses(lambda: deviation(series, 1))
    with pytest.raises(AssertionError, match=r"constant|stuck"), must_miss():
        compare(series)


def test_another_failure_is_no_miss():
    with pytest.raises(AssertionError, match="the wrong shape"), must_miss():
        deviation(NOISE + 0.2, 1)
        assert NOISE.ndim == 2, "the wrong shape"
