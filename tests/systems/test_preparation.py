"""prepare_system changes what it says and nothing else, and keeps averages."""

import functools

import mdtraj
import numpy as np
import openmm
import pytest
from helpers import EXACT, TOLERANCE, oscillators, potential_energy, read, simulate
from openmm import app

import openmm_gke as gke
from openmm_gke import systems
from openmm_gke.programs.particles import Particles

SWITCHES = ("water", "hydrogens", "force_groups", "ewald")


@functools.cache
def _solvated(model):
    peptide = systems.alanine_dipeptide()
    force_field, modeller = (
        app.ForceField("amber99sb.xml", f"{model}.xml"),
        app.Modeller(peptide.topology, peptide.positions),
    )
    modeller.addSolvent(force_field, model=model, boxSize=openmm.Vec3(1.4, 1.4, 1.4))
    return force_field, modeller


def solvated(model="tip3p", **options):
    force_field, modeller = _solvated(model)
    options = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.69, "constraints": app.HBonds} | options
    return systems.Model(force_field.createSystem(modeller.topology, **options), modeller.topology, modeller.positions)


def masses(system):
    return Particles.of(system).masses


def force_of(system, kind):
    (force,) = (force for force in system.getForces() if isinstance(force, kind))
    return force


def parts(system):
    """What each switch may change."""
    return {
        "water": masses(system)[22:].tolist(),
        "hydrogens": masses(system)[:22].tolist(),
        "force_groups": [force.getForceGroup() for force in system.getForces()],
        "ewald": force_of(system, openmm.NonbondedForce).getEwaldErrorTolerance(),
    }


def energy(model):
    return potential_energy(simulate(model.system, openmm.VerletIntegrator(1), "CPU", model.positions).context)


@pytest.mark.parametrize(("model", "sites"), [("tip3p", 0), ("tip4pew", 1), ("tip5p", 2)])
@pytest.mark.parametrize(
    ("force_groups", "water", "groups"), [(None, [4.4, 1.65, 1.65], None), (True, [8, 3, 3], [(0, 1), (20, 2)])]
)
def test_a_solvated_peptide_is_prepared_once(force_groups, water, groups, model, sites):
    system = solvated(model).system
    before, report = masses(system), str(gke.prepare_system(system, force_groups=force_groups))
    after = masses(system)
    assert (after[22:].reshape(-1, 3 + sites) == [*water, *[0] * sites]).all()
    assert after[:22].sum() == pytest.approx(before[:22].sum())
    assert after[:22].min() > 1.7
    assert not Particles.of(system).are_strongly_coupled
    assert EXACT(300, 1, 0.002, system).getGroups() == groups
    assert ("force_groups=True" in report) == (groups is None)
    for words in ("Kinetics", "density", "Ewald", "can bend", f"{len(after[22:]) // (3 + sites)} rigid waters"):
        assert words in " ".join(report.split())
    text = openmm.XmlSerializer.serialize(system)
    assert str(gke.prepare_system(system)).startswith("Nothing was changed")
    assert openmm.XmlSerializer.serialize(system) == text


@pytest.mark.parametrize("off", SWITCHES)
def test_each_part_can_be_switched_off(off):
    system = solvated().system
    before = parts(system)
    gke.prepare_system(system, **{"force_groups": True, off: False})
    assert [name for name, value in parts(system).items() if value == before[name]] == [off]


def test_the_energy_moves_by_the_ewald_error_alone():
    model = solvated()
    centroids = openmm.CustomCentroidBondForce(2, "1e4*distance(g1, g2)")
    centroids.addBond([centroids.addGroup([0, 1]), centroids.addGroup([22, 23])])
    bias = openmm.CustomCVForce("d")
    bias.addCollectiveVariable("d", centroids)
    model.system.addForce(bias)
    before = energy(model)
    gke.prepare_system(model.system, ewald=False)
    assert energy(model) == pytest.approx(before, abs=1e-2)
    gke.prepare_system(model.system)
    assert 1e-2 < abs(energy(model) - before) < 5


def with_groups(system):
    force_of(system, openmm.PeriodicTorsionForce).setForceGroup(3)


def with_a_grid(system):
    force_of(system, openmm.NonbondedForce).setPMEParameters(3.0, 16, 16, 16)


@pytest.mark.parametrize(
    ("options", "edit", "kept", "words"),
    [
        ({"hydrogenMass": 1.5}, None, ["hydrogens"], "12 hydrogens that are heavier"),
        ({"rigidWater": False, "constraints": None}, None, [], "no rigid water"),
        ({"ewaldErrorTolerance": 1e-5}, None, ["ewald"], ""),
        ({"nonbondedMethod": app.CutoffPeriodic}, None, ["ewald"], "no NonbondedForce has an Ewald sum"),
        ({}, with_a_grid, ["ewald"], "set by hand"),
        ({}, with_groups, ["force_groups"], "Pass groups="),
        ({}, lambda system: system.addForce(openmm.DrudeForce()), ["water", "hydrogens", "ewald"], "DrudeForce"),
    ],
)
def test_what_is_set_already_or_not_understood_is_left_alone(options, edit, kept, words):
    system = solvated(**options).system
    if edit:
        edit(system)
    before, report = parts(system), gke.prepare_system(system, force_groups=True)
    assert [name for name, value in parts(system).items() if value == before[name]] == kept
    # Flexible water is changed like any other molecule, so its line is not among what was left alone.
    assert words in " ".join(report.left_alone if kept else report.consequences)


def test_massless_atoms_and_their_hydrogens_keep_their_masses():
    model = solvated(constraints=None)
    fixed = next(atom for atom in model.topology.atoms() if atom.name == "CA")
    (hydrogen,) = (atom for atom in fixed.residue.atoms() if atom.name == "HA")
    for atom in (fixed.index, 22, 23, 24):
        model.system.setParticleMass(atom, 0)
    before, atoms = masses(model.system), [fixed.index, hydrogen.index, 22, 23, 24]
    gke.prepare_system(model.system)
    assert np.array_equal(masses(model.system)[atoms], before[atoms])


def test_without_water_the_fast_group_is_the_default():
    system = systems.alanine_dipeptide("implicit").system
    gke.prepare_system(system)
    assert EXACT(300, 1, 0.002, system).getGroups() == [(0, 1), (20, 2)]


def test_a_system_with_no_molecule_is_unchanged_and_bad_arguments_are_named():
    assert str(gke.prepare_system(oscillators())) == "Nothing was changed."
    with pytest.raises(ValueError, match="water must be True or False"):
        gke.prepare_system(oscillators(), water="no")
    with pytest.raises(ValueError, match="system must"):
        gke.prepare_system(solvated())


def frames_of(model, count, interval, platform, seed):
    integrator = EXACT(300, 5, 0.002, model.system)
    integrator.setInterval(interval)
    simulation, positions, states = simulate(model.system, integrator, platform, model.positions, seed=seed), [], []
    while not integrator.isWarmedUp():
        integrator.step(interval)
    for _ in range(count):
        integrator.step(interval)
        positions.append(read(simulation.context)[0])
        states.append(simulation.context.getState(energy=True))
    frames = mdtraj.Trajectory(np.array(positions), mdtraj.Topology.from_openmm(model.topology))
    frames.unitcell_vectors = np.array([state.getPeriodicBoxVectors(asNumpy=True)._value for state in states], "f4")
    return frames, np.array([state.getPotentialEnergy()._value for state in states])


def differences(first, second, batches=12):
    """Return the difference between the means of each column, in standard errors."""
    means = np.array([np.reshape(run, (batches, -1, run.shape[-1])).mean(axis=1) for run in (first, second)])
    errors = np.sqrt(means.var(axis=1, ddof=1).sum(axis=0) / batches)
    return abs(means[0].mean(axis=0) - means[1].mean(axis=0)) / errors


def water_averages(is_prepared):
    """The Ewald tolerance is low from the start, or the energy would move with it."""
    force_field, modeller = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(force_field, boxSize=openmm.Vec3(1.2, 1.2, 1.2))
    system = force_field.createSystem(modeller.topology, app.PME, 0.48, switchDistance=0.42, ewaldErrorTolerance=1e-4)
    barostat = openmm.MonteCarloBarostat(1, 300, 10)
    barostat.setRandomNumberSeed(1)
    system.addForce(barostat)
    assert not is_prepared or gke.prepare_system(system).changed
    frames, energies = frames_of(
        systems.Model(system, modeller.topology, modeller.positions), 720, 50, "CPU", 1 + is_prepared
    )
    distances = mdtraj.compute_distances(frames, frames.topology.select_pairs("name O", "name O"))
    shells = [np.histogram(row, [0.24, 0.27, 0.29, 0.32, 0.37, 0.42, 0.48])[0] for row in distances]
    return np.column_stack([energies, frames.unitcell_volumes, shells * frames.unitcell_volumes[:, None]])[120:]


@pytest.mark.extended
def test_preparing_keeps_waters_energy_volume_and_structure():
    natural, prepared = water_averages(False), water_averages(True)
    assert differences(natural, prepared).max() < TOLERANCE
    assert (differences(natural, prepared * [1.04, 1.08, *[1.2] * 6]) > TOLERANCE).all(), "too short to show a change"


def energies_and_psi(is_prepared):
    model = systems.alanine_dipeptide(constraints=app.HBonds)
    assert not is_prepared or gke.prepare_system(model.system).changed
    frames, energies = frames_of(model, 2400, 125, "Reference", 1 + is_prepared)
    return energies, np.degrees(mdtraj.compute_psi(frames)[1])


def histogram(energies, psi):
    return np.column_stack([energies, np.digitize(psi % 360, [45, 70, 120, 155]) == np.arange(5)])


@pytest.mark.extended
def test_preparing_keeps_the_distribution_of_psi():
    natural, (energies, psi) = histogram(*energies_and_psi(False)), energies_and_psi(True)
    assert differences(natural, histogram(energies, psi)).max() < TOLERANCE
    assert differences(natural, histogram(energies, psi + 30)).max() > TOLERANCE, "too short to show a change"
