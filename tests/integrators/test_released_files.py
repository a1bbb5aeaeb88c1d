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
    EXACT,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    read,
    simulate,
    warm_up,
)
from released import variable_names
from stand_ins import add_guide, chain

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


every_way_to_open = pytest.mark.parametrize(
    ("source", "carrier"), [("new", "state"), ("new", "checkpoint"), ("pickle", "checkpoint"), ("xml", "state")]
)


@every_way_to_open
@pytest.mark.parametrize("name", released.CONFIGURATIONS)
@pytest.mark.one_case_in(3)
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


def from_midway(name, source, carrier):
    configuration = released.MIDWAY[name][0]
    system, _, new = released.build(configuration)
    simulation = simulate(system, new if source == "new" else opened(f"midway/{name}", source))
    load(f"midway/{name}", carrier, simulation.context)
    return simulation


@pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:The loaded state", "error:.*(earlier release|retuned)")
@every_way_to_open
@pytest.mark.parametrize("name", released.MIDWAY)
@pytest.mark.one_case_in(3)
def test_a_released_run_continues_from_the_middle_of_a_warm_up_or_an_interval(name, source, carrier):
    simulation, (_, steps, interval) = from_midway(name, source, carrier), released.MIDWAY[name]
    integrator, expected = simulation.integrator, json.loads(released.stored(f"midway/{name}/expected.json"))
    assert np.array_equal(read(simulation.context), [expected["x"], expected["v"]])
    assert integrator.getStatistics() == pickle.loads(released.stored(f"midway/{name}/statistics.pickle"))
    assert (integrator.isWarmedUp(), integrator.getInterval()) == (name == "interval", interval or 25)
    simulation.step(700)
    assert integrator.isWarmedUp()
    assert integrator.getStatistics().steps == simulation.currentStep == steps + 700
    integrator.setInterval(10)
    integrator.resetStatistics()
    for call in (1, 3, 10, 300):
        simulation.step(call)
    assert integrator.getStatistics().hamiltonian_attempts == 33
    assert integrator.getStatistics().hamiltonian_acceptance > 0.3
    assert simulation.context.getTime()._value == pytest.approx(0.6 * simulation.currentStep)


@pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:The loaded state")
def test_a_released_state_retunes_under_a_new_integrator_and_a_released_one_names_the_way_out():
    for source, message in (("new", "has retuned itself"), ("pickle", r"frozen.*retune\(\).*created anew")):
        simulation = from_midway("interval", source, "checkpoint")
        simulation.context.setParameter("a", 50)
        with pytest.warns(UserWarning, match=message):
            simulation.step(40 * 30)
    simulation.integrator.retune()
    warm_up(simulation).step(40 * 20)
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.3


@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.parametrize(("name", "kind", "energy"), [("unadjusted", GHMC, ENERGY), ("default", LANGEVIN, None)])
def test_a_released_state_of_the_other_class_is_told_apart(name, kind, energy, carrier):
    system = released.build(name)[0]
    simulation = simulate(system, kind(TEMPERATURE, 1, 0.1, system, energy))
    load(name, carrier, simulation.context)
    assert simulation.integrator.getTemperature()._value == pytest.approx(TEMPERATURE)
    assert simulation.integrator.getStatistics().steps == 0


@every_way_to_open
@pytest.mark.parametrize("way", ["test", "force"])
@pytest.mark.one_case_in(3)
def test_a_released_guided_run_continues_on_its_stored_system_or_its_saved_guide(way, source, carrier, tmp_path):
    name = f"guided/{way}"
    if source == "new":
        (path := tmp_path / "guide.json").write_bytes(released.stored(f"{name}/guide.json"))
        add_guide(system := chain(is_true=True), forces=[0, 1, 2], correction=way, load=path)
    else:
        system = openmm.XmlSerializer.deserialize(released.stored(f"{name}/system.xml").decode())
    new, expected = EXACT(TEMPERATURE, 5, 0.002, system), json.loads(released.stored(f"{name}/expected.json"))
    assert variable_names(new) == variable_names(opened(name, "pickle"))
    simulation = simulate(system, new if source == "new" else opened(name, source))
    load(name, carrier, simulation.context)
    assert np.array_equal(read(simulation.context)[0], expected["x"])
    energy = simulation.context.getState(energy=True, groups={21}).getPotentialEnergy()._value
    assert energy == pytest.approx(expected["energy of the guide"])
    assert (simulation.integrator.isWarmedUp(), simulation.integrator.getInterval()) == (True, expected["interval"])
    simulation.step(5 * expected["interval"])
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.5


def test_released_pickles_of_energies_and_results_open():
    by_atoms, modes, custom, frames, hits, estimate, candidate, tuning, model = pickle.loads(
        released.stored("objects.pickle")
    )
    assert (by_atoms, modes, candidate.kinetic_energy) == (released.FREE, released.MODES, ENERGY)
    assert custom.gradient([2.0]) == 8
    assert (frames.positions.shape, hits.times.shape, model.system.getNumParticles()) == ((1, 2, 2), (2,), 1)
    assert estimate.stderr > 0
    assert "GHMCIntegrator" in str(tuning)
