"""A flip is its own inverse, keeps volumes and the isomer, and leads to the other well."""

import numpy as np
import pytest

from openmm_gke.conformers.compound import Compound
from openmm_gke.conformers.flips import flips_of
from openmm_gke.systems import small_molecule


@pytest.mark.parametrize(
    ("smiles", "count"),
    [
        ("C[C@H](F)[C@@H]1CCCN1C", 2),
        ("C1Cc2ccccc2CO1", 1),
        ("C1CCCCCCC1", 1),
        ("C1C[C@H]2CCC[C@@H]2O1", 0),
        ("Cc1ccccc1", 0),
    ],
)
def test_a_flip_needs_no_more_than_the_metropolis_test(smiles, count):
    flexibility = Compound.of(small_molecule(smiles)).flexibility
    start = flexibility.relaxed + np.random.default_rng(1).normal(0, 0.002, flexibility.relaxed.shape)
    bonds, quartets = np.array(flexibility.structure.graph.bonds), [one.quartets[0] for one in flexibility.motions]
    flips = flips_of(flexibility)
    assert len(flips) == count
    for flip in flips:
        end, nudges = flip(start), 1e-6 * np.eye(start.size).reshape(-1, *start.shape)
        jacobian = [(flip(start + nudge) - flip(start - nudge)).ravel() / 2e-6 for nudge in nudges]
        assert flip(end) == pytest.approx(start) and abs(np.linalg.det(jacobian)) == pytest.approx(1)
        lengths = np.linalg.norm(np.diff(np.array([start, end])[:, bonds], axis=2), axis=3)
        assert lengths[0] == pytest.approx(lengths[1]) and flexibility.are_same_isomer(start, end)
        before, after = flexibility.torsions(np.array([start, end]), quartets)
        assert np.isclose(before, -after).any()
