"""The terms that are fitted: each is a bounded function of one distance, angle or torsion.

A torsion θ gets a Fourier series. Any other coordinate q gets a Chebyshev series in u = d/√(1 + d²), where
d = (q − centre)/width. Since |u| < 1, no term can exceed the sum of its coefficients, however far it is from its data.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import openmm
from numpy.polynomial import chebyshev

from .._arguments import Array
from ..molecules.geometry import measure
from .force_field import PAIR_ENERGY, PAIR_PARAMETERS, Atoms

_STRAIGHTEST = 1 - 1e-12  # of the cosines. An angle that is quite straight has no gradient


@dataclass(frozen=True)
class Family:
    """Terms of one form. Each has a row of `atoms`, and takes the row of `coefficients` (kJ/mol) that `sets` names."""

    atoms: Array
    sets: Array
    centres: Array
    widths: Array
    coefficients: Array
    prior: float
    """The size that a coefficient is expected to have, in kJ/mol."""
    is_of_theta: bool = False
    """Whether an angle's coordinate is θ itself. Its cosine costs more, but is smooth where the angle is straight."""
    relatives: Array | None = None
    """A number for each set. The fit expects sets with the same one to have similar coefficients."""

    def coordinates(self, frames: Array, box: Array | None) -> tuple[Array, Array]:
        """Return each term's coordinate in each frame, and its gradient at the term's atoms."""
        q, gradients = measure(frames, self.atoms, box)
        if not self.is_of_theta:
            return q, gradients
        theta = np.arccos(np.clip(q, -_STRAIGHTEST, _STRAIGHTEST))
        return theta, -gradients / np.sin(theta)[..., None, None]

    def basis(self, frames: Array, box: Array | None) -> tuple[Array, Array, Array]:
        """Return the functions and their slopes, as (frames, terms, functions), and the coordinates' gradients."""
        (q, gradients), count = self.coordinates(frames, box), self.coefficients.shape[1]
        if self.atoms.shape[1] == 4:
            orders, is_sine = 1 + np.arange(count) // 2, np.arange(count) % 2
            phases = q[..., None] * orders - is_sine * np.pi / 2
            return np.cos(phases), -orders * np.sin(phases), gradients
        d = (q - self.centres) / self.widths
        u, du = d / np.sqrt(1 + d**2), (1 + d**2) ** -1.5 / self.widths
        slopes = chebyshev.chebvander(u, count - 1) @ chebyshev.chebder(np.eye(count + 1)[:, 1:])
        return chebyshev.chebvander(u, count)[..., 1:], slopes * du[..., None], gradients

    def shared_scale(self) -> tuple[float, float] | None:
        """Return the centre and the width, if all terms have the same."""
        return None if np.ptp(self.centres) or np.ptp(self.widths) else (float(self.centres[0]), float(self.widths[0]))

    def to_force(
        self, atoms: Sequence[int], factor: str, pairs: Array | None = None, offset: float = 0
    ) -> openmm.Force:
        """Return a Force with `factor` times this energy. `atoms` gives each atom's index in its System.

        `pairs` are the coefficients of a classical pair for each term, which is added with no factor. `offset` is a
        constant energy.
        """
        size, count = self.atoms.shape[1], self.coefficients.shape[1]
        values, names = self.coefficients[self.sets], [f"gke_c{k}" for k in range(count)]
        if size == 4:  # cos nθ = Tₙ(cos θ), and sin nθ = sin θ·Tₙ′(cos θ)/n
            cosines, sines = _powers(count // 2), np.polynomial.polynomial.polyder(_powers(count // 2), axis=1)
            values = np.hstack([values[:, ::2] @ cosines[:, 1:], values[:, 1::2] / (1 + np.arange(count // 2)) @ sines])
            energy = f"u*{_horner(names[: count // 2])} + sin(theta)*{_horner(names[count // 2 :])}"
            definitions = "u = cos(theta)"
        else:
            values, energy = values @ _powers(count)[:, 1:], f"u*{_horner(names)}"
            q = "r" if size == 2 else "theta" if self.is_of_theta else "cos(theta)"
            definitions = f"u = d/sqrt(1 + d^2); d = ({q} - gke_centre)*gke_scale"
            if scale := self.shared_scale():  # constants cost less than parameters
                definitions += f"; gke_centre = {scale[0]!r}; gke_scale = {1 / scale[1]!r}"
            else:
                values, names = np.c_[values, self.centres, 1 / self.widths], [*names, "gke_centre", "gke_scale"]
        energy = f"{factor}*({energy} + {offset / len(self.atoms)!r})"
        if pairs is not None:
            energy, names, values = f"{energy} + {PAIR_ENERGY}", [*names, *PAIR_PARAMETERS], np.c_[values, pairs]
        kind = {2: "Bond", 3: "Angle", 4: "Torsion"}[size]
        force = getattr(openmm, f"Custom{kind}Force")(f"{energy}; {definitions}")
        for name in names:
            getattr(force, f"addPer{kind}Parameter")(name)
        for row, parameters in zip(self.atoms, values, strict=True):
            getattr(force, f"add{kind}")(*(atoms[index] for index in row), parameters)
        return force


def merged(families: Iterable[Family]) -> list[Family]:
    """Return families with the same energy, in which the terms of one form on the same atoms are one term."""
    alike = defaultdict(list)
    for index, one in enumerate(families):
        size = one.atoms.shape[1]
        alike[size, one.is_of_theta, size == 4 or one.shared_scale() or str(index)].append(one)
    return [_sum_of(some) if some[1:] else some[0] for some in alike.values()]


def _sum_of(families: list[Family]) -> Family:
    atoms, terms = np.unique(np.vstack([one.atoms for one in families]), axis=0, return_inverse=True)
    first, count = families[0], max(one.coefficients.shape[1] for one in families)
    rows = [np.pad(one.coefficients[one.sets], [(0, 0), (0, count - one.coefficients.shape[1])]) for one in families]
    np.add.at(coefficients := np.zeros((len(atoms), count)), terms.ravel(), np.vstack(rows))
    centres, widths = (np.full(len(atoms), values[0]) for values in (first.centres, first.widths))
    return Family(atoms, np.arange(len(atoms)), centres, widths, coefficients, first.prior, first.is_of_theta)


def fourier_family(torsions: Mapping[Atoms, Array]) -> tuple[Family, float]:
    """Return the family with these coefficients of cos θ, sin θ, cos 2θ and so on, and the constant that it lacks.

    OpenMM's periodic torsions have their minima at 0, and a family's Force leaves out the polynomials' constants.
    """
    values, ones = np.array(list(torsions.values())), np.ones(len(torsions))
    orders = 1 + np.flatnonzero(values.any(axis=0)).max(initial=0) // 2
    cosines, sines = values[:, : 2 * orders : 2], values[:, 1 : 2 * orders : 2]
    family = Family(np.array(list(torsions)), np.arange(len(ones)), 0 * ones, ones, values[:, : 2 * orders], np.inf)
    return family, float(np.hypot(cosines, sines).sum() + (cosines @ _powers(orders)[:, 0]).sum())


def _powers(degree: int) -> Array:
    """Return the coefficients of 1, u, u² and so on, in a row for each Chebyshev polynomial from T₁ on."""
    return np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(1, degree + 1)])


def _horner(names: list[str]) -> str:
    return f"({names[0]} + u*{_horner(names[1:])})" if names[1:] else names[0]
