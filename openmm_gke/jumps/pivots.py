"""Pivots: rigid turns of a part of a molecule about one of its bonds. They keep bonds, angles and volume."""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from .._arguments import Array
from .._tables import some_of
from .._warnings import warn
from ..molecules.geometry import nearest_image, torsion_angles
from ..molecules.graph import Tree
from ..programs.particles import Particles
from .choice import Jumps

Turns: TypeAlias = list[tuple[int, float]]
"""Bonds, by their place in `Jumps.bonds`, each with the angle by which its torsion grows."""

_FROZEN = "it has atoms of mass 0 on both sides"
_SPANNED = "a constraint spans it, as HAngles does at a hydroxyl group"
_NAMED_IN_A_MESSAGE = 5


def fitted_to(jumps: Jumps, particles: Particles) -> Jumps:
    """Return `jumps` without the bonds that no pivot can turn exactly in this System, and say so."""
    if not isinstance(jumps, Jumps):
        raise ValueError(f"jumps must be an openmm_gke.Jumps(topology, positions), got {jumps!r}")
    if jumps._n_atoms != len(particles.masses):
        raise ValueError(
            f"jumps was made from a topology of {jumps._n_atoms} atoms, and the System has {len(particles.masses)}; "
            "make it from the topology that is simulated, with its solvent and extra particles"
        )
    pivots = Pivots(jumps, particles)
    if jumps._are_named or len(pivots.obstacles) == len(jumps.bonds):
        pivots.check()
    if pivots.obstacles:
        warn(f"Jumps leave out {pivots.obstacles_in_words()}. getJumps() lists the bonds that they turn.")
    return jumps._without(pivots.obstacles)


class Pivots:
    """The atoms that each bond of `jumps` turns.

    Each molecule has a root that never moves: a frozen atom, or else its centre. So the side that turns does not
    depend on the positions, and turns about different bonds can be made in any order.
    """

    def __init__(self, jumps: Jumps, particles: Particles) -> None:
        graph, is_frozen = jumps._graph, particles.masses == 0
        is_frozen[particles.virtual_sites] = False
        roots = (next((atom for atom in tree.atoms if is_frozen[atom]), tree.centre) for tree in graph.molecules)
        self._trees, self.labels = [graph.tree(root) for root in roots], [rotor.label for rotor in jumps._rotors]
        tree_of = {atom: tree for tree in self._trees for atom in tree.atoms}
        self._quartets = np.array([_outwards(rotor.atoms, tree_of[rotor.atoms[1]]) for rotor in jumps._rotors])
        self._axes = self._quartets[:, 1:3].tolist()
        self._sides = [_branch(tip, tree_of[tip]) for _, tip in self._axes]
        self._links = np.array([(atom, tree.parents[atom]) for tree in self._trees for atom in tree.atoms])
        self._is_constrained = particles.constrained
        constraints = particles.pairs[np.isin(particles.pairs, list(tree_of)).any(axis=1)]
        found = (_obstacle(*pivot, is_frozen, constraints) for pivot in zip(self._axes, self._sides, strict=True))
        self.obstacles = {bond: obstacle for bond, obstacle in enumerate(found) if obstacle}
        """Why some bonds cannot be turned."""
        self.partners = _partners(self._axes, graph.neighbours)
        """For each bond, those that are so near that it may pay to turn both at once."""

    def obstacles_in_words(self) -> str:
        """Name the bonds that cannot be turned, with the reasons."""
        reasons = dict.fromkeys(self.obstacles.values())
        labels = ([self.labels[bond] for bond, its in self.obstacles.items() if its == one] for one in reasons)
        named = zip(labels, reasons, strict=True)
        return "; and ".join(f"{some_of(some, _NAMED_IN_A_MESSAGE)}, since {reason}" for some, reason in named)

    def check(self) -> None:
        """Raise unless every bond can be turned."""
        if self.obstacles:
            raise ValueError(
                f"jumps cannot turn {self.obstacles_in_words()}. Leave such bonds out with Jumps(..., bonds=), or "
                "create the System with fewer frozen atoms or with constraints=HBonds"
            )

    def torsions(self, whole: Array) -> Array:
        """Return the torsion of each bond, in radians, for positions in which no molecule is split."""
        return torsion_angles(whole, self._quartets)

    def images(self, positions: Array, box: Array) -> Array | float:
        """Return the box vectors by which atoms lie apart from the rest of their molecule, or 0 if none does."""
        links = positions[self._links[:, 0]] - positions[self._links[:, 1]]
        splits = links - nearest_image(links, box)
        if not splits.any():
            return 0.0
        images = np.zeros_like(positions)
        for (atom, parent), split in zip(self._links, splits, strict=True):
            images[atom] = images[parent] + split
        return images

    def turned(self, whole: Array, turns: Turns) -> Array:
        """Return the positions after `turns`."""
        positions = whole.copy()
        for bond, angle in turns:
            self._turn(positions, bond, angle)
        return positions

    def turn_velocities(self, velocities: Array, whole: Array, turns: Iterable[tuple[int, float]]) -> None:
        """Turn the velocities of constrained atoms along, so that they still obey the constraints.

        Those atoms have the quadratic kinetic energy, which a turn does not change. All other velocities are
        independent of the positions, and stay as they are. So no kinetic energy enters the test of a jump.
        """
        positions = whole.copy()
        for bond, angle in turns:
            side = self._sides[bond][self._is_constrained[self._sides[bond]]]
            velocities[side] = velocities[side] @ self._turn(positions, bond, angle)

    def _turn(self, positions: Array, bond: int, angle: float) -> Array:
        """Turn one bond in place, and return the rotation."""
        (base, tip), side = self._axes[bond], self._sides[bond]
        origin = positions[base]
        rotation = _rotation((positions[tip] - origin).tolist(), angle)
        positions[side] = (positions[side] - origin) @ rotation + origin
        return rotation


def _rotation(axis: list[float], angle: float) -> Array:
    """Return Rodrigues' matrix for row vectors. SciPy's is slow to import, and to call for one rotation."""
    length, cos, sin = math.hypot(*axis) or 1, math.cos(angle), math.sin(angle)  # atoms may coincide at a start
    x, y, z, rest = axis[0] / length, axis[1] / length, axis[2] / length, 1 - cos
    return np.array(
        [
            [cos + x * x * rest, x * y * rest + z * sin, x * z * rest - y * sin],
            [x * y * rest - z * sin, cos + y * y * rest, y * z * rest + x * sin],
            [x * z * rest + y * sin, y * z * rest - x * sin, cos + z * z * rest],
        ]
    )


def _outwards(atoms: tuple[int, ...], tree: Tree) -> tuple[int, ...]:
    """Return a torsion's atoms in the order that leads away from the root."""
    return atoms if tree.parents[atoms[2]] == atoms[1] else atoms[::-1]


def _branch(atom: int, tree: Tree) -> Array:
    start = tree.atoms.index(atom)
    return np.array(tree.atoms[start : start + tree.sizes[atom]])


def _obstacle(axis: list[int], side: Array, is_frozen: Array, constraints: Array) -> str | None:
    """A constraint across the bond may keep its length, but it makes the weight of a state depend on the torsion."""
    if is_frozen[side].any():
        return _FROZEN
    spanning = constraints[np.isin(constraints, side).sum(axis=1) == 1]
    return None if np.isin(spanning, axis).all() else _SPANNED


def _partners(axes: list[list[int]], neighbours: list[list[int]]) -> list[list[int]]:
    """Pair the bonds that share an atom, or that one further bond joins."""
    bonds_at: dict[int, set[int]] = {}
    for bond, axis in enumerate(axes):
        for atom in axis:
            bonds_at.setdefault(atom, set()).add(bond)
    near = ({other for end in axis for atom in neighbours[end] for other in bonds_at.get(atom, ())} for axis in axes)
    return [sorted(others - {bond}) for bond, others in enumerate(near)]
