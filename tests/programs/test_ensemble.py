"""physical_validation's check of the potential energy's distribution at two temperatures."""

import numpy as np
import physical_validation as pv
import pytest
from helpers import GHMC, LANGEVIN, potential_energy, simulate
from openmm import app

import openmm_gke as gke
from openmm_gke import kinetic, systems

TEMPERATURES = (300, 400)


def simulation_data(kind, temperature, inner_step):
    model = systems.alanine_dipeptide(constraints=app.HBonds)
    with pytest.warns(UserWarning, match="4 of 22 atoms"):
        integrator = kind(temperature, 40, 9 * inner_step, model.system, kinetic.Relativistic(1), substeps=9)
    simulation = simulate(model.system, integrator, positions=model.positions, seed=temperature)
    gke.draw_momenta(simulation.context, seed=1)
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
