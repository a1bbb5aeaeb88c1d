"""The example systems, and what is known about them from an independent implementation."""

import mdtraj
import numpy as np
import openmm
import pytest
from energies import potential_2d
from helpers import GHMC, TOLERANCE, VILLIN, deviation, potential_energy, read, simulate
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import kinetic, systems

BUILDERS = [
    systems.wca_fluid,
    systems.wca_dimer,
    systems.double_well_1d,
    systems.double_well_2d,
    systems.alanine_dipeptide,
]


def energy_at(model, positions):
    return potential_energy(simulate(model.system, openmm.VerletIntegrator(1), positions=positions).context)


@pytest.mark.parametrize("build", BUILDERS)
def test_mdtraj_reads_the_topology(build, tmp_path):
    model = build()
    app.PDBFile.writeFile(model.topology, model.positions, str(tmp_path / "start.pdb"))
    assert np.allclose(mdtraj.load(tmp_path / "start.pdb").xyz[0], model.positions._value, atol=1e-4)
    assert mdtraj.Topology.from_openmm(model.topology).n_atoms == model.system.getNumParticles()


@pytest.mark.parametrize(("count", "density"), [(7, 0.56), (64, 0.56), (100, 0.85), (500, 1.1), (1001, 0.2)])
def test_wca_starts_without_overlaps_at_any_size(count, density):
    fluid = systems.wca_fluid(count, density)
    assert count / fluid.topology.getUnitCellDimensions()._value[0] ** 3 == pytest.approx(density)
    assert energy_at(fluid, fluid.positions) / count < 5


def test_wca_in_physical_units_is_the_reduced_fluid_rescaled():
    reduced_fluid = systems.wca_fluid()
    argon = systems.wca_fluid(sigma=3.4 * unit.angstrom, epsilon=0.238 * unit.kilocalorie_per_mole, mass=39.9)
    positions = reduced_fluid.positions._value + np.random.default_rng(0).normal(scale=0.08, size=(64, 3))
    gaps = positions[:, None] - positions
    side = (64 / 0.56) ** (1 / 3)
    r = np.linalg.norm(gaps - side * np.round(gaps / side), axis=-1)[np.triu_indices(64, 1)]
    expected = np.sum(np.where(r < 2 ** (1 / 6), 4 * (r**-12 - r**-6) + 1, 0))
    assert energy_at(reduced_fluid, positions) == pytest.approx(expected)
    assert energy_at(argon, 0.34 * positions) == pytest.approx(0.238 * 4.184 * expected)


def test_a_box_smaller_than_the_cutoff_is_refused():
    with pytest.raises(ValueError, match="n_particles must be at least 7"):
        systems.wca_fluid(6)


REFERENCE = {  # at step 0.016: Hamiltonian rejection, momentum rejection, frozen particles; good to 2%
    "quadratic": (kinetic.Quadratic(), 0.077, 4.56e-4, 0),
    "linear": (kinetic.AdaptivelyRestrained(1, 2), 0.088, 7.10e-4, 0.145),
    "quintic": (kinetic.AdaptivelyRestrained(1, 2, "quintic"), 0.105, 8.42e-4, 0.129),
    "original": (kinetic.OriginalRestrained(0.5, 2), 0.257, 6.27e-3, 0.181),
}


@pytest.mark.parametrize("name", REFERENCE)
@pytest.mark.extended
def test_wca_energy_and_rejection_rates_match_the_reference(name):
    fluid, (energy, *expected) = systems.wca_fluid(), REFERENCE[name]
    integrator = GHMC(systems.reduced_temperature(), 1, 0.016, fluid.system, energy, "HF", "hmc")
    simulation, rows = simulate(fluid.system, integrator, "CPU", fluid.positions), []
    gke.draw_momenta(simulation.context, seed=1)
    simulation.step(500)
    for _ in range(200 if name == "original" else 800):
        integrator.resetStatistics()
        simulation.step(20)
        s = integrator.getStatistics()
        rows.append(
            (
                potential_energy(simulation.context) / 64,
                1 - s.hamiltonian_acceptance,
                1 - s.momentum_acceptance,
                s.frozen_fraction,
            )
        )
    for series, value in zip(np.transpose(rows), (0.3362, *expected), strict=True):
        assert deviation(series, value, batches=20) < TOLERANCE if value else not series.any()


def test_double_wells_have_the_papers_potentials():
    assert energy_at(systems.double_well_1d(), [[0.5, 7, -3]]) == pytest.approx(0.5625)
    assert energy_at(systems.double_well_2d(), [[0.3, -0.8, 5]]) == pytest.approx(potential_2d(0.3, -0.8))


def test_the_papers_kinetic_energies_have_their_formulas():
    x, y = 0.4, -1.3
    expected = {
        "U1": (x**2 + y**2) / 2,
        "U2": (x**5 + abs(y) ** 5) / 5,
        "U3": 0.8 * (x**1.25 + abs(y) ** 1.25),
        "U4": potential_2d(x, y),
        "U5": 1 / ((x - 1) ** -2 + (x + 1) ** -2) + y**2 / 2,
    }
    for name, value in expected.items():
        assert systems.paper_kinetic_energy(name).value([x, y, 0]).sum() == pytest.approx(value)


def test_unused_axes_change_nothing_on_the_used_ones():
    well, outcomes = systems.double_well_2d(), []
    for idle_velocity in (0, 3):
        integrator = GHMC(systems.reduced_temperature(), 1, 0.05, well.system, systems.paper_kinetic_energy("U4"))
        simulation = simulate(well.system, integrator, positions=well.positions)
        simulation.context.setVelocities([[1, 0, idle_velocity]])
        simulation.step(100)
        statistics = integrator.getStatistics()
        outcomes.append(
            [*read(simulation.context)[0][0, :2], statistics.hamiltonian_acceptance, statistics.momentum_acceptance]
        )
    assert np.allclose(*outcomes, atol=1e-9)


def test_the_dimer_has_two_wells_and_a_barrier():
    model = systems.wca_dimer(n_particles=2, density=0.001, barrier=3)
    energies = [energy_at(model, [[0, 0, 0], [2 ** (1 / 6) + stretch, 0, 0]]) for stretch in (0, 0.5, 1)]
    assert energies == pytest.approx([0, 3, 0], abs=1e-9)


@pytest.mark.parametrize("solvent", ["vacuum", "implicit"])
def test_the_dipeptide_has_the_chirality_of_a_natural_protein(solvent):
    def handedness(frame):
        alanine = next(r for r in frame.topology.residues if r.name == "ALA")
        n, c, cb, ca = (frame.xyz[0, alanine.atom(name).index] for name in ("N", "C", "CB", "CA"))
        return np.dot(np.cross(n - ca, c - ca), cb - ca)

    model = systems.alanine_dipeptide(solvent)
    frame = mdtraj.Trajectory(model.positions._value, mdtraj.Topology.from_openmm(model.topology))
    assert handedness(frame) == pytest.approx(handedness(mdtraj.load(VILLIN)), rel=0.25)
    assert (np.cos(mdtraj.compute_dihedrals(frame, [[0, 1, 6, 7], [7, 9, 16, 17]])) < -0.9).all()  # trans peptide bonds
