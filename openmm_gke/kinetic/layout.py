"""Which shape acts on which degree of freedom."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .._arguments import Array
from .shape import QUADRATIC, Shape

_HOT = 5  # kT


@dataclass(frozen=True)
class Modes:
    """A shape on the projections of z onto orthonormal directions, each of shape (particles, 3)."""

    shape: Shape
    directions: Array

    def project(self, z: Array) -> Array:
        return np.einsum("kij,ij->k", self.directions, z)[:, None]

    def expand(self, amplitudes: Array) -> Array:
        return np.einsum("kij,k->ij", self.directions, amplitudes[:, 0])


@dataclass
class Layout:
    """`shapes[shape_indices[i, axis]]` acts on that component. Index 0 is the quadratic energy.

    The methods take and return z of shape (particles, 3), each component in its shape's scale.
    """

    shape_indices: Array
    shapes: list[Shape] = field(default_factory=lambda: [QUADRATIC])
    modes: Modes | None = None

    @classmethod
    def quadratic(cls, n_particles: int) -> "Layout":
        return cls(np.zeros((n_particles, 3), dtype=int))

    def assign(self, shape: Shape, atoms: Array, axes: slice = slice(None)) -> None:
        if shape.is_quadratic:
            return
        if shape not in self.shapes:
            self.shapes.append(shape)
        self.shape_indices[atoms, axes if shape.dimension == 1 else slice(shape.dimension)] = self.shapes.index(shape)

    @property
    def special_shapes(self) -> list[Shape]:
        """Every shape that is not quadratic."""
        return self.shapes[1:] + ([self.modes.shape] if self.modes else [])

    @property
    def n_modes(self) -> int:
        return len(self.modes.directions) if self.modes else 0

    def _parts(self) -> Iterator[tuple[Shape, Array]]:
        for index, shape in enumerate(self.shapes):
            yield shape, self.shape_indices == index

    def energy_scales(self, kT: float) -> Array:
        """Return ε of every component, in kJ/mol."""
        return np.array([shape.energy_scale or kT for shape in self.shapes])[self.shape_indices]

    def value(self, z: Array) -> Array:
        """Return u, with a joint term shared equally among its components."""
        result = np.zeros_like(z)
        for shape, mask in self._parts():
            values = shape.value(z[mask].reshape(-1, shape.dimension))
            result[mask] = np.repeat(values / shape.dimension, shape.dimension)
        if self.modes:
            along = self.modes.project(z)
            result += (self.modes.shape.value(along) - QUADRATIC.value(along)).sum() / z.size
        return result

    def gradient(self, z: Array) -> Array:
        result = np.zeros_like(z)
        for shape, mask in self._parts():
            result[mask] = shape.gradient(z[mask].reshape(-1, shape.dimension)).ravel()
        if self.modes:
            along = self.modes.project(z)
            result += self.modes.expand(self.modes.shape.gradient(along) - along)
        return result

    def sample(self, kT: float, rng: np.random.Generator) -> Array:
        z, quadratic = np.zeros(self.shape_indices.shape), self.shape_indices == 0
        z[quadratic] = QUADRATIC.sample(quadratic.sum(), 1.0, rng).ravel()
        return self.resample(z, kT, rng)

    def resample(self, z: Array, kT: float, rng: np.random.Generator) -> Array:
        """Return z with everything that is not quadratic drawn anew."""
        z = z.copy()
        for shape, mask in itertools.islice(self._parts(), 1, None):
            z[mask] = shape.sample(mask.sum() // shape.dimension, shape.beta(kT), rng).ravel()
        if self.modes:
            along = self.modes.project(z)
            z += self.modes.expand(self.modes.shape.sample(len(along), 1.0, rng) - along)
        return z

    def compare_with_gaussian(self, z: Array, kT: float, atoms: Array) -> tuple[float, bool]:
        """Return the log of how much likelier z is under Maxwell's law than under its own, and if a part is too hot.

        Only what is not quadratic counts, and only on the atoms where `atoms` is true.
        """
        parts = [(shape, z[mask & atoms[:, None]].reshape(-1, shape.dimension)) for shape, mask in self._parts()][1:]
        evidence, is_hot = 0.0, False
        for shape, points in parts + ([(self.modes.shape, self.modes.project(z))] if self.modes else []):
            beta = shape.beta(kT)
            maxwell = np.sum(np.log(beta / (2 * np.pi)) - beta * points**2) / 2
            evidence += maxwell - shape.log_density(points, beta).sum()
            # The largest of n energies in equilibrium is near ln n.
            heights = beta * (shape.value(points) - shape.landscape.minimum)
            is_hot |= bool(np.any(heights > np.log1p(len(points)) + _HOT))
        return float(evidence), is_hot
