"""OpenMM's ReplicaExchangeSampler keeps States with no variables for each particle, and loses nothing by it."""

import random

import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, TEMPERATURE, make, oscillators, read, simulate, with_rigid_bodies
from openmm import app

import openmm_gke as gke

pytestmark = pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:The loaded state")


def exchanging(integrator_for):
    system = oscillators()
    positions = with_rigid_bodies(system)
    simulation = simulate(system, integrator_for(system), positions=positions)
    gke.draw_momenta(simulation.context, seed=1)
    random.seed(1)
    states = [{"temperature": kelvin, "a": a} for kelvin, a in ((300, 0.05), (380, 0.06))]
    return app.ReplicaExchangeSampler(states, simulation, 7)


@pytest.mark.parametrize(
    "integrator_for", [lambda system: make(GHMC, system), lambda system: EXACT(TEMPERATURE, 1, 0.1, system)]
)
def test_replica_exchange_runs_the_same_with_light_states_as_with_whole_ones(integrator_for, monkeypatch):
    def final_states():
        sampler = exchanging(integrator_for)
        sampler.simulate(120)
        return [openmm.XmlSerializer.serialize(state) for state in sampler.replicaConformation]

    light = final_states()
    monkeypatch.setattr(
        app.ReplicaExchangeSampler, "simulateReplica", app.ReplicaExchangeSampler.simulateReplica.__wrapped__
    )
    for ours, whole in zip(light, final_states(), strict=True):
        assert "<gke_code>" in whole
        assert "<gke_code>" not in ours
        assert (
            ours.split("<PerDofVariables")[0].partition("stepCount")[2]
            == (whole.split("<PerDofVariables")[0].partition("stepCount")[2])
        )


def test_a_replicas_stored_state_brings_its_tuning_to_a_new_simulation():
    sampler, fresh = (exchanging(lambda system: EXACT(TEMPERATURE, 1, 0.1, system)) for _ in range(2))
    sampler.simulate(120)
    fresh.simulation.context.setState(openmm.XmlSerializer.clone(sampler.replicaConformation[-1]))
    assert fresh.simulation.integrator.isWarmedUp()
    assert fresh.simulation.integrator.getInnerStepSize() == sampler.simulation.integrator.getInnerStepSize()
    assert np.array_equal(read(fresh.simulation.context), read(sampler.simulation.context))
    assert "<gke_code>" in openmm.XmlSerializer.serialize(
        sampler.simulation.context.getState(integratorParameters=True)
    )
