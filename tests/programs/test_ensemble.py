"""physical_validation's check of the potential energy's distribution at two temperatures."""

import numpy as np
import physical_validation as pv
import pytest
from helpers import EXACT, GHMC, LANGEVIN, potential_energy, simulate
from openmm import app

import openmm_gke as gke
from openmm_gke import kinetic, systems

TEMPERATURES = (300, 400)


def simulation_data(kind, temperature, inner_step):
    model = systems.alanine_dipeptide(constraints=app.HBonds)
    with pytest.warns(UserWarning, match="4 of 22 atoms"):
        energy = kinetic.Relativistic(1)
        if kind is EXACT:
            integrator = EXACT(temperature, 40, 9 * inner_step, model.system, energy)
        else:
            integrator = kind(temperature, 40, 9 * inner_step, model.system, energy, substeps=9)
    simulation = simulate(model.system, integrator, positions=model.positions, seed=temperature)
    gke.draw_momenta(simulation.context, seed=1)
    if kind is EXACT:
        simulation.step(30 * integrator.getInterval())
        integrator.setInterval(2)
    simulation.step(100)
    energies = []
    for _ in range(6000):
        simulation.step(2)
        energies.append(potential_energy(simulation.context))
    return pv.data.SimulationData(
        units=pv.data.UnitData.units("GROMACS"),
        ensemble=pv.data.EnsembleData("NVT", natoms=22, volume=1, temperature=temperature),
        observables=pv.data.ObservableData(potential_energy=np.array(energies)),
    )


def slope_deviation(kind, inner_step):
    runs = [simulation_data(kind, temperature, inner_step) for temperature in TEMPERATURES]
    return abs(pv.ensemble.check(*runs, total_energy=False, verbosity=0)[0])


@pytest.mark.extended
def test_a_constrained_peptide_is_canonical():
    assert slope_deviation(GHMC, 0.0038) < 3


@pytest.mark.extended
def test_the_check_fails_without_the_hamiltonian_test():
    assert slope_deviation(LANGEVIN, 0.0038) > 3


@pytest.mark.extended
def test_so_it_is_with_the_step_that_the_warm_up_chooses():
    assert slope_deviation(EXACT, 0.0038) < 3


@pytest.mark.extended
def test_and_without_that_integrators_test_it_is_not(without_the_test):
    assert slope_deviation(EXACT, 0.0038) > 3
