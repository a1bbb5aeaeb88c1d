"""The labelled frames, the fit and the installation each work alone, and nothing that was paid for is dropped."""

import pickle
from dataclasses import replace

import numpy as np
import openmm
import pytest
from helpers import KT, potential_energy, simulate
from stand_ins import CHAIN_POSITIONS, add_guide, chain, expensive_chain

from openmm_gke import systems
from openmm_gke.forces.lending import system_with_only
from openmm_gke.guides.expensive import ExpensiveEnergy
from openmm_gke.guides.families import families_for
from openmm_gke.guides.fit import Fit
from openmm_gke.guides.force_field import ClassicalTerms
from openmm_gke.guides.frames import Frame, LabelledFrames
from openmm_gke.guides.installation import install
from openmm_gke.guides.model import Guide
from openmm_gke.guides.region import Region
from openmm_gke.guides.storage import save_guide

ATOMS = [0, 1, 2, 3]


def region_in(system):
    return Region.of(ATOMS, CHAIN_POSITIONS, None, system, [], chain())


def test_frames_from_anywhere_give_a_guide_whose_constant_completes_the_true_energy():
    system, _ = expensive_chain(lambda positions: 1234.5)
    expensive, region = ExpensiveEnergy(system, system.getForces(), "Reference"), region_in(system)
    *shaken, unseen = CHAIN_POSITIONS + np.random.default_rng(1).normal(0, 0.004, (61, 4, 3))
    fit = Fit(region)
    fit.add(LabelledFrames.of((Frame(positions), expensive(positions)) for positions in shaken))
    install(fit.guide, region, system, expensive, "test")
    context = simulate(system, openmm.VerletIntegrator(1), positions=unseen).context
    guided = context.getState(energy=True, groups={21}).getPotentialEnergy()._value
    assert abs(fit.guide.constant) > 1000
    assert guided + fit.guide.constant == pytest.approx(potential_energy(context), abs=0.1 * KT)


def test_a_pickled_report_holds_the_frames_and_they_repeat_the_fit_with_no_evaluation(tmp_path):
    system, stand_in = expensive_chain()
    report = add_guide(system)
    report.save(tmp_path / "first.json")
    copy, fit = pickle.loads(pickle.dumps(report)), Fit(region_in(expensive_chain()[0]))
    for frames in copy._guide.frames:
        fit.add(frames)
    save_guide(fit.guide, tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "first.json").read_text()
    assert (str(copy), stand_in.evaluations) == (str(report), report.evaluations)


def test_terms_that_share_a_coordinate_are_merged_with_no_change_of_the_energy_or_the_forces():
    model = systems.alanine_dipeptide()
    positions, atoms = model.positions._value, range(22)
    region = Region.of(list(atoms), positions, None, openmm.System(), [], model.system)
    rng, shaken = np.random.default_rng(1), positions + np.random.default_rng(2).normal(0, 0.005, (9, 22, 3))
    blank = families_for(region.molecule, shaken, None)
    families = [replace(one, coefficients=rng.normal(size=one.coefficients.shape)) for one in blank]
    apart = [*region.classical.to_forces(atoms, 1), *(one.to_force(atoms, "1") for one in families)]
    together = Guide(22, region.classical, families, 0, []).forces(atoms, ClassicalTerms(), 1)

    def forces_and_terms(forces):
        system = system_with_only(forces, model.system)
        context = simulate(system, openmm.VerletIntegrator(1), positions=shaken[0]).context
        forces_there = context.getState(forces=True).getForces(asNumpy=True)._value
        terms = sum(getattr(one, f"getNum{kind}", int)() for one in forces for kind in ("Bonds", "Angles", "Torsions"))
        return np.append(forces_there, potential_energy(context)), terms

    (before, many), (after, few) = map(forces_and_terms, (apart, together))
    assert np.allclose(before, after) and few < 0.75 * many
