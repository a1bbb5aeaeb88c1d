"""Makes molecules whole where a periodic box has split them, and checks that their bonds fit the frames."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.spatial import KDTree

from ..._arguments import Array
from ..._on_demand import mdtraj
from ...analysis import Observable, rmsd
from ...analysis.observables import Labelled

# All in nm. Other elements are too often a reader's wrong guess from a name or a mass.
_COVALENT_RADII = {"H": 0.031, "C": 0.076, "N": 0.071, "O": 0.066, "S": 0.105, "P": 0.107}
_SLACK = 0.045  # beyond the sum of the radii: less than any angle or hydrogen bond adds
_WITHIN_A_RESIDUE = 0.25  # atoms so close are taken to be bonded, since many files list no bonds for a ligand
_LONGEST_BOND = 0.8  # which allows for coarse-grained beads
_CONTACTS = (0.5, 1, 2)
_ACROSS_THE_BOX, _GUESSED = 10, 100  # are added to a link's length, so that such ones are used last


class Links:
    """Pairs of atoms that belong to the same periodic image. Each atom is placed beside the one that it hangs on."""

    def __init__(self, n_atoms: int, pairs: Array, costs: Array) -> None:
        """Of several paths between two atoms, the one with the lowest `costs` is kept."""
        pairs, first = np.unique(np.sort(pairs, axis=1), axis=0, return_index=True)
        tree = csgraph.minimum_spanning_tree(_graph(n_atoms, pairs, 1 + costs[first])).tocoo()
        self.n_pieces, self.piece = csgraph.connected_components(tree)
        # One more node holds the first atom of each piece, so that a single search visits all.
        roots = np.unique(self.piece, return_index=True)[1]
        edges = np.vstack([np.transpose([tree.row, tree.col]), np.transpose([np.full_like(roots, n_atoms), roots])])
        order, parents = csgraph.breadth_first_order(_graph(n_atoms + 1, edges, np.ones(len(edges))), n_atoms, False)
        order = order[1 + len(roots) :]
        self.pairs = np.ascontiguousarray(np.transpose([parents[order], order]), dtype=np.int32)

    def join(self, frames: mdtraj.Trajectory) -> mdtraj.Trajectory:
        """Move the atoms of `frames` by whole box vectors, in place."""
        if len(self.pairs) and frames.unitcell_lengths is not None:
            # mdtraj needs single precision here, which only these setters ensure.
            frames.unitcell_lengths, frames.unitcell_angles = frames.unitcell_lengths, frames.unitcell_angles
            frames.make_molecules_whole(inplace=True, sorted_bonds=self.pairs)
        return frames

    def are_split(self, frames: mdtraj.Trajectory) -> bool:
        """Return whether any pair lies on opposite sides of the box."""
        return bool(_crosses(frames, self.pairs).any())


def _graph(size: int, pairs: Array, weights: Array) -> sparse.csr_array:
    return sparse.csr_array((weights, tuple(pairs.T.astype(np.int32))), (size, size))


def bonds_of(topology: mdtraj.Topology) -> Array:
    return np.array([(first.index, second.index) for first, second in topology.bonds], dtype=int).reshape(-1, 2)


def links_of_molecules(frames: mdtraj.Trajectory, across_residues: bool) -> Links:
    """Return the topology's bonds, and those that the distances in `frames` suggest.

    A topology may bond the ends of two chains, or of a gap. Such a bond is left out, unless those ends are close.
    """
    topology, bonds = frames.topology, bonds_of(frames.topology)
    bonds = bonds[_lengths(frames, bonds) < _LONGEST_BOND]
    near, residues = _pairs_within(frames, _WITHIN_A_RESIDUE), _residues(topology)
    lengths = _lengths(frames[0], near)
    is_bond = (np.diff(residues[near])[:, 0] == 0) | (across_residues & (lengths < _longest(topology, near)))
    near, costs = near[is_bond], _GUESSED + lengths[is_bond] + _ACROSS_THE_BOX * _crosses(frames[0], near[is_bond])[0]
    return Links(frames.n_atoms, np.vstack([bonds, near]), np.concatenate([np.zeros(len(bonds)), costs]))


def with_guessed_bonds(frame: mdtraj.Trajectory) -> mdtraj.Trajectory:
    """Return `frame`, or a copy with bonds for each residue that has none, as a ligand in a gro file."""
    topology, residues = frame.topology, _residues(frame.topology)
    is_bare = np.bincount(residues) > 3  # a smaller one has no torsion
    is_bare[residues[bonds_of(topology)]] = False
    if not (is_bare.any() and _has_atoms(frame)):
        return frame
    near = _pairs_within(frame, _WITHIN_A_RESIDUE)
    near = near[is_bare[residues[near[:, 0]]] & (np.diff(residues[near])[:, 0] == 0)]
    bonded = frame[0]
    for first, second in near[_lengths(frame, near) < _longest(topology, near)].tolist():
        bonded.topology.add_bond(bonded.topology.atom(first), bonded.topology.atom(second))
    return bonded


def stretched_bonds(frames: mdtraj.Trajectory) -> list[str]:
    """Describe each bond within a residue that is too long, from the longest on.

    It must be so in the first of `frames`, since a reaction may break it later, and in most of them.
    """
    topology, bonds = frames.topology, bonds_of(frames.topology)
    bonds = bonds[np.diff(_residues(topology)[bonds])[:, 0] == 0]
    lengths = np.minimum(_lengths(frames, bonds), _lengths(frames[0], bonds))
    stretched = np.flatnonzero(lengths > _longest(topology, bonds))
    if not (stretched.size and _has_atoms(frames)):
        return []
    return [
        f"atoms {i} ({topology.atom(i)}) and {j} ({topology.atom(j)}) are bonded, but {length:.2g} nm apart"
        for length, (i, j) in sorted(zip(lengths[stretched], bonds[stretched].tolist(), strict=True), reverse=True)
    ]


def gathered_rmsd(reference: mdtraj.Trajectory, links: Links, atoms: tuple[int, ...]) -> Observable:
    """Return an RMSD for which the molecules among `atoms` stay beside those that they touch in `reference`."""
    pairs, costs, gathered = links.pairs, np.zeros(len(links.pairs)), links
    chosen, indices = reference.atom_slice(atoms), np.array(sorted(atoms))
    for distance in _CONTACTS:
        if len(set(gathered.piece[indices])) == 1:
            break
        near = _pairs_within(chosen, distance)
        near = near[np.diff(gathered.piece[indices[near]])[:, 0] != 0]
        costs = np.concatenate([costs, _GUESSED + _lengths(chosen, near) + _ACROSS_THE_BOX * _crosses(chosen, near)[0]])
        gathered = Links(reference.n_atoms, pairs := np.vstack([pairs, indices[near]]), costs)
    plain = rmsd(gathered.join(reference[:]), atoms)
    return plain if gathered is links else Labelled(lambda frames: plain(gathered.join(_copy(frames))), "nm")


def _copy(frames: mdtraj.Trajectory) -> mdtraj.Trajectory:
    """Slicing would copy the topology too, which takes far longer."""
    return type(frames)(frames.xyz.copy(), frames.topology, None, frames.unitcell_lengths, frames.unitcell_angles)


def _has_atoms(frames: mdtraj.Trajectory) -> bool:
    """Return whether the particles are atoms and not beads, whose names may pass for those of elements."""
    if any({first.element.symbol, second.element.symbol} == {"C", "H"} for first, second in frames.topology.bonds):
        return True
    return len(np.unique(_pairs_within(frames, 2 * _COVALENT_RADII["C"] + _SLACK))) > frames.n_atoms / 2


def _residues(topology: mdtraj.Topology) -> Array:
    return np.array([atom.residue.index for atom in topology.atoms])


def _longest(topology: mdtraj.Topology, pairs: Array) -> Array:
    """Return the greatest length of a bond between each pair, or NaN. Amber bonds the two hydrogens of a water."""
    radii = np.array([_COVALENT_RADII.get(atom.element.symbol, np.nan) for atom in topology.atoms])[pairs]
    return np.where(radii.max(axis=1) > _COVALENT_RADII["H"], radii.sum(axis=1) + _SLACK, np.nan)


def _distances(frames: mdtraj.Trajectory, pairs: Array, periodic: bool = True) -> Array:
    return mdtraj.compute_distances(frames, pairs, periodic) if len(pairs) else np.empty((len(frames), 0))


def _lengths(frames: mdtraj.Trajectory, pairs: Array) -> Array:
    return np.median(_distances(frames, pairs), axis=0)


def _crosses(frames: mdtraj.Trajectory, pairs: Array) -> Array:
    return _distances(frames, pairs, periodic=False) > _distances(frames, pairs) + 1e-3


def _pairs_within(frames: mdtraj.Trajectory, distance: float) -> Array:
    """Return the pairs that are so close in the first frame, also across the box."""
    positions, atoms = frames.xyz[0].astype(float), np.arange(frames.n_atoms)
    if frames.unitcell_vectors is not None:
        box = frames.unitcell_vectors[0].astype(float)
        inverse, shifts = np.linalg.inv(box), np.array(list(itertools.product((0, 1, -1), repeat=3)))
        fractions, margins = positions @ inverse % 1, distance * np.linalg.norm(inverse, axis=0)
        near = [np.flatnonzero((np.abs(fractions + shift - 0.5) <= 0.5 + margins).all(axis=1)) for shift in shifts]
        positions = np.vstack([fractions[some] + shift for some, shift in zip(near, shifts, strict=True)]) @ box
        atoms = np.concatenate(near)
    pairs = KDTree(positions).query_pairs(distance, output_type="ndarray")
    pairs = atoms[pairs[pairs[:, 0] < frames.n_atoms]]  # the first is no image
    return pairs[pairs[:, 0] < pairs[:, 1]]
