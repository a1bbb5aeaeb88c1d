"""The slow motions that the frames of a fit must cover, and the stereochemistry that they must keep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from openmm import app

from .._arguments import Array
from ..molecules.double_bonds import is_amide, is_double
from ..molecules.geometry import measure, torsion_angles, wrapped
from ..molecules.graph import ordered
from ..molecules.rings import Ring, rings_of
from ..molecules.structure import HYDROGEN, NITROGEN, Structure
from ..molecules.torsions import Hindrance, Torsion, torsions_of
from .dynamics import relaxed_positions
from .elements import UNKNOWN, elements_of
from .force_field import Atoms
from .region import Region

_PYRAMIDAL = 0.35  # the volume that an atom's three bonds span, as unit vectors. It is 0.77 in methane
_PUCKERED = math.radians(18)  # a ring is flat if no torsion is larger
_OVER_AN_AMIDES_BARRIER = np.radians([60, 140])  # turns of a restraint, behind which the torsion lags
_MAY_BE_DOUBLE = 0.137  # nm: a shorter bond between atoms of unknown elements
_SHORTEST_TURN = math.radians(70)
_KEPT = {Hindrance.DOUBLE: "isomer of the double bond", Hindrance.BIARYL: "mirror form of the crowded biaryl"}


@dataclass(frozen=True, eq=False)
class Motion:
    """A slow motion, which restraints on the torsions of `quartets` can drive. This one reverses their signs."""

    name: str
    quartets: list[Atoms]

    SHARES_OF_THE_BARRIERS: ClassVar[int] = 1

    def angle(self, torsions: Array) -> Array:
        """Return the one angle that tells its wells apart. The last axis of `torsions` follows `quartets`."""
        return torsions[..., 0]

    def range(self, torsions: Array) -> Array:
        """Return angles that a molecule with these `torsions` should be seen at."""
        return self.angle(np.array([torsions, -torsions]))

    def to_a_well(self, torsions: Array, rng: np.random.Generator) -> dict[int, float]:
        """Return changes of some `torsions`, by their places, that lead to another well."""
        return dict(enumerate(wrapped(-2 * torsions).tolist()))

    def to_a_barrier(self, torsions: Array, rng: np.random.Generator) -> dict[int, float]:
        """Return a change of one torsion that ends anywhere on the way to another well."""
        place = int(rng.integers(len(torsions)))
        return {place: rng.random() * float(wrapped(-2 * torsions[place]))}


@dataclass(frozen=True, eq=False)
class RingFlip(Motion):
    """That of a puckered ring."""

    ring: Ring

    def angle(self, torsions: Array) -> Array:
        return self.ring.pucker(torsions)


@dataclass(frozen=True, eq=False)
class Rotation(Motion):
    """That about a bond. `quartets` are all of its torsions, since a user may restrain any of them."""

    is_amide: bool

    def range(self, torsions: Array) -> Array:
        return np.linspace(-np.pi, np.pi, 36, endpoint=False) + np.pi / 36

    def to_a_well(self, torsions: Array, rng: np.random.Generator) -> dict[int, float]:
        turn = np.pi if self.is_amide else rng.uniform(_SHORTEST_TURN, np.pi)
        return dict.fromkeys(range(len(torsions)), turn * rng.choice([-1, 1]))

    def to_a_barrier(self, torsions: Array, rng: np.random.Generator) -> dict[int, float]:
        return {int(rng.integers(len(torsions))): rng.uniform(-np.pi, np.pi)}


class TertiaryAmide(Rotation):
    """Both of its isomers matter, and so its barrier is often sampled. Its nitrogen bends there, unlike in any well."""

    SHARES_OF_THE_BARRIERS = 4

    def to_a_barrier(self, torsions: Array, rng: np.random.Generator) -> dict[int, float]:
        return {int(rng.integers(len(torsions))): rng.uniform(*_OVER_AN_AMIDES_BARRIER) * rng.choice([-1, 1])}


class Flexibility:
    """What `region` can do. That is judged at a minimum of its classical terms, where no vibration hides it."""

    def __init__(self, region: Region) -> None:
        relaxed = relaxed_positions(region)
        self._region, self.relaxed, self._elements = region, relaxed, elements_of(region.molecule)
        self.structure = structure = Structure(_topology(region, self._elements), relaxed, region.box)
        small_rings, in_large_rings = rings_of(structure)
        torsions = {one: self._hindrance(one, one.bond in in_large_rings) for one in torsions_of(structure)}
        kept = {torsion: _KEPT[hindrance] for torsion, hindrance in torsions.items() if hindrance in _KEPT}
        pyramids = [corner for corner in region.molecule.corners() if self._volume(corner) > _PYRAMIDAL]
        amines = [corner for corner in pyramids if self._can_invert(corner[2])]
        self.amines = [corner[2] for corner in amines]
        self.motions: list[Motion] = [
            *(self._rotation(torsion) for torsion, hindrance in torsions.items() if not hindrance),
            *self._ring_flips(small_rings),
            *(Motion(f"the amine at atom {region.atoms[corner[2]]}", [corner]) for corner in amines),
        ]
        self._flat = [torsion.atoms for torsion in kept if torsions[torsion] == Hindrance.DOUBLE]
        self._handed = [torsion.atoms for torsion in kept if torsion.atoms not in self._flat]
        self._other_isomers = {one.atoms: f"the other {what} {self._named(one.bond)}" for one, what in kept.items()}
        self._handed += [corner for corner in pyramids if structure.elements[corner[2]] != NITROGEN]
        self._handed += [corner for corner in pyramids if self._is_rigid_nitrogen(corner[2])]

    def torsions(self, frames: Array, quartets: list[Atoms]) -> Array:
        """Return those of `quartets` in each frame."""
        atoms, box = np.array(quartets, dtype=int).reshape(-1, 4), self._region.box
        return torsion_angles(frames, atoms) if box is None else measure(frames, atoms, box)[0]

    def are_same_isomer(self, first: Array, second: Array, among: set[int] | None = None) -> bool:
        """Return whether two frames agree in each stereocentre and double bond, or in those `among` some atoms."""
        agrees = np.equal(*self._sides(np.array([first, second])))
        return bool((agrees if among is None else agrees[[*map(among.issuperset, self._flat + self._handed)]]).all())

    def isomers_missing_from(self, frames: Array) -> list[str]:
        """Name those that no motion leads to, apart from the stereocentres'. A user's structures may hold them."""
        sides = self._sides(np.concatenate([self.relaxed[None], frames]))
        is_missing = dict(zip([*self._flat, *self._handed], (sides == sides[0]).all(axis=0), strict=True))
        return [name for quartet, name in self._other_isomers.items() if is_missing[quartet]]

    def _sides(self, frames: Array) -> Array:
        return np.hstack([np.cos(self.torsions(frames, self._flat)), np.sin(self.torsions(frames, self._handed))]) > 0

    def _hindrance(self, torsion: Torsion, is_in_a_large_ring: bool) -> Hindrance | None:
        if is_in_a_large_ring:
            return Hindrance.DOUBLE if is_double(self.structure, *torsion.bond) else None
        is_unclear = not torsion.hindrance and UNKNOWN in (self._elements[atom] for atom in torsion.bond)
        may_be_double = is_unclear and self.structure.measure(torsion.bond) < _MAY_BE_DOUBLE
        return Hindrance.DOUBLE if may_be_double else torsion.hindrance

    def _volume(self, corner: Atoms) -> float:
        first, second, centre, third = corner
        cosines = [
            self.structure.measure((a, centre, b)) for a, b in ((first, second), (first, third), (second, third))
        ]
        return math.sqrt(max(0, 1 + 2 * math.prod(cosines) - sum(cosine**2 for cosine in cosines)))

    def _is_rigid_nitrogen(self, atom: int) -> bool:
        """Whether it is a nitrogen with four bonds, or in a ring of three."""
        graph = self.structure.graph
        in_rings = [other for other in graph.neighbours[atom] if ordered(atom, other) in graph.ring_bonds]
        is_strained = any(len(graph.smallest_ring(atom, other)) == 3 for other in in_rings)
        return self._elements[atom] == NITROGEN and (self.structure.degree(atom) > 3 or is_strained)

    def _can_invert(self, atom: int) -> bool:
        is_in_amide = any(is_amide(self.structure, atom, other) for other in self.structure.graph.neighbours[atom])
        return self._elements[atom] == NITROGEN and not (is_in_amide or self._is_rigid_nitrogen(atom))

    def _rotation(self, torsion: Torsion) -> Rotation:
        _, b, c, _ = torsion.atoms
        graph, amide = self.structure.graph, is_amide(self.structure, b, c)
        others = ((a, b, c, d) for a in graph.others(b, c) for d in graph.others(c, b))
        quartets = list(dict.fromkeys([torsion.atoms, *others]))
        nitrogen = b if self._elements[b] == NITROGEN else c
        is_tertiary = all(self._elements[atom] != HYDROGEN for atom in graph.neighbours[nitrogen])
        kind = TertiaryAmide if amide and is_tertiary else Rotation
        return kind(f"the {'amide' if amide else 'torsion'} {self._named(torsion.atoms)}", quartets, amide)

    def _ring_flips(self, rings: list[Ring]) -> Iterator[RingFlip]:
        for ring in rings:
            if np.abs(self.torsions(self.relaxed[None], ring.quartets)).max() > _PUCKERED:
                yield RingFlip(f"the ring {self._named(ring.atoms)}", ring.quartets, ring)

    def _named(self, atoms: Atoms) -> str:
        return "-".join(str(self._region.atoms[atom]) for atom in atoms)


def _topology(region: Region, elements: list[int]) -> app.Topology:
    topology = app.Topology()
    residue = topology.addResidue("", topology.addChain())
    known = (app.Element.getByAtomicNumber(number) if number else None for number in elements)
    atoms = [topology.addAtom(str(kind), one, residue) for kind, one in zip(region.molecule.kinds, known, strict=True)]
    for i, j in np.argwhere(np.triu(region.molecule.is_bonded)):
        topology.addBond(atoms[i], atoms[j])
    return topology
