"""The labelled frames, the fit and the installation each work alone, and nothing that was paid for is dropped."""

import pickle

import numpy as np
import openmm
import pytest
from helpers import KT, potential_energy, simulate
from stand_ins import CHAIN_POSITIONS, add_guide, chain, expensive_chain

from openmm_gke.guides.expensive import ExpensiveEnergy
from openmm_gke.guides.fit import Fit
from openmm_gke.guides.frames import LabelledFrames
from openmm_gke.guides.installation import install
from openmm_gke.guides.region import Region

ATOMS = [0, 1, 2, 3]


def region_in(system):
    return Region.of(ATOMS, CHAIN_POSITIONS, None, system, [], chain())


def test_frames_from_anywhere_give_a_guide_whose_constant_completes_the_true_energy():
    system, _ = expensive_chain(lambda positions: 1234.5)
    expensive, region = ExpensiveEnergy(system, system.getForces(), "Reference"), region_in(system)
    *shaken, unseen = CHAIN_POSITIONS + np.random.default_rng(1).normal(0, 0.004, (61, 4, 3))
    fit = Fit(region)
    fit.add(LabelledFrames.of(shaken, expensive, ATOMS, CHAIN_POSITIONS))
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
    fit.guide.save(tmp_path / "again.json")
    assert (tmp_path / "again.json").read_text() == (tmp_path / "first.json").read_text()
    assert (str(copy), stand_in.evaluations) == (str(report), report.evaluations)
