"""One formula u(z), with everything derived from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import sympy

from .._arguments import Array
from .._formulas.functions import lower, numpy_function, select, step
from .landscape import Landscape, survey
from .sampling import EnvelopeSampler

Z = sympy.Symbol("z", real=True)
VECTOR = sympy.symbols("zx zy zz", real=True)
NORM_SQUARED = sympy.Symbol("r2", nonnegative=True)


@dataclass(frozen=True)
class Shape:
    """A dimensionless energy of one component, or jointly of a particle's first 2 or 3 components.

    `formula` is in Z for one dimension, and otherwise in VECTOR or in NORM_SQUARED.
    Arrays of points have the dimension as their last axis.
    """

    formula: sympy.Expr
    dimension: int = 1
    energy_scale: float | None = None

    @property
    def is_quadratic(self) -> bool:
        coefficient, rest = self.formula.as_coeff_Mul()
        return bool(rest == Z**2 and float(coefficient) == 0.5)

    @property
    def is_radial(self) -> bool:
        return bool(self.formula.has(NORM_SQUARED))

    @property
    def variables(self) -> Sequence[sympy.Symbol]:
        return (Z,) if self.dimension == 1 else VECTOR[: self.dimension]

    def beta(self, kT: float) -> float:
        """Return ε/kT: the law of z is exp(−beta·u)."""
        return 1.0 if self.energy_scale is None else self.energy_scale / kT

    @cached_property
    def lowered(self) -> sympy.Expr:
        return lower(self.formula)

    @cached_property
    def derivatives(self) -> tuple[sympy.Expr, ...]:
        """The lowered derivative by each variable of the formula, finite wherever u is."""
        variables = (NORM_SQUARED,) if self.is_radial else self.variables
        on_axes = np.vstack([np.zeros(len(variables)), np.eye(len(variables))]).T
        derivatives = []
        for variable in variables:
            derivative = lower(self.formula.diff(variable))
            values = numpy_function(derivative, variables)(*on_axes)
            if not np.isfinite(values).all():
                derivative = select(step(1e30 - sympy.Abs(derivative, evaluate=False)), derivative, 0)
            elif self.dimension == 1 and values[0] != 0:  # a kink: keep the gradient odd
                derivative = select(Z, derivative, 0)
            derivatives.append(derivative)
        return tuple(derivatives)

    def energy_expression(self, z: Sequence[sympy.Expr]) -> sympy.Expr:
        return self.lowered.xreplace(self._substitution(z))

    def gradient_expression(self, z: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        values = [derivative.xreplace(self._substitution(z)) for derivative in self.derivatives]
        return [2 * values[0] * component for component in z] if self.is_radial else values

    def _substitution(self, z: Sequence[sympy.Expr]) -> dict[sympy.Symbol, sympy.Expr]:
        if self.is_radial:
            return {NORM_SQUARED: sum(component**2 for component in z)}
        return dict(zip(self.variables, z, strict=True))

    def value(self, points: Array) -> Array:
        return _compiled(self)[0](*np.moveaxis(points, -1, 0))

    def gradient(self, points: Array) -> Array:
        return np.stack([part(*np.moveaxis(points, -1, 0)) for part in _compiled(self)[1:]], axis=-1)

    @property
    def landscape(self) -> Landscape:
        return _survey(self)

    def sample(self, count: int, beta: float, rng: np.random.Generator) -> Array:
        """Draw `count` points from exp(−beta·u)."""
        if self.is_quadratic:
            return rng.normal(scale=beta**-0.5, size=(count, 1))
        points = _sampler(self, beta).draw(count, rng)
        if not self.is_radial:
            return points
        directions = rng.normal(size=(count, self.dimension))
        return points * directions / np.linalg.norm(directions, axis=1, keepdims=True)

    def log_density(self, points: Array, beta: float) -> Array:
        """Return the log of the normalized density exp(−beta·u)/Z."""
        # The sampler of a radius runs over both of its signs, and leaves out the area of the unit sphere.
        sphere = np.log(np.pi * (self.dimension - 1)) if self.is_radial else 0
        return -beta * (self.value(points) - self.landscape.minimum) - _sampler(self, beta).log_integral - sphere

    def mean_curvatures(self, beta: float) -> Array:
        """Return ⟨u″⟩ along each axis. Integration by parts makes it β⟨u′²⟩, which also holds at a kink."""
        sampler = _sampler(self, beta)
        if not self.is_radial:
            return beta * sampler.mean(lambda z: self.gradient(z) ** 2)
        squares = sampler.mean(lambda radius: self.gradient(radius * np.eye(self.dimension)[0]) ** 2)
        return np.full(self.dimension, beta * squares.sum() / self.dimension)

    @property
    def is_a_mass(self) -> bool:
        """Whether u is a quadratic form, with any coefficients."""
        energy = self.formula.xreplace(self._substitution(self.variables))
        return bool(energy.is_polynomial(*self.variables) and sympy.total_degree(energy) == 2)

    def along_first_axis(self, points: Array) -> Array:
        """Evaluate u at (r, 0, 0), for `points` of shape (..., 1)."""
        return self.value(points * np.eye(self.dimension)[0])


QUADRATIC = Shape(Z**2 / 2)


# Equal shapes share these, and a Shape stays a plain value that can be pickled.
@lru_cache(maxsize=256)
def _compiled(shape: Shape) -> list[Callable[..., Array]]:
    z = shape.variables
    return [numpy_function(part, z) for part in (shape.energy_expression(z), *shape.gradient_expression(z))]


@lru_cache(maxsize=256)
def _survey(shape: Shape) -> Landscape:
    if shape.is_radial:
        return survey(shape.along_first_axis, 1)
    return survey(shape.value, shape.dimension)


@lru_cache(maxsize=32)
def _sampler(shape: Shape, beta: float) -> EnvelopeSampler:
    lowest = shape.landscape.minimum
    if not shape.is_radial:
        return EnvelopeSampler(lambda z: -beta * (shape.value(z) - lowest), shape.dimension)

    def log_density_of_radius(radius: Array) -> Array:
        surface = (shape.dimension - 1) * np.log(np.maximum(np.abs(radius[..., 0]), 1e-300))
        return surface - beta * (shape.along_first_axis(radius) - lowest)

    return EnvelopeSampler(log_density_of_radius, 1)
