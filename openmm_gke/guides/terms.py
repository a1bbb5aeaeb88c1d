"""The terms that are fitted: each is a bounded function of one distance, angle or torsion.

A torsion θ gets a Fourier series. Any other coordinate q gets a Chebyshev series in u = d/√(1 + d²), where
d = (q − centre)/width. Since |u| < 1, no term can exceed the sum of its coefficients, however far it is from its data.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmm
from numpy.polynomial import chebyshev

from .._arguments import Array
from ..molecules.geometry import measure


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

    def basis(self, frames: Array, box: Array | None) -> tuple[Array, Array, Array]:
        """Return the functions and their slopes, as (frames, terms, functions), and the coordinates' gradients."""
        (q, gradients), count = measure(frames, self.atoms, box), self.coefficients.shape[1]
        if self.atoms.shape[1] == 4:
            orders, is_sine = 1 + np.arange(count) // 2, np.arange(count) % 2
            phases = q[..., None] * orders - is_sine * np.pi / 2
            return np.cos(phases), -orders * np.sin(phases), gradients
        d = (q - self.centres) / self.widths
        u, du = d / np.sqrt(1 + d**2), (1 + d**2) ** -1.5 / self.widths
        slopes = chebyshev.chebvander(u, count - 1) @ chebyshev.chebder(np.eye(count + 1)[:, 1:])
        return chebyshev.chebvander(u, count)[..., 1:], slopes * du[..., None], gradients

    def to_force(self, atoms: Sequence[int], factor: str) -> openmm.Force:
        """Return a Force with `factor` times this energy. `atoms` gives each atom's index in its System."""
        size, count = self.atoms.shape[1], self.coefficients.shape[1]
        values, names = self.coefficients[self.sets], [f"gke_c{k}" for k in range(count)]
        if size == 4:  # cos nθ = Tₙ(cos θ), and sin nθ = sin θ·Tₙ′(cos θ)/n
            cosines, sines = _powers(count // 2), np.polynomial.polynomial.polyder(_powers(count // 2), axis=1)
            values = np.hstack([values[:, ::2] @ cosines[:, 1:], values[:, 1::2] / (1 + np.arange(count // 2)) @ sines])
            energy = f"u*{_horner(names[: count // 2])} + sin(theta)*{_horner(names[count // 2 :])}"
            definitions = "u = cos(theta)"
        else:
            values = np.column_stack([values @ _powers(count)[:, 1:], self.centres, 1 / self.widths])
            energy, names = f"u*{_horner(names)}", [*names, "gke_centre", "gke_scale"]
            definitions = f"u = d/sqrt(1 + d^2); d = ({'r' if size == 2 else 'cos(theta)'} - gke_centre)*gke_scale"
        kind = {2: "Bond", 3: "Angle", 4: "Torsion"}[size]
        force = getattr(openmm, f"Custom{kind}Force")(f"{factor}*({energy}); {definitions}")
        for name in names:
            getattr(force, f"addPer{kind}Parameter")(name)
        for row, parameters in zip(self.atoms, values, strict=True):
            getattr(force, f"add{kind}")(*(atoms[index] for index in row), parameters)
        return force


def _powers(degree: int) -> Array:
    """Return the coefficients of 1, u, u² and so on, in a row for each Chebyshev polynomial from T₁ on."""
    return np.array([np.pad(chebyshev.cheb2poly([0] * n + [1]), (0, degree - n)) for n in range(1, degree + 1)])


def _horner(names: list[str]) -> str:
    return f"({names[0]} + u*{_horner(names[1:])})" if names[1:] else names[0]
