"""A kinetic energy from the user's formula."""

import itertools
from functools import lru_cache

import numpy as np
import sympy

from .._arguments import Amount
from .._formulas.functions import lower
from .._formulas.parser import parse_formula
from .._formulas.printer import to_openmm
from .base import SingleShape, is_integrable
from .landscape import growth_rate
from .shape import NORM_SQUARED, VECTOR, Shape, Z

_MAX_EXPANDED_SIZE = 150_000
_MAX_TRIGONOMETRIC_TERMS = 4


class Custom(SingleShape):
    """u from a formula in `z` (each component) or in `zx`, `zy`, `zz` (each particle).

    The formula may use numbers, `pi`, + − * / and ^ or `**`, and abs, sqrt, exp, log, sin, cos, atan,
    sinh, cosh and tanh. Case is ignored, and z² is z^2. It must be even, and exp(−u) integrable. Its limits
    are 500 characters, 12 levels of nesting and exponents up to 100.

    Parameters
    ----------
    formula
        u, such as "z^4/4".
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> float(Custom("z^4/4").gradient(2))
    8.0
    >>> Custom("z^2 + z")
    Traceback (most recent call last):
    ValueError: the formula 'z^2 + z' is not even: the Metropolis test needs u(-z) = u(z)
    """

    def __init__(self, formula: str, *, energy_scale: Amount | None = None) -> None:
        expression = parse_formula(formula, {symbol.name: symbol for symbol in (Z, *VECTOR)})
        try:
            shape = _checked_shape(expression)
        except ValueError as error:
            raise ValueError(f"the formula {formula!r} {error}") from None
        super().__init__(shape.formula, shape.dimension, energy_scale, formula=formula)


@lru_cache(maxsize=256)
def _checked_shape(expression: sympy.Expr) -> Shape:
    if expression.has(Z) and expression.has(*VECTOR):
        raise ValueError("mixes z with zx, zy or zz; use z alone, or zx, zy and zz")
    shape = _joint_shape(expression) if expression.has(*VECTOR) else Shape(expression)
    if _expanded_size(shape) > _MAX_EXPANDED_SIZE:
        raise ValueError("is too complex: with its gradient it passes the limit of what OpenMM compiles quickly")
    points = _test_points(shape.dimension)
    if not _agree(shape.value(points), shape.value(-points)):
        raise ValueError("is not even: the Metropolis test needs u(-z) = u(z)")
    shape = _radial_form(shape) or shape
    if np.isnan(shape.landscape.minimum):
        raise ValueError("is undefined (NaN) at some z, which may be 0; it must be a real number everywhere")
    if not np.isfinite(shape.landscape.minimum):
        raise ValueError("has no finite minimum, so exp(-u) is unbounded or not integrable")
    if not is_integrable(_slowest_growth(shape), shape.dimension):
        raise ValueError(
            "grows too slowly: exp(-u) is not integrable, or barely so; in every direction "
            f"u must grow at least like {shape.dimension + 0.5}*log|z|"
        )
    return shape


def _joint_shape(expression: sympy.Expr) -> Shape:
    """Split off a plain zz²/2, so that an unused third axis does not enter the momentum test."""
    planar, third = sympy.expand_mul(expression, deep=False).as_independent(VECTOR[2], as_Add=True)
    if Shape(third.xreplace({VECTOR[2]: Z})).is_quadratic:
        return Shape(planar, 2)
    return Shape(expression, 3)


def _radial_form(shape: Shape) -> Shape | None:
    """Return the same shape as a function of |z|², which runs several times faster, if it is one."""
    if shape.dimension < 3:
        return None
    profile = shape.formula.xreplace(dict(zip(VECTOR, (sympy.sqrt(NORM_SQUARED), 0, 0), strict=True)))
    if not profile.has(NORM_SQUARED) or profile.has(sympy.zoo, sympy.nan):
        return None
    radial, points = Shape(profile, 3), _test_points(3)
    return radial if _agree(radial.value(points), shape.value(points)) else None


def _test_points(dimension: int) -> np.ndarray:
    sizes = np.geomspace(1e-3, 1e3, 4000)[:, None]
    return sizes * np.random.default_rng(0).normal(size=(len(sizes), dimension))


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    return bool(np.allclose(first, second, rtol=1e-10, atol=1e-10, equal_nan=True))


def _expanded_size(shape: Shape) -> int:
    """Estimate the characters of u(z − ∇u(z)), which the momentum update holds with nothing shared."""
    if sympy.count_ops(shape.formula) > 300:
        return _MAX_EXPANDED_SIZE + 1
    uses = to_openmm(shape.lowered).count("z")
    slopes = [to_openmm(lower(shape.formula.diff(variable))) for variable in shape.variables]
    return uses * sum(map(len, slopes))


def _slowest_growth(shape: Shape) -> float:
    """Far out a sine takes every value between any two samples, so try its extremes and zero."""
    waves = sorted(shape.formula.atoms(sympy.sin, sympy.cos), key=str)
    if len(waves) > _MAX_TRIGONOMETRIC_TERMS:
        raise ValueError(f"passes the limit of {_MAX_TRIGONOMETRIC_TERMS} sines and cosines")
    rates = [] if waves else [shape.landscape.growth]
    for values in itertools.product((-1, 0, 1), repeat=len(waves)) if waves else ():
        frozen = shape.formula.xreplace(dict(zip(waves, map(sympy.Integer, values), strict=True)))
        if not frozen.has(sympy.zoo, sympy.nan, sympy.I):
            rates.append(growth_rate(Shape(frozen, shape.dimension).value, shape.dimension))
    return min(rates, default=0.0)
