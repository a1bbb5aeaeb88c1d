"""physical_validation's check of the potential energy's distribution at two temperatures."""

import numpy as np
import physical_validation as pv
import pytest
from helpers import GHMC, LANGEVIN, oscillators, potential_energy, simulate, tuned
from openmm import app

import openmm_gke as gke
from openmm_gke import kinetic, systems

TEMPERATURES = (300, 400)


def peptide(kind, temperature, inner_step=0.0038):
    model, energy = systems.alanine_dipeptide(constraints=app.HBonds), kinetic.Relativistic(1)
    with pytest.warns(UserWarning, match="4 of 22 atoms"):
        integrator = kind(temperature, 40, 9 * inner_step, model.system, energy, substeps=9)
    return simulate(model.system, integrator, positions=model.positions, seed=temperature)


def stiff_wells(inner_step, temperature):
    """The ramp leaves little bias on the peptide even with no test. Here the test has work to do."""
    system = oscillators(anharmonicity=0)
    integrator = tuned(system, None, inner_step, 2.7, 6, friction=0.2)
    integrator.setTemperature(temperature)
    return simulate(system, integrator, seed=temperature)


def simulation_data(simulation, interval):
    gke.draw_momenta(simulation.context, seed=1)
    simulation.step(50 * interval)
    energies = []
    for _ in range(6000):
        simulation.step(interval)
        energies.append(potential_energy(simulation.context))
    size, temperature = simulation.system.getNumParticles(), simulation.integrator.getTemperature()._value
    return pv.data.SimulationData(
        units=pv.data.UnitData.units("GROMACS"),
        ensemble=pv.data.EnsembleData("NVT", natoms=size, volume=1, temperature=temperature),
        observables=pv.data.ObservableData(potential_energy=np.array(energies)),
    )


def slope_deviation(build, choice, interval=2):
    runs = [simulation_data(build(choice, temperature), interval) for temperature in TEMPERATURES]
    return abs(pv.ensemble.check(*runs, total_energy=False, verbosity=0)[0])


@pytest.mark.extended
def test_a_constrained_peptide_is_canonical():
    assert slope_deviation(peptide, GHMC) < 3


def test_control_a_peptide_is_not_canonical_without_the_metropolis_test():
    assert slope_deviation(peptide, LANGEVIN) > 3


@pytest.mark.extended
def test_the_self_tuning_integrator_is_canonical():
    assert slope_deviation(stiff_wells, 1.8, 6) < 3


def test_control_exact_langevin_is_not_canonical_without_the_metropolis_test(without_the_test):
    assert slope_deviation(stiff_wells, 1.8, 6) > 3
