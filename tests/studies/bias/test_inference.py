"""The statistics of `measure_bias`, on series and averages that are made up."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from openmm_gke.analysis import Estimate
from openmm_gke.studies.bias import runs
from openmm_gke.studies.bias.inference import Findings, bound, is_clear, margin
from openmm_gke.studies.bias.runs import EXACT, Average, Run
from openmm_gke.studies.bias.schedule import next_run
from openmm_gke.studies.bias.stretches import Stretch


def findings(means, error=0.01, unit="", **options):
    """`means` are by step, and the exact one is 0 unless it is given."""
    averages = {h: Average(Estimate(m, error, 1, error**-2, 0.1, True), 1, 1) for h, m in ({EXACT: 0} | means).items()}
    return Findings("x", "x", unit, averages, **options)


def noisy_run(step, mean, rng, frames=1500, memory=0.8, start=0):
    """Two replicas of unit spread, which relax from `start` over a fifteenth of their length."""
    series = signal.lfilter([math.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=(2, 1, frames)))
    values = mean + series + start * np.exp(-15 * np.arange(frames) / frames)
    return Run(step, values, picoseconds=frames, moves=2 * frames, rounds=[[frames, 1]])


def coverage(seeds=150):
    """Return how probable so few hits are for 95% intervals: of a difference, a fitted bias and an offset."""
    hits = []
    for seed in range(seeds):
        rng, means = np.random.default_rng(seed), {EXACT: 0, 1: 0.1, 2: 0.4, 3: 0.9}
        made = {step: noisy_run(step, mean, rng, start=20 * (step == EXACT)) for step, mean in means.items()}
        found = Findings("x", "x", "", {step: run.average(0, False, 1) for step, run in made.items()})
        results = (found.difference(1), found.law.bias_at(1), found.law.offset) if found.law else ()
        hits += [[abs(one.mean - true) < margin(one) for one, true in zip(results, (0.1, 0.1, 0), strict=False)]]
    return stats.binom.cdf(np.sum([row for row in hits if row], axis=0), seeds, 0.95)


@pytest.mark.extended
def test_intervals_cover_after_a_start_far_from_equilibrium():
    assert coverage().min() > 1e-3


def test_control_they_miss_if_only_a_fixed_tenth_is_left_out(monkeypatch):
    monkeypatch.setattr(runs, "equilibration", lambda values: values.shape[1] // 10)
    assert np.min(coverage()) < 1e-3


def test_noise_from_a_short_run_gets_no_verdict_and_the_length_that_it_asks_for_is_enough():
    rng, verdicts = np.random.default_rng(1), []
    for _ in range(20):
        short = noisy_run(1, 0, rng, frames=200, memory=0.95).average(0, False, 1)
        assert not short.estimate.converged
        verdicts.append(noisy_run(1, 0, rng, round(200 * short.shortfall), 0.95).average(0, False, 1).shortfall == 1)
    assert np.mean(verdicts) > 0.5


def test_a_run_that_is_shorter_than_the_exchange_with_the_bath_has_not_converged():
    run = noisy_run(1, 0, np.random.default_rng(1))
    assert [run.average(0, False, friction).estimate.converged for friction in (1, 1e-3)] == [True, False]


def test_nor_has_one_whose_trajectories_were_all_rejected():
    run = noisy_run(1, 0, np.random.default_rng(1))
    assert not replace(run, moves=0).average(0, False, 1).estimate.converged


STEPS = (0.5, 1, 2, 4)


@pytest.mark.parametrize("offset", [0, 0.3, -0.3])
def test_the_law_returns_its_own_numbers(offset):
    law = findings({h: offset + 0.05 * h**2 for h in STEPS}).law
    assert (law.offset.mean, law.bias_at(3).mean, law.longest) == pytest.approx((offset, 0.45, 4))
    assert is_clear(law.offset) == bool(offset)


@pytest.mark.parametrize("bias", [lambda h: h, lambda h: h**4, lambda h: h**2 - h**4 / 17], ids=["1", "4", "turning"])
@pytest.mark.parametrize("error", [0.003, 0.03, 0.3])
@pytest.mark.parametrize("steps", [STEPS, STEPS[1:], STEPS[2:]], ids=len)
def test_no_bias_that_vanishes_with_the_step_gives_an_offset(bias, error, steps):
    law = findings({h: bias(h) for h in steps}, error).law
    assert not (law and is_clear(law.offset))


def test_the_law_stops_where_the_data_leave_it():
    assert findings({h: 0.05 * h**2 + (h == 4) for h in STEPS}).law.longest == 2


def test_the_longest_step_is_never_beyond_the_data_or_a_failure():
    assert findings({1: 0, 2: 0}).longest_step(1) == 2
    assert findings({1: 0, 2: 0, 4: 0}, shortest_unstable=3).longest_step(1) == 2
    assert findings({1: 0.02, 2: 1, 4: 0}).longest_step(0.1) == 1
    assert findings({1: 0}).longest_step(0.01) == 0
    assert findings({h: 0.1 * h**2 for h in STEPS}, error=1e-6).longest_step(0.9) == pytest.approx(3, rel=1e-4)


def too_long(order, steps, size, offset=0, trials=120):
    """Return the share of the named steps whose bias is beyond a tolerance of 3, and the share that are named."""
    rng, named = np.random.default_rng(0), []
    for _ in range(trials):
        means = {EXACT: rng.normal()} | {h: offset + size * h**order + rng.normal() for h in steps}
        named.append(findings(means, error=1).longest_step(3))
    return np.mean(size * np.array(named) ** order > 3), np.mean(np.array(named) > 0)


def at_most_one_in_twenty(share, trials=120):
    return stats.binom.sf(round(share * trials) - 1, trials, 0.05) > 1e-3


@pytest.mark.one_case_in(3)
@pytest.mark.parametrize(
    ("order", "steps", "size", "offset"),
    [(1, (1, 2), 5, 0), (1, (1, 2, 3), 2, 0), (1, (1, 2, 3, 4), 2, 12), (2, (1, 2), 5, 0), (2, (1, 2, 4), 1, 0)],
)
def test_the_longest_step_covers_a_bias_of_first_order_as_well_as_one_of_second(order, steps, size, offset):
    wrong, named = too_long(order, steps, size, offset)
    assert at_most_one_in_twenty(wrong)
    assert named > 0.5


def test_control_the_law_alone_names_too_long_a_step_for_a_bias_of_first_order(monkeypatch):
    def by_the_law_alone(self, law, tolerance):
        return min(law.longest, math.sqrt(tolerance / bound(law.slope)))

    monkeypatch.setattr(Findings, "_longest_by_the_law", by_the_law_alone)
    assert not at_most_one_in_twenty(too_long(1, (1, 2), 5)[0])


def test_no_fit_names_a_step_that_was_measured_to_fail(monkeypatch):
    monkeypatch.setattr(Findings, "_longest_by_the_law", lambda *_: 2.5)
    assert findings({1: 0.5, 2: 2, 3: 4.5}).longest_step(1) == 1


def test_angles_differ_across_the_jump():
    assert findings({EXACT: 3.1, 1: -3.1}, unit="rad").difference(1).mean == pytest.approx(2 * math.pi - 6.2)


def test_time_is_shared_as_the_root_of_each_runs_cost_and_of_its_weight():
    costs = {EXACT: 3, 1: 4, 2: 1}  # seconds for an independent sample
    made = {step: Run(step, np.zeros((2, 1, 1)), rounds=[[1, 20]]) for step in costs}
    for _ in range(1000):
        averages = {h: Average(Estimate(0, 1, 1, run.seconds / costs[h], 0, True), 1, 1) for h, run in made.items()}
        next_run(made, [Findings("x", "x", "", averages)], [1, 2], 1000).rounds[0][1] += 1
    assert [made[step].seconds / made[2].seconds for step in (EXACT, 1)] == pytest.approx([6**0.5, 2], rel=0.02)


def test_frames_stay_evenly_spaced_when_they_are_thinned(monkeypatch):
    monkeypatch.setattr(runs, "_MOST_FRAMES", 0)
    run, now = Run(1, np.empty((2, 1, 0))), 0
    for length in (1, 333, 900, 5000, 77):
        frames = run.make_room(length)
        times = now + run.thinning * np.arange(1, frames + 1)
        run.add([Stretch(times[None], [True] * frames, frames, "", 1, 1, [])] * 2, frames, 1)
        now = times[-1]
    assert set(np.diff(run.values).ravel()) == {run.thinning} and 500 <= run.frames <= 1000
