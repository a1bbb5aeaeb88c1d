"""Rings and trees of a bond graph, against a search by brute force."""

from hypothesis import given
from hypothesis import strategies as st

from openmm_gke.molecules.graph import BondGraph

graphs = st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=16).map(lambda b: BondGraph(12, b))


def reached(bonds, start):
    seen = {start}
    for _ in bonds:
        seen |= {atom for bond in bonds if seen & set(bond) for atom in bond}
    return seen


@given(graphs)
def test_a_bond_lies_in_a_ring_if_cutting_it_parts_nothing(graph):
    in_rings = {bond for bond in graph.bonds if bond[1] in reached(set(graph.bonds) - {bond}, bond[0])}
    assert graph.ring_bonds == in_rings
    for bond in in_rings:
        ring = graph.smallest_ring(*bond)
        assert len(set(ring)) == len(ring) > 2 and {ring[0], ring[-1]} == set(bond)
        assert all(ring[place - 1] in graph.neighbours[atom] for place, atom in enumerate(ring))


@given(graphs)
def test_all_that_lies_beyond_a_bond_outside_rings_is_one_stretch_of_the_tree(graph):
    for tree in (graph.tree(one.centre) for one in graph.molecules):
        for place, atom in enumerate(tree.atoms[1:], 1):
            if (bond := tuple(sorted((atom, tree.parents[atom])))) not in graph.ring_bonds:
                beyond = reached(set(graph.bonds) - {bond}, atom)
                assert set(tree.atoms[place : place + tree.sizes[atom]]) == beyond
                assert 2 * len(beyond) <= len(tree.atoms)
