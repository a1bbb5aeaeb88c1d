"""The chains sample their guide exactly, also where only the heat can cross a barrier."""

from dataclasses import replace

import numpy as np
import openmm
import pytest
from beads import model_at
from helpers import KT, TEMPERATURE, TOLERANCE, average, deviation, extended, must_miss
from rotors import ANGLE, torsions

from openmm_gke.conformers import tempering
from openmm_gke.conformers.compound import Compound
from openmm_gke.guides.fit import Fit
from openmm_gke.molecules.geometry import torsion_angles
from openmm_gke.systems import small_molecule


@pytest.mark.parametrize(("has_jumps", "start"), [(False, 0), extended(False, 180), extended(True, 0)])
def test_the_frames_have_the_averages_of_quadrature(has_jumps, start):
    model = model_at(start)
    model.system.getForce(2).addTorsion(0, 1, 2, 3, 1, 0, 1.5)
    compound = Compound.of(model)
    guide = Fit(compound.region).guide
    guide.classical.pairs.clear()
    target = tempering.Target(guide, compound.flexibility, compound.jumps, TEMPERATURE)
    chain = tempering.Chain(np.array([compound.positions] * len(target.temperatures)))
    target, count = (target, 800) if has_jumps else (replace(target, jumps=None), 1500)
    run = tempering.run_chain(target, chain, count, 1, np.random.default_rng(1))

    links = np.diff(run.positions, axis=1)
    links /= np.linalg.norm(links, axis=2, keepdims=True)
    bends = np.arccos(-np.sum(links[:, 1:] * links[:, :-1], axis=2)) - (rest := np.radians(ANGLE))
    spread = average(lambda q: (q - rest) ** 2, lambda q: 250 * (q - rest) ** 2 / KT - np.log(np.sin(q)), 1, 3)
    assert deviation(bends**2, spread, batches=20) < TOLERANCE
    cosine = average(np.cos, lambda a: (20 * (1 - np.cos(2 * a)) + 1.5 * np.cos(a)) / KT, 0, 2 * np.pi)
    assert deviation(2 + np.cos(torsions(run.positions)[0]), 2 + cosine, batches=20) < TOLERANCE
    assert run.descents > 20 and np.count_nonzero(np.diff(np.cos(torsions(run.positions)[0]) > 0)) > 40


def test_control_the_frames_miss_if_rungs_swap_with_no_test(monkeypatch):
    monkeypatch.setattr(tempering, "log_swap_ratios", lambda kT, energies: np.zeros(len(kT) - 1))
    with must_miss():
        test_the_frames_have_the_averages_of_quadrature(False, 0)


@pytest.mark.extended
def test_flips_keep_the_distribution():
    """Only a term h sin θ tells the amine's two hands apart, so a frame's mirror image has a known weight."""
    model, height = small_molecule("FNCl"), 2.0
    torsions_force = next(one for one in model.system.getForces() if isinstance(one, openmm.PeriodicTorsionForce))
    torsions_force.addTorsion(0, 2, 1, 3, 1, np.pi / 2, height)
    compound = Compound.of(model)
    target = tempering.Target(Fit(compound.region).guide, compound.flexibility, None, TEMPERATURE)
    chain = tempering.Chain(np.array([compound.positions] * len(target.temperatures)))
    frames = tempering.run_chain(target, chain, 1000, 1, np.random.default_rng(1)).positions
    sines = np.sin(torsion_angles(frames, np.array([(0, 2, 1, 3)])))[:, 0]
    assert np.count_nonzero(np.diff(sines > 0)) > 100
    assert deviation(np.exp(2 * height * sines / KT), 1, batches=20) < TOLERANCE


def test_control_flips_with_no_test_miss(monkeypatch):
    def always(ladder, positions, energy, kT):
        return (flipped := ladder._flips[0](positions)), ladder._energy(flipped)

    monkeypatch.setattr(tempering._Ladder, "_flipped", always)
    with must_miss():
        test_flips_keep_the_distribution()
