"""What earlier releases stored still opens."""

import io
import zipfile

import openmm
from helpers import (
    DATA,
    ENERGY,
    GHMC,
    simulate,
)

import openmm_gke as gke

STORED = DATA / "format1"


def names(integrator):
    return (
        [integrator.getGlobalVariableName(i) for i in range(integrator.getNumGlobalVariables())],
        [integrator.getPerDofVariableName(i) for i in range(integrator.getNumPerDofVariables())],
    )


def test_files_of_format_1_still_open():
    system = openmm.XmlSerializer.deserialize((STORED / "system.xml").read_text())
    stored = gke.restore_integrator(openmm.XmlSerializer.deserialize((STORED / "integrator.xml").read_text()))
    assert stored.getKineticEnergy() == ENERGY
    fresh = GHMC(stored.getTemperature(), 1, 0.1, system, ENERGY)
    assert names(fresh) == names(stored)  # checkpoints hold the values in this order, with no names
    for integrator in (stored, fresh):
        simulation = simulate(system, integrator)
        simulation.loadState(io.StringIO(zipfile.ZipFile(STORED / "checkpoint.zip").read("state.xml").decode()))
        simulation.step(5)
        assert integrator.getStatistics().steps == simulation.currentStep == 45
