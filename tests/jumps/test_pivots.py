"""A pivot changes its own torsion and nothing else, and the opposite pivot undoes it."""

import itertools

import numpy as np
import openmm
from hypothesis import given
from hypothesis import strategies as st
from rotors import from_smiles

import openmm_gke as gke
from openmm_gke.jumps.pivots import Pivots
from openmm_gke.molecules.geometry import measure, wrapped
from openmm_gke.programs.particles import Particles

_, TOPOLOGY, POSITIONS = from_smiles("CCN(C)C(=O)[C@@H](O)Cc1ccccc1")
JUMPS, BONDS = gke.Jumps(TOPOLOGY, POSITIONS), np.array([(a.index, b.index) for a, b in TOPOLOGY.bonds()])
turns = st.lists(st.tuples(st.integers(0, len(JUMPS.bonds) - 1), st.floats(-7, 7)), min_size=1, max_size=4)


def pivots_of(frozen=None):
    system = openmm.System()
    for atom in range(len(POSITIONS)):
        system.addParticle(0 if atom == frozen else 12)
    for first, second in BONDS.tolist() if frozen is None else ():
        system.addConstraint(first, second, 0.1)
    return Pivots(JUMPS, Particles.of(system))


def corners(x):
    """Return the volume that each three neighbours span with their atom. Its sign is the handedness."""
    around = enumerate(JUMPS._graph.neighbours)
    return [np.linalg.det(x[[*three]] - x[atom]) for atom, all_ in around for three in itertools.combinations(all_, 3)]


@given(turns, st.sampled_from([None, 0, 12]))
def test_pivots_turn_their_torsions_only_and_can_be_undone_in_the_same_order(turns, frozen):
    pivots = pivots_of(frozen)
    turned, expected = pivots.turned(POSITIONS, turns), pivots.torsions(POSITIONS)
    for bond, angle in turns:
        expected[bond] += angle
    assert np.allclose(wrapped(pivots.torsions(turned) - expected), 0, atol=1e-9)
    assert np.allclose(*(measure(x[None], BONDS, None)[0] for x in (turned, POSITIONS)))
    assert np.allclose(corners(turned), corners(POSITIONS), atol=1e-12)
    assert np.allclose(pivots.turned(turned, [(bond, -angle) for bond, angle in turns]), POSITIONS)
    assert frozen is None or np.array_equal(turned[frozen], POSITIONS[frozen])


@given(turns)
def test_turned_velocities_keep_their_size_and_their_part_along_each_constraint(turns):
    def along(x, v):
        return np.sum(np.diff(x[BONDS], axis=1) * np.diff(v[BONDS], axis=1), axis=-1)

    pivots, before = pivots_of(), np.random.default_rng(1).normal(size=POSITIONS.shape)
    pivots.turn_velocities(after := before.copy(), POSITIONS, turns)
    assert np.allclose(np.linalg.norm(after, axis=1), np.linalg.norm(before, axis=1))
    assert np.allclose(along(pivots.turned(POSITIONS, turns), after), along(POSITIONS, before))
