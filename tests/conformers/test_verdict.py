"""The verdict on weights and on chains, for made-up ones."""

import numpy as np
import pytest

from openmm_gke.conformers.verdict import problems_of_mixing, weighted_estimate
from openmm_gke.conformers.weights import Weights


def chains_with(shares, rng, length=500, memory=0.5):
    """Return whether each frame is in the well, and weights that favour it."""
    inside = rng.random((len(shares), length)) < np.array(shares)[:, None]
    for frame in range(1, length):
        inside[:, frame] = np.where(rng.random(len(shares)) < memory, inside[:, frame - 1], inside[:, frame])
    return inside, Weights(rng.normal(0, 0.8, inside.shape) - np.log(2) * inside).values


def problems(inside, weights, descents=50):
    return " ".join(problems_of_mixing({"the well": inside}, weights, np.array([50, descents])))


def test_chains_that_agree_pass_and_their_intervals_cover():
    rng, covered, alarms = np.random.default_rng(0), 0, 0
    for _ in range(100):
        inside, weights = chains_with([0.2] * 4, rng, length=300)
        result = weighted_estimate(inside, weights)
        covered += abs(result.mean - 1 / 3) < 1.96 * result.stderr
        alarms += bool(problems(inside, weights))
    assert covered >= 88 and alarms <= 2  # 95 ± 2.2 are expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"shares": [0.06, 0.18, 0.18, 0.18], "length": 1500},
            "The chains disagree: they give the well",
        ),
        ({"shares": [0, 0, 1, 1]}, "The chains disagree"),
        ({"shares": [0.3] * 4, "memory": 0.98}, "too few independent samples of the well"),
    ],
)
def test_chains_that_disagree_or_are_slow_do_not(options, message):
    assert message in problems(*chains_with(rng=np.random.default_rng(1), **options))


def test_a_ladder_that_nothing_comes_down_is_a_problem_even_if_all_chains_agree():
    assert "temperature: 0 in one chain" in problems(*chains_with([0] * 4, np.random.default_rng(1)), descents=0)


@pytest.mark.parametrize("spread", [0.5, 1])
def test_the_effective_share_of_gaussian_misses_is_known(spread):
    weights = Weights(np.random.default_rng(0).normal(0, spread, (4, 5000)))
    assert weights.efficiency == pytest.approx(np.exp(-(spread**2)), rel=0.1) and not weights.problems("")


def test_a_heavy_tail_is_seen_although_many_frames_count():
    weights = Weights(-0.8 * np.random.default_rng(3).exponential(size=(4, 25_000)))
    assert weights.tail == pytest.approx(0.8, abs=5 * 0.8 / np.sqrt(948)) and weights.effective_frames > 100
    assert "tail index" in weights.problems("")[0]


def test_a_false_well_is_seen_although_the_weights_are_equal():
    assert "false well" in Weights(np.full((4, 100), 9.0)).problems("")[0]
