"""tune and compare."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import ENERGY, GHMC, TEMPERATURE, TOLERANCE, average, oscillators, read, simulate

import openmm_gke as gke
from openmm_gke import analysis, kinetic, systems
from openmm_gke.studies import Candidate

REDUCED = systems.reduced_temperature()


@pytest.mark.parametrize(("rejection", "reference"), [(0.001, 0.00369), (0.5, 0.0319)])
def test_the_step_for_a_rejection_rate_matches_the_reference(rejection, reference):
    tuning = gke.tune(systems.wca_fluid(), rejection=rejection, temperature=REDUCED, seed=1, budget=600)
    assert tuning.step_size_ps == pytest.approx(reference, rel=0.05)
    assert (tuning.substeps, tuning.converged) == (1, True)


def test_tuning_leaves_the_simulation_as_it_was_and_prints_a_line_that_runs(capsys):
    def run(tuned):
        system = oscillators()
        simulation = simulate(system, GHMC(TEMPERATURE, 0.05, 0.3, system, kinetic.PerAxis(x=ENERGY)))
        simulation.step(20)
        tuning = gke.tune(simulation, budget=4, seed=1) if tuned else None
        simulation.step(20)
        return read(simulation.context), tuning

    (state, tuning), (undisturbed, _) = run(True), run(False)
    assert np.array_equal(state, undisturbed)
    names = {"gke": gke, "system": oscillators()}
    exec(capsys.readouterr().out, names)
    assert names["integrator"].getKineticEnergy() == kinetic.PerAxis(x=ENERGY)
    assert names["integrator"].getStepSize() == tuning.step_size
    simulation = simulate(names["system"], names["integrator"])
    gke.draw_momenta(simulation.context, seed=1)
    simulation.step(500)
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.4


def test_a_spent_budget_ends_the_search_and_is_reported(monkeypatch):
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks))
    for rejection in (None, 0.01):
        assert not gke.tune(systems.wca_fluid(), temperature=REDUCED, rejection=rejection, budget=3, seed=1).converged
    assert next(ticks) < 100


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"rejection": 1}, "rejection"),
        ({"budget": -1}, "budget"),
        ({"temperature": None}, "temperature"),
        ({"platform": "TPU"}, "platform"),
    ],
)
def test_bad_tuning_arguments_are_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        gke.tune(systems.double_well_1d(), **{"temperature": 100} | options)


def test_a_rate_that_no_step_gives_is_refused():
    free = systems.double_well_1d()
    free.system.removeForce(0)
    with pytest.raises(ValueError, match="no step size gives"):
        gke.tune(free, temperature=100, rejection=0.5, seed=1)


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
    assert verdicts.keys() == {*candidates, "LangevinMiddle"}
    assert [verdicts[name] for name in candidates] == ["baseline", "no clear difference", "better", "not converged"]
    exact = average(np.square, lambda q: (q**2 - 1) ** 2)
    assert all(abs(row["mean"] - exact) < TOLERANCE * row["stderr"] for row in result.rows[:3])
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
