"""A state or checkpoint from another integrator brings positions and velocities, and nothing else."""

import copy
import io
import pickle

import numpy as np
import openmm
import pytest
from helpers import ENERGY, GHMC, LANGEVIN, TEMPERATURE, both_integrators, make, oscillators, read, simulate

import openmm_gke as gke
from openmm_gke import kinetic


def with_a_variable():
    integrator = openmm.CustomIntegrator(0.1)
    integrator.addGlobalVariable("a2", 2)  # by position, this looks like a later format
    integrator.addComputePerDof("x", "x + 0.01")
    return integrator


OTHERS = {
    "LangevinMiddle": lambda kind, system: openmm.LangevinMiddleIntegrator(100, 50, 0.1),
    "custom": lambda kind, system: with_a_variable(),
    "the other class": lambda kind, system: (LANGEVIN if kind is GHMC else GHMC)(100, 50, 0.1, system, ENERGY),
    "other substeps": lambda kind, system: kind(100, 30, 0.1, system, ENERGY, substeps=2),
    "another energy": lambda kind, system: kind(100, 50, 0.1, system, kinetic.PowerLaw(3)),
    "modes": lambda kind, system: kind(100, 50, 0.1, system, kinetic.AlongModes(np.ones((6, 3)), ENERGY)),
}


def load_from(other, carrier, simulation, platform="Reference"):
    source = simulate(simulation.system, other, platform)
    source.step(30)
    if carrier == "checkpoint":
        simulation.context.loadCheckpoint(source.context.createCheckpoint())
    else:
        text = io.StringIO()
        source.saveState(text)
        simulation.loadState(io.StringIO(text.getvalue()))
    assert np.allclose(read(simulation.context), read(source.context), atol=1e-6)


def settings(integrator):
    return round(integrator.getTemperature()._value), integrator.getFriction()._value, integrator.getStatistics()


@pytest.mark.filterwarnings("error::UserWarning")
@both_integrators
@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.parametrize(
    ("origin", "platform"), [*((name, "CPU") for name in OTHERS), ("LangevinMiddle", "OpenCL-mixed")]
)
@pytest.mark.one_case_in(5)
def test_settings_and_statistics_outlast_a_foreign_load_whatever_is_called_first(origin, platform, carrier, kind):
    system = oscillators()
    simulation = simulate(system, make(kind, system), platform)
    integrator = simulation.integrator
    simulation.step(7)
    before = settings(integrator)
    load_from(OTHERS[origin](kind, system), carrier, simulation, platform)
    assert settings(integrator) == settings(copy.copy(integrator)) == before
    z = read(simulation.context)[1] * np.sqrt(np.array([1, 2, 4, 12, 16, 40]) / (0.0083144626 * TEMPERATURE))[:, None]
    energy = simulation.context.getState(energy=True).getKineticEnergy()._value
    assert energy == pytest.approx(0.0083144626 * TEMPERATURE * ENERGY.value(z).sum(), rel=1e-5)
    integrator.setTemperature(600)
    simulation.step(3)
    assert settings(integrator)[:2] == (600, 1)
    assert integrator.getStatistics().steps == 10


@pytest.mark.parametrize(
    "duplicate",
    [
        copy.deepcopy,
        lambda integrator: pickle.loads(pickle.dumps(integrator)),
        lambda integrator: openmm.XmlSerializer.deserialize(openmm.XmlSerializer.serialize(integrator)),
    ],
    ids=["copy", "pickle", "plain"],
)
@pytest.mark.parametrize("origin", ["LangevinMiddle", "the other class"])
def test_settings_of_a_duplicate_outlast_a_foreign_load(origin, duplicate):
    system = oscillators()
    simulation = simulate(system, duplicate(make(GHMC, system)))
    load_from(OTHERS[origin](GHMC, system), "checkpoint", simulation)
    simulation.step(5)
    temperature, friction, statistics = settings(gke.restore_integrator(simulation.integrator))
    assert (temperature, friction, statistics.steps) == (TEMPERATURE, 1, 5)


def test_settings_of_a_member_of_a_compound_integrator_outlast_a_foreign_load():
    def compound(member):
        outer = openmm.CompoundIntegrator()
        outer.addIntegrator(member)
        return outer

    system = oscillators()
    member = make(GHMC, system)
    simulation = simulate(system, compound(member))
    load_from(compound(OTHERS["the other class"](GHMC, system)), "state", simulation)
    simulation.step(5)
    assert (*settings(member)[:2], member.getStatistics().steps) == (TEMPERATURE, 1, 5)


def test_a_later_format_is_refused_when_it_is_loaded_and_changes_no_setting():
    system = oscillators()
    later, simulation = simulate(system, GHMC(100, 5, 0.1, system, ENERGY)), simulate(system, make(GHMC, system))
    later.integrator.setGlobalVariableByName("gke_format", 2)
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        simulation.context.loadCheckpoint(later.context.createCheckpoint())
    assert settings(simulation.integrator)[:2] == (TEMPERATURE, 1)
