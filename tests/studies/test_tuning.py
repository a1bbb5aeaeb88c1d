"""`tune`."""

import time

import numpy as np
import pytest
from helpers import ENERGY, GHMC, TEMPERATURE, oscillators, read, simulate

import openmm_gke as gke
from openmm_gke import kinetic, systems

REDUCED = systems.reduced_temperature()


@pytest.mark.parametrize(("rejection", "reference"), [(0.001, 0.00369), (0.5, 0.0319)])
@pytest.mark.extended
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
