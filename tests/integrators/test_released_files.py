"""What earlier releases stored still opens."""

import io
import json
import pickle
import warnings
import zipfile

import numpy as np
import openmm
import pytest
import released
from helpers import (
    DATA,
    ENERGY,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    read,
    simulate,
)
from released import variable_names

import openmm_gke as gke

STORED = DATA / "format1"


def test_files_of_format_1_still_open():
    system = openmm.XmlSerializer.deserialize((STORED / "system.xml").read_text())
    stored = gke.restore_integrator(openmm.XmlSerializer.deserialize((STORED / "integrator.xml").read_text()))
    assert stored.getKineticEnergy() == ENERGY
    fresh = GHMC(stored.getTemperature(), 1, 0.1, system, ENERGY)
    assert variable_names(fresh) == variable_names(stored)  # checkpoints hold the values in this order, with no names
    for integrator in (stored, fresh):
        simulation = simulate(system, integrator)
        simulation.loadState(io.StringIO(zipfile.ZipFile(STORED / "checkpoint.zip").read("state.xml").decode()))
        simulation.step(5)
        assert integrator.getStatistics().steps == simulation.currentStep == 45


def opened(name, source):
    if source == "new":
        return released.build(name)[2]
    if source == "pickle":
        return pickle.loads(released.stored(f"{name}/integrator.pickle"))
    return gke.restore_integrator(openmm.XmlSerializer.deserialize(released.stored(f"{name}/integrator.xml").decode()))


def load(name, carrier, context):
    if carrier == "state":
        context.setState(openmm.XmlSerializer.deserialize(released.stored(f"{name}/state.xml").decode()))
    else:
        context.loadCheckpoint(released.stored(f"{name}/context.chk"))


@pytest.mark.parametrize(
    ("source", "carrier"), [("new", "state"), ("new", "checkpoint"), ("pickle", "checkpoint"), ("xml", "state")]
)
@pytest.mark.parametrize("name", released.CONFIGURATIONS)
def test_a_released_run_continues_whole(name, source, carrier):
    system, _, new = released.build(name)
    integrator, expected = opened(name, source), json.loads(released.stored(f"{name}/expected.json"))
    assert type(integrator) is type(new)
    assert variable_names(integrator) == variable_names(opened(name, "pickle")) == variable_names(new)
    simulation = simulate(system, integrator)
    load(name, carrier, simulation.context)
    assert np.array_equal(read(simulation.context), [expected["x"], expected["v"]])
    assert integrator.getStatistics() == pickle.loads(released.stored(f"{name}/statistics.pickle"))
    assert (integrator.getTemperature()._value, integrator.getFriction()._value) == pytest.approx((330, 2))
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation.step(40)
    has_the_old_guard = source != "new" and isinstance(new, GHMC) and system.getNumConstraints() > 0
    has_the_old_guard &= released.is_in_first_release(name)
    assert any("earlier release" in str(warning.message) for warning in caught) == has_the_old_guard
    assert integrator.getStatistics().steps == simulation.currentStep == released.steps_of(name) + 40
    assert integrator.getStatistics().hamiltonian_acceptance > 0.5
    assert not name.startswith("exact") or integrator.isWarmedUp() == (name == "exact")
    assert np.isfinite(read(simulation.context)).all()


@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.parametrize(("name", "kind", "energy"), [("unadjusted", GHMC, ENERGY), ("default", LANGEVIN, None)])
def test_a_released_state_of_the_other_class_is_told_apart(name, kind, energy, carrier):
    system = released.build(name)[0]
    simulation = simulate(system, kind(TEMPERATURE, 1, 0.1, system, energy))
    load(name, carrier, simulation.context)
    assert simulation.integrator.getTemperature()._value == pytest.approx(TEMPERATURE)
    assert simulation.integrator.getStatistics().steps == 0


def test_released_pickles_of_energies_and_results_open():
    by_atoms, modes, custom, frames, hits, estimate, candidate, tuning, model = pickle.loads(
        released.stored("objects.pickle")
    )
    assert (by_atoms, modes, candidate.kinetic_energy) == (released.FREE, released.MODES, ENERGY)
    assert custom.gradient([2.0]) == 8
    assert (frames.positions.shape, hits.times.shape, model.system.getNumParticles()) == ((1, 2, 2), (2,), 1)
    assert estimate.stderr > 0
    assert "GHMCIntegrator" in str(tuning)
