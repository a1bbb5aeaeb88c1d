"""An error bar that is not flagged covers the mean."""

import numpy as np
import pytest
from helpers import TOLERANCE
from scipy import signal

from openmm_gke import _run_files as files
from openmm_gke.analysis import estimate
from openmm_gke.runs.averages import averages, table_of
from openmm_gke.runs.settings import Settings


def judged(temperatures, interval, integrator="ghmc", potential=None):
    settings = Settings(system="wca", interval=1, step_size=interval, temperature=300, integrator=integrator)
    log = dict.fromkeys(files.LOG_COLUMNS, np.ones(len(temperatures))) | {"temperature": temperatures}
    return averages(settings, log | {"potential_energy": temperatures if potential is None else potential})


def temperatures(frames, interval, rng):
    """Fast exchange with the potential energy, on top of the total energy, which follows the bath at a rate of 1."""
    decay, noise = np.exp(-interval), rng.normal(size=(2, frames))
    slow = signal.lfilter([np.sqrt(1 - decay**2)], [1, -decay], noise[0], zi=[decay * rng.normal()])[0]
    return 300 + 10 * (slow + noise[1])


@pytest.mark.extended
def test_unflagged_error_bars_cover_the_mean_at_every_length():
    rng, ours, unchecked = np.random.default_rng(0), [], []
    for frames, interval in [(20, 0.01), (100, 0.001), (100, 0.5), (400, 0.5), (1000, 1)] * 100:
        series = temperatures(frames, interval, rng)
        for found, result in ((ours, judged(series, interval)["temperature"]), (unchecked, vars(estimate(series)))):
            found += [abs(result["mean"] - 300) < 2 * result["stderr"]] * result["converged"]
    lowest = 0.9545 - TOLERANCE * np.sqrt(0.9545 * 0.0455 / len(ours))
    assert len(ours) > 150
    assert np.mean(unchecked) < lowest < np.mean(ours)


@pytest.mark.parametrize(("integrator", "flag"), [("exact", "not converged"), ("langevin", "biased by the step")])
def test_a_temperature_that_misses_its_target_is_flagged(integrator, flag):
    rows = table_of(judged(44 + temperatures(2000, 1, np.random.default_rng(0)), 1, integrator))
    assert next(row for row in rows if row[0] == "temperature")[2::3] == ("K", flag)


def test_an_energy_that_never_changed_is_flagged():
    rows = table_of(judged(temperatures(2000, 1, np.random.default_rng(0)), 1, potential=np.full(2000, 7.0)))
    assert [row[-1] for row in rows if row[0] in ("potential_energy", "temperature")] == ["not converged", ""]
