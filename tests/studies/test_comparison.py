"""`compare`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ENERGY, TOLERANCE, average

import openmm_gke as gke
from openmm_gke import analysis, systems
from openmm_gke.studies import Candidate

REDUCED = systems.reduced_temperature()


@pytest.mark.extended
def test_compare_tells_better_from_same_from_unconverged(tmp_path):
    candidates = {
        "quadratic": Candidate(step_size=0.1),
        "twin": Candidate(step_size=0.1),
        "faster": Candidate(step_size=0.4),
        "crawling": Candidate(step_size=1e-4),
    }
    with ThreadPoolExecutor(1) as executor:
        result = gke.compare(
            systems.double_well_1d(), candidates, {"x²": lambda t: t.xyz[:, 0, 0] ** 2, "x": analysis.coordinate()},
            temperature=REDUCED, force_evaluations=10_000, replicas=2, seed=1, executor=executor,
        )  # fmt: skip
    verdicts = {row["candidate"]: row["verdict"] for row in result.rows if row["observable"] == "x"}
    assert verdicts.keys() == {*candidates, "ExactLangevin", "LangevinMiddle"}
    assert [verdicts[name] for name in candidates] == ["baseline", "no clear difference", "better", "not converged"]
    exact = average(np.square, lambda q: (q**2 - 1) ** 2)
    assert all(abs(row["mean"] - exact) < TOLERANCE * row["stderr"] for row in [*result.rows[:3], result.rows[4]])
    result.save(tmp_path)
    assert (tmp_path / "compare.png").exists()


@pytest.mark.parametrize(
    ("observables", "cause"),
    [
        ({}, "observables must"),
        ({"far": analysis.distance([0, 5])}, "'far' fails"),
        ({"all": lambda t: t.xyz}, "one finite number"),
    ],
)
def test_a_bad_observable_is_refused_before_any_work(observables, cause):
    with pytest.raises(ValueError, match=cause):
        gke.compare(systems.double_well_1d(), [ENERGY], observables, temperature=100)
