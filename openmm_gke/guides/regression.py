"""Ridge regression of the terms' coefficients on energies and forces."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse

from .._arguments import Array
from .terms import Family

# The errors that count alike, in kJ/mol and kJ/mol/nm. The test sees energies only, but forces are far more numerous.
_ENERGY_ERROR, _FORCE_ERROR = 0.6, 100.0
_OWN_SHARE = 0.12  # of a coefficient's expected size, by which it differs from those of its relatives
_OUTLIER = 4  # times the usual miss: from here on a frame loses weight, since a solver may have gone astray
_HARMLESS_ENERGY, HARMLESS_FORCE = 10, 200  # as from a conformer that is new to the fit. The second is for a component
_SPREAD_PER_MEDIAN = 1.4826  # of a Gaussian
_NUMBERS_AT_ONCE = 4_000_000  # bounds the memory for the slopes of a chunk of frames


class Regression:
    """Adds up the normal equations, so that frames can come in rounds. The energy has a free constant."""

    def __init__(self, families: Sequence[Family], box: Array | None) -> None:
        self._families, self._box = families, box
        sizes = [family.coefficients.size for family in families]
        self._starts = np.cumsum([0, *sizes])
        self._matrix, self._vector = linalg.block_diag(*map(_penalties, families)), np.zeros(sum(sizes))
        self._rows: list[Array] = []  # for each frame: its weight, its energy, and the energy of each function

    def add(self, frames: Array, energies: Array, forces: Array, weights: Array) -> None:
        """Add frames with the energies and forces that the terms should give there."""
        functions = sum(len(family.atoms) * family.coefficients.shape[1] for family in self._families)
        for chunk in np.array_split(np.arange(len(frames)), 1 + len(frames) * functions // _NUMBERS_AT_ONCE):
            bases = [family.basis(frames[chunk], self._box) for family in self._families]
            sums = [_by_set(values, family.sets) for family, (values, _, _) in zip(self._families, bases, strict=True)]
            self._rows.append(np.column_stack([weights[chunk], energies[chunk], *sums]))
            for atom in range(frames.shape[1]):
                self._add_forces(atom, bases, forces[chunk, atom], np.sqrt(weights[chunk]) / _FORCE_ERROR)

    def _add_forces(self, atom: int, bases: list[tuple[Array, Array, Array]], forces: Array, scale: Array) -> None:
        """Add the equations for one atom. Few terms act on it, so its block of the matrix is small."""
        blocks, columns = [], []
        for family, start, (_, slopes, gradients) in zip(self._families, self._starts, bases, strict=False):
            terms, places = np.nonzero(family.atoms == atom)
            if len(terms):
                used, sets, count = *np.unique(family.sets[terms], return_inverse=True), slopes.shape[2]
                pulls = np.einsum("f,ftk,fta->fatk", -scale, slopes[:, terms], gradients[:, terms, places])
                blocks.append(_by_set(pulls.reshape(-1, len(terms), count), sets))
                columns.append((start + count * used[:, None] + np.arange(count)).ravel())
        block, indices = np.hstack(blocks), np.concatenate(columns)
        self._matrix[np.ix_(indices, indices)] += block.T @ block
        self._vector[indices] += block.T @ (scale[:, None] * forces).ravel()

    def solve(self) -> list[Family]:
        """Return the families with the coefficients that fit all frames so far.

        The energies are weighed anew by what is left of their misses. A frame that came with a large miss may have
        been the first of a conformer, and no outlier.
        """
        weights, energies, design = np.hsplit(np.vstack(self._rows), [1, 2])
        misses = energies[:, 0] - design @ self._solution(weights, energies, design)
        solution = self._solution(weights_for(misses - np.median(misses))[:, None], energies, design)
        parts = zip(self._families, np.split(solution, self._starts[1:-1]), strict=True)
        return [replace(family, coefficients=part.reshape(family.coefficients.shape)) for family, part in parts]

    def _solution(self, weights: Array, *columns: Array) -> Array:
        scale = np.sqrt(weights) / _ENERGY_ERROR
        energies, design = (scale * (one - np.average(one, axis=0, weights=weights[:, 0])) for one in columns)
        matrix = design.T @ design + self._matrix
        return linalg.cho_solve(linalg.cho_factor(matrix, overwrite_a=True), design.T @ energies[:, 0] + self._vector)


def _penalties(family: Family) -> Array:
    """Return the inverse of the coefficients' expected covariance. Relatives share most of their variance."""
    sets, functions = family.coefficients.shape
    relatives = np.arange(sets) if family.relatives is None else family.relatives
    correlation = (relatives[:, None] == relatives) + _OWN_SHARE**2 * np.eye(sets)
    return np.kron(np.linalg.inv(correlation), np.eye(functions)) / family.prior**2


def weights_for(misses: Array, harmless: float = _HARMLESS_ENERGY) -> Array:
    """Return a weight for each frame. It is 1, unless the frame's miss is far larger than usual, and not `harmless`."""
    sizes = np.abs(misses)
    limit = max(harmless, _OUTLIER * _SPREAD_PER_MEDIAN * float(np.median(sizes)))
    return np.divide(limit, sizes, out=np.ones_like(sizes), where=sizes > limit) ** 2


def _by_set(values: Array, sets: Array) -> Array:
    """Add up the terms that share coefficients: from (rows, terms, functions) to (rows, sets × functions)."""
    adding = sparse.csr_array((np.ones(len(sets)), (sets, np.arange(len(sets)))))
    sums = adding @ values.swapaxes(0, 1).reshape(len(sets), -1)
    return sums.reshape(len(sums), len(values), -1).swapaxes(0, 1).reshape(len(values), -1)
