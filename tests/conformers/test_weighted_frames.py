"""`sample_conformers` gives the Boltzmann ensemble of the true potential, or says that it has not."""

import pickle

import numpy as np
import openmm
import pytest
from beads import exact_average, exact_share, model_at, sample, true_system, twist
from helpers import KT, TOLERANCE, deviation, extended, must_miss
from rotors import torsions

import openmm_gke as gke
from openmm_gke.conformers.job import Job
from openmm_gke.conformers.weights import Weights
from openmm_gke.molecules.geometry import torsion_angles
from openmm_gke.systems import small_molecule


@pytest.mark.parametrize("start", [(180, 180), extended((0, 60))])
def test_the_shares_and_the_averages_are_those_of_quadrature(start):
    system, stand_in = true_system()
    ensemble = sample(system, model_at(*start), budget=700, chains=3)
    values, exact = 3 + twist(*torsions(ensemble.trajectory.xyz)), 3 + exact_average(twist)
    assert deviation(3 + (values - 3) * ensemble.weights * len(values), exact, batches=20) < TOLERANCE
    average = ensemble.average(lambda frames: 3 + twist(*torsions(frames.xyz)))
    assert abs(average.mean - exact) < TOLERANCE * average.stderr < 0.6 and average == ensemble.average(values)
    assert deviation(3 + twist(*torsions(ensemble.resample(seed=1).xyz)), exact, batches=20) < TOLERANCE

    first, *_ = conformers = ensemble.conformers
    # The twist gives the wells weights on separate levels, which the cautious test of the tail may take for one.
    assert len(conformers) == 4 and all("tail index" in problem for problem in ensemble.problems)
    for place, one in enumerate(conformers):
        assert abs(one.share - exact_share(one)) < TOLERANCE * one.stderr < 0.25
        assert one.share == pytest.approx(ensemble.weights[ensemble.conformer_indices == place].sum())
        free_energy = KT * np.log(exact_share(first) / exact_share(one))
        assert abs(one.free_energy - free_energy) <= TOLERANCE * one.free_energy_stderr
    assert 690 < ensemble.evaluations == stand_in.evaluations <= 700
    assert str(pickle.loads(pickle.dumps(ensemble))) == str(ensemble)


def test_control_the_frames_miss_without_their_weights(monkeypatch):
    monkeypatch.setattr(Weights, "values", property(lambda self: np.full(self.misses.shape, 1 / self.misses.size)))
    with must_miss():
        test_the_shares_and_the_averages_are_those_of_quadrature((180, 180))


def test_failed_evaluations_are_counted_and_many_of_them_spoil_the_verdict():
    def fails_near_60(positions):
        if abs(torsions(positions[None])[1, 0] - 1) < 0.1:
            raise RuntimeError("SCF not converged")
        return 0

    ensemble = sample(lambda: true_system(fails_near_60)[0], budget=200)
    is_failed = abs(torsions(ensemble.trajectory.xyz)[1] - 1) < 0.099
    assert is_failed.any() and not ensemble.weights[is_failed].any()
    assert (ensemble.conformer_indices[is_failed] == -1).all() and ensemble.weights.sum() == pytest.approx(1)
    assert ensemble.failures > is_failed.sum() and "SCF not converged" in " ".join(ensemble.problems)
    assert "not converged" in str(ensemble) and not ensemble.average(np.cos(np.arange(len(is_failed)))).converged


@pytest.mark.extended
def test_a_potential_that_no_guide_can_follow_is_not_converged_after_tries_to_improve_it():
    rng = np.random.default_rng(0)
    system, stand_in = true_system()
    stand_in.fault = lambda _: 8 * rng.normal() * (stand_in.evaluations > 2)
    ensemble = sample(system, budget=500)
    assert "A few frames carry too much of the weight" in str(ensemble) and not ensemble.converged
    assert len(ensemble.weights) < 300 and ensemble.evaluations <= 500


@pytest.mark.extended
def test_a_poor_guide_is_improved_within_the_budget(monkeypatch):
    """The first guide loses its fitted terms."""
    real = Job._train

    def train_and_forget(job, *arguments):
        real(job, *arguments)
        for family in job.guide.families:
            family.coefficients[:] = 0

    monkeypatch.setattr(Job, "_train", train_and_forget)
    system, stand_in = true_system(extra=lambda a, b: 8 * np.cos(b) + 6 * np.cos(a))
    ensemble = sample(system, budget=500)
    assert ensemble.effective_frames > 0.7 * len(ensemble.weights) > 100 and stand_in.evaluations <= 500
    assert len(ensemble.weights) <= 500 - 100 - 60


@pytest.mark.extended
@pytest.mark.parametrize("is_guarded", [True, False], ids=["guarded", "control"])
def test_no_frame_changes_a_double_bond_even_if_the_heat_would(is_guarded, monkeypatch):
    model = small_molecule("F/C=C\\F")
    for force in (one for one in model.system.getForces() if isinstance(one, openmm.PeriodicTorsionForce)):
        for term in range(force.getNumTorsions()):
            *rest, height = force.getTorsionParameters(term)
            force.setTorsionParameters(term, *rest, height / 8)
    if not is_guarded:
        monkeypatch.setattr("openmm_gke.guides.flexibility.Flexibility.are_same_isomer", lambda *_: True)
    ensemble = sample(model.system, model, budget=250)
    cosines = np.cos(torsion_angles(ensemble.trajectory.xyz, np.array([range(4)])))
    assert (cosines > 0).all() == is_guarded
    assert not is_guarded or "the other isomer of the double bond 1-2" in str(ensemble)


def test_a_tolerance_ends_the_job_early_and_one_that_is_missed_is_a_problem(monkeypatch):
    monkeypatch.setattr("openmm_gke.conformers.summary.problems_of_mixing", lambda *_: [])
    system, _ = true_system(extra=lambda a, b: 0 * a)
    ensemble = sample(system, budget=5000, tolerance=0.2)
    assert ensemble.converged and "K: converged" in str(ensemble) and ensemble.evaluations < 400
    assert "the tolerance is 0.01" in str(sample(system, budget=100, tolerance=0.01))


def edited(change):
    change(system := true_system()[0])
    return system


def with_a_field(system):
    system.addForce(field := openmm.CustomExternalForce("100*x"))
    field.addParticle(0)


def always_fails(_):
    raise RuntimeError("no basis set")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda: {"system": edited(lambda one: one.getForce(0).setUsesPeriodicBoundaryConditions(True))}, "add_guide"),
        (lambda: {"system": edited(lambda one: one.addConstraint(0, 1, 0.15))}, "constraints or frozen atoms"),
        (lambda: {"system": edited(lambda one: one.setParticleMass(0, 0))}, "constraints or frozen atoms"),
        (lambda: {"system": edited(lambda one: one.addParticle(1))}, "system has 6 atoms, and the model has 5"),
        (lambda: {"system": edited(with_a_field)}, "changes when the whole molecule is turned"),
        (lambda: {"system": true_system(always_fails)[0]}, "fails on the model's structure: .*no basis set"),
        (lambda: {"system": openmm.System()}, "system has 0 atoms"),
        (lambda: {"system": "GFN2-xTB"}, "must be an openmm.System, or a function"),
        (lambda: {"system": lambda model: model}, "must return an openmm.System"),
        (lambda: {"model": "CCO"}, "systems.small_molecule"),
        (lambda: {"model": gke.systems.wca_fluid(27, 0.1)}, "model is periodic"),
        (lambda: {"model": small_molecule("COCCOCCOCCOCCOCCO")}, "15 rotatable bonds, and the limit is 12"),
        (lambda: {"temperature": 25}, "from 100 to 1200 K"),
        (lambda: {"budget": 99}, "budget must be an integer of at least 100"),
        (lambda: {"chains": 1}, "chains must be"),
        (lambda: {"tolerance": 0}, "tolerance must be positive"),
        (lambda: {"executor": 2}, "executor must be"),
    ],
)
def test_what_weights_cannot_do_is_refused_before_anything_is_stored(arguments, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        sample(**{"system": true_system()[0], "directory": tmp_path / "job"} | arguments())
    assert not (tmp_path / "job").exists()


def test_a_molecule_with_too_many_atoms_is_refused_before_its_potential_is_built(monkeypatch):
    monkeypatch.setattr("openmm_gke.conformers.compound.MOST_ATOMS", 4)
    with pytest.raises(ValueError, match=r"has 5 atoms.*add_guide"):
        sample(pytest.fail)
