"""Sorts frames into conformers. A conformer is one well of each slow motion: of each torsion, ring and amine.

Frames that differ only in the numbering of equivalent atoms, or that are mirror images, are one conformer.
"""

import itertools
from collections import Counter
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from ..analysis.wells import Wells
from ..guides.flexibility import Flexibility
from ..molecules.graph import automorphisms, symmetry_classes
from ..molecules.structure import CARBON, HYDROGEN

# Beyond these, some equal conformers get a row each. Their shares are still right.
_MOST_RENUMBERINGS, _MOST_SYMMETRIES = 2000, 128


@dataclass(frozen=True)
class Sorting:
    """The first axis of each array counts the frames."""

    conformers: Array
    """A number for each conformer, from 0 and in no order."""
    wells: Array
    """The well of each motion. Like `angles`, it is seen through the symmetry that makes a conformer's frames alike."""
    angles: Array


class Symmetries:
    """The renumberings of equivalent atoms, each with or without a reflection, that lead to the same isomer."""

    def __init__(self, flexibility: Flexibility) -> None:
        self._flexibility, structure, start = flexibility, flexibility.structure, flexibility.relaxed
        kinds = [element or atom.name for element, atom in zip(structure.elements, structure.atoms, strict=True)]
        skeleton, classes = _skeleton(flexibility), symmetry_classes(kinds, structure.graph.neighbours)
        renumberings = itertools.islice(automorphisms(structure.graph, skeleton, classes), _MOST_RENUMBERINGS)
        orders = ([images.get(atom, atom) for atom in range(len(start))] for images in renumberings)
        self._operations = [
            (order, sign)
            for order, sign in itertools.product(orders, (1, -1))
            if flexibility.are_same_isomer(start, sign * start[order], skeleton)
        ][:_MOST_SYMMETRIES]

    def angles(self, frames: Array) -> Array:
        """Return the angle of each motion, as (symmetries, frames, motions). The first symmetry is the identity."""
        flexibility = self._flexibility
        angles = np.empty((len(self._operations), len(frames), len(flexibility.motions)))
        for row, (order, sign) in zip(angles, self._operations, strict=True):
            images = sign * frames[:, order]
            for place, motion in enumerate(flexibility.motions):
                row[:, place] = motion.angle(flexibility.torsions(images, motion.quartets))
        return angles

    def sort(self, frames: Array) -> Sorting:
        """Find the wells in these frames, and each frame's conformer."""
        angles = self.angles(frames)
        wells = np.empty(angles.shape, dtype=int)
        for place in range(angles.shape[2]):
            wells[..., place] = Wells.of(angles[..., place], copies=len(angles)).labels
        orbits = [[*map(tuple, images)] for images in wells.swapaxes(0, 1).tolist()]
        # The least image names a conformer. On the edge of a well an image may fall into the next, so frames vote.
        votes = Counter((image, min(orbit)) for orbit in orbits for image in set(orbit))
        name_of = dict(pair for pair, _ in reversed(votes.most_common()))
        names = [name_of[orbit[0]] for orbit in orbits]
        seen_as = [orbit.index(name) if name in orbit else 0 for orbit, name in zip(orbits, names, strict=True)]
        numbers = {name: number for number, name in enumerate(sorted(set(names)))}
        conformers = np.array([numbers[name] for name in names])
        return Sorting(conformers, np.array(names, dtype=int), angles[seen_as, np.arange(len(frames))])


def _skeleton(flexibility: Flexibility) -> set[int]:
    """Leave out the atoms whose renumbering changes no conformer: hydrogens on carbon, and the ends of a CF₃."""
    structure, neighbours = flexibility.structure, flexibility.structure.graph.neighbours
    on_carbon = (
        atom for centre, around in enumerate(neighbours) if structure.elements[centre] == CARBON for atom in around
    )
    atoms = set(range(len(neighbours))).difference(atom for atom in on_carbon if structure.elements[atom] == HYDROGEN)
    ends = (
        [atom for atom in atoms.intersection(around) if len(atoms.intersection(neighbours[atom])) == 1]
        for around in neighbours
    )
    threefold = {atom for group in ends if len(group) == 3 and structure.are_alike(group) for atom in group}
    return (atoms - threefold) | {
        atom for motion in flexibility.motions for four in motion.quartets[:1] for atom in four
    }
