"""The adaptively restrained energies of the paper's section 4.1: slow momenta do not move."""

import sympy

from .._arguments import Amount, non_negative, one_of, positive
from .base import SingleShape
from .shape import NORM_SQUARED, Z

_T = sympy.Symbol("t", real=True)
_SMOOTH_STEP = 10 * _T**3 - 15 * _T**4 + 6 * _T**5


class AdaptivelyRestrained(SingleShape):
    """The paper's U_new: constant for |z| ≤ v_min, z²/2 for |z| ≥ v_max, and a spline of u′ between.

    With a = v_min, b = v_max and t = (|z| − a)/(b − a), `spline` is "linear", |u′| = b·t, or
    "quintic", |u′| = b(10t³ − 15t⁴ + 6t⁵) − (b − a)(4t³ − 7t⁴ + 3t⁵), which makes u three times
    differentiable.

    Parameters
    ----------
    v_min, v_max
        Where the spline starts and ends, in units of z.
    spline
        "linear" or "quintic".
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> AdaptivelyRestrained(1, 2).gradient([0.5, 1.5, 3]).tolist()
    [0.0, 1.0, 3.0]
    """

    def __init__(
        self, v_min: float, v_max: float, spline: str = "linear", *, energy_scale: Amount | None = None
    ) -> None:
        a, b = _interval("v_min", v_min, "v_max", v_max)
        slopes = {"linear": b * _T, "quintic": b * _SMOOTH_STEP - (b - a) * (4 * _T**3 - 7 * _T**4 + 3 * _T**5)}
        rise = (b - a) * sympy.Poly(slopes[one_of("spline", spline, slopes)], _T).integrate().as_expr()
        plateau = b**2 / 2 - rise.subs(_T, 1)
        speed = sympy.Abs(Z)
        formula = sympy.Piecewise(
            (plateau, speed <= a), (plateau + rise.subs(_T, (speed - a) / (b - a)), speed <= b), (Z**2 / 2, True)
        )
        super().__init__(formula, 1, energy_scale, v_min=a, v_max=b, spline=spline)


class OriginalRestrained(SingleShape):
    """The paper's U_org, of a particle's K = |z|²/2: 0 for K ≤ e_min, K for K ≥ e_max.

    Between them u = K(10η³ − 15η⁴ + 6η⁵), with η = (K − e_min)/(e_max − e_min).

    Parameters
    ----------
    e_min, e_max
        Where the switch starts and ends, in units of ε.
    energy_scale
        The ε of U = ε·Σ u(z), in kJ/mol. The default is kT.

    Examples
    --------
    >>> OriginalRestrained(0.5, 2).value([[0.5, 0.5, 0.5], [2, 2, 2]]).tolist()
    [0.0, 6.0]
    """

    def __init__(self, e_min: float, e_max: float, *, energy_scale: Amount | None = None) -> None:
        low, high = _interval("e_min", e_min, "e_max", e_max)
        standard = NORM_SQUARED / 2
        switch = _SMOOTH_STEP.subs(_T, (standard - low) / (high - low))
        formula = sympy.Piecewise((0, standard <= low), (standard * switch, standard <= high), (standard, True))
        super().__init__(formula, 3, energy_scale, e_min=low, e_max=high)


def _interval(low_name: str, low: float, high_name: str, high: float) -> tuple[float, float]:
    low, high = non_negative(low_name, low), positive(high_name, high)
    if low >= high:
        raise ValueError(f"{low_name} must be below {high_name}, got {low} and {high}")
    return low, high
