"""Checkpoints, states and copies lose nothing."""

import copy
import io
import json
import pickle
import zlib

import numpy as np
import openmm
import pytest
from energies import CASES
from helpers import (
    ENERGY,
    GHMC,
    LANGEVIN,
    SHARED,
    TEMPERATURE,
    TOLERANCE,
    both_integrators,
    every_integrator,
    every_integrator_and_platform,
    interval_for,
    make,
    must_miss,
    oscillator_deviation,
    oscillators,
    read,
    rigid_body_deviation,
    sample,
    simulate,
    with_rigid_bodies,
)

import openmm_gke as gke
from openmm_gke import kinetic


def started(kind, platform, energy=ENERGY, seed=7, **options):
    system = oscillators()
    positions = with_rigid_bodies(system)
    simulation = simulate(
        system, make(kind, system, kinetic.ByAtoms([(range(6), energy)]), **options), platform, positions, seed=seed
    )
    gke.draw_momenta(simulation.context, seed=1)
    return simulation


@pytest.mark.parametrize(
    ("kind", "platform", "name", "substeps"),
    [(*pair, "relativistic", 1) for pair in [(GHMC, "CPU"), (LANGEVIN, "CPU"), *SHARED]]
    + [(kind, "Reference", "relativistic", 4) for kind in (GHMC, LANGEVIN)]
    + [(kind, "Reference", "relativistic-particle", 1) for kind in (GHMC, LANGEVIN)],
)
def test_a_resumed_run_equals_the_unbroken_one(platform, name, substeps, kind):
    def start(seed=7):
        return started(kind, platform, CASES[name].energy, seed, substeps=substeps)

    unbroken = start()
    unbroken.step(23)
    checkpoint = unbroken.context.createCheckpoint()
    unbroken.integrator.step(37)  # in one call, where Simulation makes four
    resumed = start(seed=99)
    resumed.context.loadCheckpoint(checkpoint)
    resumed.step(37)
    assert np.array_equal(read(resumed.context), read(unbroken.context))
    assert resumed.integrator.getStatistics() == unbroken.integrator.getStatistics()
    assert resumed.context.getTime()._value == pytest.approx(unbroken.context.getTime()._value)


def saved_state(simulation):
    text = io.StringIO()
    simulation.saveState(text)
    return io.StringIO(text.getvalue())


@every_integrator_and_platform
def test_states_and_reinitialize_keep_everything(kind, platform):
    first, second = started(kind, "CPU"), started(kind, platform)
    first.integrator.setTemperature(350)
    first.step(20)
    second.loadState(saved_state(first))
    second.context.reinitialize(preserveState=True)
    assert np.allclose(read(second.context), read(first.context), atol=1e-5)
    assert second.integrator.getStatistics() == first.integrator.getStatistics()
    energies = [simulation.context.getState(energy=True).getKineticEnergy()._value for simulation in (first, second)]
    assert energies[0] == pytest.approx(energies[1], rel=1e-5)
    with pytest.warns(UserWarning, match="loaded state has set the integrator to its own 350"):
        second.step(20)
    assert second.currentStep == 40


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@every_integrator
@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.parametrize("origin", ["LangevinMiddle", "another energy"])
@pytest.mark.one_case_in(5)
def test_a_run_continues_from_another_integrator(origin, carrier, kind):
    simulation = started(kind, "CPU")
    if origin == "LangevinMiddle":
        other = openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, 0.1)
    else:
        other = GHMC(TEMPERATURE, 1, 0.1, simulation.system, kinetic.ByAtoms([([0], kinetic.PowerLaw(3))]))
    earlier = simulate(simulation.system, other, "CPU", read(simulation.context)[0])
    earlier.step(100)
    if carrier == "state":
        simulation.loadState(saved_state(earlier))
    else:
        simulation.context.loadCheckpoint(earlier.context.createCheckpoint())
    assert np.allclose(read(simulation.context), read(earlier.context))
    x, v = sample(simulation, 1000, 2 * interval_for(kind))
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE


def through_xml(integrator):
    return gke.restore_integrator(openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(integrator)))


@both_integrators
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, through_xml, lambda i: pickle.loads(pickle.dumps(i))])
def test_a_copy_behaves_as_the_original(duplicate, kind):
    original = started(kind, "Reference", substeps=2, splitting="HFH")
    original.integrator.setFriction(3)
    twin = duplicate(original.integrator)
    assert type(twin) is kind
    assert str(twin) == str(original.integrator)
    start = read(original.context)
    original.step(30)
    simulation = simulate(original.system, twin, positions=start[0])
    simulation.context.setVelocities(start[1])
    simulation.step(30)
    assert np.array_equal(read(simulation.context), read(original.context))
    assert duplicate(twin).getStatistics() == original.integrator.getStatistics()


@pytest.mark.parametrize(
    "energy",
    [case.energy for case in CASES.values()]
    + [kinetic.AlongModes(kinetic.center_of_mass_directions(6, [0, 1]), ENERGY)],
    ids=[*CASES, "modes"],
)
def test_every_energy_is_restored(energy):
    assert through_xml(make(GHMC, oscillators(), energy)).getKineticEnergy() == energy


def test_a_plain_deserialized_integrator_samples_exactly():
    system = oscillators()
    plain = openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(make(GHMC, system)))
    assert type(plain) is openmm.CustomIntegrator
    assert oscillator_deviation(*sample(simulate(system, plain), 1500)) < TOLERANCE


def test_a_state_from_a_later_format_is_refused():
    simulation = started(GHMC, "Reference")
    simulation.integrator.setGlobalVariableByName("gke_format", 2)
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        simulation.step(1)


@pytest.mark.parametrize("place", ["description", "kinetic energy"])
def test_a_stored_field_from_a_later_release_is_named(place):
    integrator = make(GHMC, oscillators())
    table = integrator.getTabulatedFunction(0)
    data = json.loads(zlib.decompress(bytes(map(int, table.getFunctionParameters()))))
    (data if place == "description" else data["kinetic_energy"])["novelty"] = 1
    table.setFunctionParameters(list(zlib.compress(json.dumps(data).encode())))
    with pytest.raises(ValueError, match="'novelty' is from a later openmm-gke; upgrade"):
        gke.restore_integrator(openmm.XmlSerializer.clone(integrator))


@pytest.mark.filterwarnings("ignore")
def test_control_sampling_misses_with_another_integrators_constants(monkeypatch):
    monkeypatch.setattr(
        "openmm_gke.integrators.link.stored_variables.StoredVariables.are_from_this_integrator", lambda self: True
    )
    with must_miss():
        test_a_run_continues_from_another_integrator("another energy", "state", GHMC)


def test_control_a_plain_deserialized_integrator_misses_without_the_metropolis_test(without_the_test):
    with must_miss():
        test_a_plain_deserialized_integrator_samples_exactly()
