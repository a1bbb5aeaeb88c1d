"""A GPU's reordering of atoms keeps each atom's kinetic energy."""

import pytest
from energies import CASES
from helpers import (
    GHMC,
    TOLERANCE,
    deviation,
    potential_energy,
    sample,
    simulate,
)

import openmm_gke as gke
from openmm_gke import kinetic, systems


@pytest.mark.extended
@pytest.mark.parametrize("substeps", [1, 2])
def test_different_energies_on_identical_particles_survive_reordering(substeps):
    fluid, names = systems.wca_fluid(n_particles=128, density=0.3), ("light-tailed", "heavy-tailed")
    energy = kinetic.ByAtoms([(range(k, 128, 2), CASES[name].energy) for k, name in enumerate(names)])
    integrator = GHMC(systems.reduced_temperature(), 4, 0.01 * substeps, fluid.system, energy, substeps=substeps)
    simulation = simulate(fluid.system, integrator, "OpenCL-mixed", fluid.positions)
    gke.draw_momenta(simulation.context, seed=1)
    _, v = sample(simulation, 80, interval=20)
    for k, name in enumerate(names):
        assert deviation(v[:, k::2] ** 2, CASES[name].second_moments[0], batches=20) < TOLERANCE
    assert integrator.getStatistics().hamiltonian_acceptance > 0.9
    assert potential_energy(simulation.context) == pytest.approx(
        integrator.getGlobalVariableByName("gke_energy0"), abs=1e-2
    )
