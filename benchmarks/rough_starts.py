"""How often each integrator survives clashes, with no minimization: python benchmarks/rough_starts.py"""

import warnings
from dataclasses import replace

import numpy as np
import openmm
from common import simulation_of
from openmm import app, unit

import openmm_gke as gke

STARTS, DISPLACEMENT, STEPS = 40, 0.05, 10_000  # the second in nm, along each axis
SETTLED = 200  # kJ/mol above the minimum. The thermal energy is about 60


def energy(simulation):
    return simulation.context.getState(energy=True).getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole)


def survives(model, integrator, seed, lowest):
    integrator.setRandomNumberSeed(seed)
    try:
        simulation = simulation_of(model, integrator, "Reference")
        simulation.step(STEPS)
        return energy(simulation) < lowest + SETTLED
    except openmm.OpenMMException:
        return False


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    peptide, bath = gke.systems.alanine_dipeptide(constraints=app.HBonds), (300, 1, 0.002)
    lowest = energy(simulation_of(peptide, openmm.LangevinMiddleIntegrator(*bath), "Reference"))
    shifts = np.random.default_rng(1).normal(0, DISPLACEMENT, (STARTS, *peptide.positions.shape))
    starts = [replace(peptide, positions=peptide.positions + shift * unit.nanometer) for shift in shifts]
    for name, make in {
        "LangevinMiddleIntegrator": lambda: openmm.LangevinMiddleIntegrator(*bath),
        "ExactLangevinIntegrator": lambda: gke.ExactLangevinIntegrator(*bath, peptide.system),
    }.items():
        count = sum(survives(start, make(), seed, lowest) for seed, start in enumerate(starts, 1))
        print(f"{name}: {count} of {STARTS} runs settle")
