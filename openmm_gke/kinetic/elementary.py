"""Kinetic energies with a one-line formula."""

import sympy
from openmm import unit

from .._arguments import Amount, finite, positive
from .._formulas.functions import logcosh, sqrt1pm1
from .._formulas.parser import MAX_EXPONENT
from .base import SingleShape
from .shape import NORM_SQUARED, Z


class Quadratic(SingleShape):
    """u = z²/2: the usual p²/2m, whatever the energy scale.

    Parameters
    ----------
    energy_scale
        In kJ/mol. It is accepted as by the other energies, and changes nothing.

    Examples
    --------
    >>> float(Quadratic().value(3))
    4.5
    """

    def __init__(self, *, energy_scale: Amount | None = None) -> None:
        if energy_scale is not None:
            positive("energy_scale", energy_scale, unit.kilojoule_per_mole)
        super().__init__(Z**2 / 2, 1, None)


class PowerLaw(SingleShape):
    """u = |z|^a / a. Its tails are heavier than Gaussian for a below 2, and lighter above.

    Parameters
    ----------
    exponent
        a, above 1 and at most 100.
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> float(PowerLaw(4).gradient(-2))
    -8.0
    """

    def __init__(self, exponent: float, *, energy_scale: Amount | None = None) -> None:
        a = finite("exponent", exponent)
        if not 1 < a <= MAX_EXPONENT:
            raise ValueError(f"exponent must be above 1 and at most {MAX_EXPONENT}, got {exponent}")
        power = sympy.Integer(int(a)) if a.is_integer() else sympy.Float(a)
        super().__init__(sympy.Abs(Z) ** power / power, 1, energy_scale, exponent=a)


class DoubleWell(SingleShape):
    """u = (z² − 1)²: momenta gather near z = ±1.

    Parameters
    ----------
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> DoubleWell().value([0, 1]).tolist()
    [1.0, 0.0]
    """

    def __init__(self, *, energy_scale: Amount | None = None) -> None:
        super().__init__((Z**2 - 1) ** 2, 1, energy_scale)


class Relativistic(SingleShape):
    """u = c²(√(1 + z²/c²) − 1): no speed passes `c` thermal speeds.

    Parameters
    ----------
    c
        The speed limit, in thermal speeds √(ε/m).
    per_particle
        Take z² as the squared norm of a particle's z, so that the limit is on its speed and not on each component.
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> round(float(Relativistic(c=2).gradient(1000)), 3)
    2.0
    """

    def __init__(self, c: float, per_particle: bool = False, *, energy_scale: Amount | None = None) -> None:
        c = positive("c", c)
        if per_particle not in (True, False):
            raise ValueError(f"per_particle must be True or False, got {per_particle!r}")
        if per_particle:
            super().__init__(c**2 * sqrt1pm1(NORM_SQUARED / c**2), 3, energy_scale, c=c, per_particle=True)
        else:
            super().__init__(c**2 * sqrt1pm1(Z**2 / c**2), 1, energy_scale, c=c)


class LogCosh(SingleShape):
    """u = n·ln cosh(z/√n), the energy of Abreu and Tuckerman's regulated dynamics. Speeds stay below √n.

    Parameters
    ----------
    n
        The square of the speed limit, in thermal speeds √(ε/m).
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> float(LogCosh(4).gradient(1000))
    2.0
    """

    def __init__(self, n: float, *, energy_scale: Amount | None = None) -> None:
        n = positive("n", n)
        super().__init__(n * logcosh(Z / n**0.5), 1, energy_scale, n=n)
