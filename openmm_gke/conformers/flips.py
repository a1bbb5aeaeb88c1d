"""Moves that flip a ring or invert an amine at once, where heat must carry each over its barrier.

Each is its own inverse and keeps volumes, so the plain Metropolis test makes it exact.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from .._arguments import Array
from ..guides.flexibility import Flexibility, RingFlip, Rotation
from ..molecules.graph import BondGraph, ordered

Flip: TypeAlias = Callable[[Array], Array]
"""Maps positions to new ones."""


def flips_of(flexibility: Flexibility) -> list[Flip]:
    """Return those that keep the isomer. That leaves out rings which are fused at a tetrahedral atom."""
    flips, start = [*_ring_flips(flexibility), *_inversions(flexibility)], flexibility.relaxed
    return [flip for flip in flips if flexibility.are_same_isomer(start, flip(start))]


def _ring_flips(flexibility: Flexibility) -> Iterator[Flip]:
    graph = flexibility.structure.graph
    rings = BondGraph(len(graph.neighbours), graph.ring_bonds)
    moving = [motion.quartets[0][1:3] for motion in flexibility.motions if isinstance(motion, RingFlip | Rotation)]
    for fused in (set(tree.atoms) for tree in rings.molecules):
        if any(fused.issuperset(bond) for bond in moving):
            corners = {
                atom: (atom, *rings.neighbours[one][:2], one)
                for one in fused
                for first in set(graph.neighbours[one]) - fused
                for atom in _branch(graph, one, first)
            }
            yield partial(_with_mirrored_rings, np.array(list(corners.values()), dtype=int).reshape(-1, 4))


def _inversions(flexibility: Flexibility) -> Iterator[Flip]:
    graph = flexibility.structure.graph
    for centre in flexibility.amines:
        free = (first for first in graph.neighbours[centre] if ordered(centre, first) not in graph.ring_bonds)
        if branch := min((_branch(graph, centre, first) for first in free), key=len, default=None):
            yield partial(_with_inverted_amine, centre, graph.others(centre, branch[0]), branch)


def _branch(graph: BondGraph, centre: int, first: int) -> list[int]:
    """Return the atoms that hang from `centre` through its neighbour `first`, which comes first."""
    return graph.tree(first, lambda atom: atom != centre).atoms


def _with_mirrored_rings(corners: Array, positions: Array) -> Array:
    """Mirror the molecule, and each branch once more in the plane of its corner of the ring, which restores its hand.

    A row of `corners` holds an atom of a branch, the ring's two neighbours of the branch's root, and that root.
    """
    atoms, left, right, roots = positions[corners.T]
    normals = _unit(np.cross(left - roots, right - roots))
    moved = positions.copy()
    moved[corners[:, 0]] -= 2 * normals * np.sum(normals * (atoms - roots), axis=1, keepdims=True)
    return -moved


def _with_inverted_amine(centre: int, others: list[int], branch: list[int], positions: Array) -> Array:
    """Turn a branch by 180°, about the shadow of its bond on the plane of the two other bonds."""
    arms = positions - positions[centre]
    normal = _unit(np.cross(*arms[others]))
    axis = _unit(arms[branch[0]] - normal * (normal @ arms[branch[0]]))
    moved = positions.copy()
    moved[branch] += 2 * (np.outer(arms[branch] @ axis, axis) - arms[branch])
    return moved


def _unit(vectors: Array) -> Array:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
