"""The paper's equations, as SymPy expressions that every program shares.

Momenta are reduced, y = p/√(m·kT), and W(y) = U/kT. A momentum is a column matrix with one entry
for each component that is tested together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Expr, Matrix

from .._formulas.functions import floor, let, minimum, select, step
from ..kinetic.shape import Shape

Gradient = Callable[[Matrix], Matrix]

MAX_DISPLACEMENT = 100  # nm in one drift
_MAX_ERROR = 1e30  # kT; a larger one may have overflowed in single precision
_SMALLEST_COIN = 1e-30  # a generator can return exactly 0, which must not let an impossible move pass


def named(column: Matrix) -> Matrix:
    """Return `column` with each entry as a sub-definition, which OpenMM evaluates once."""
    return column.applyfunc(let)


def thermal_speed(kT: Expr, mass: Expr) -> Expr:
    """Return √(kT/m), the velocity at which y = 1."""
    return let(sympy.sqrt(let(kT / mass)))


@dataclass(frozen=True)
class ReducedEnergy:
    """W(y) = β·u(y/√β), where β = ε/kT."""

    shape: Shape
    kT: Expr

    @property
    def beta(self) -> Expr:
        """β."""
        return let(self.shape.energy_scale / self.kT) if self.shape.energy_scale else sympy.S.One

    def _z(self, y: Matrix) -> list[Expr]:
        return list(named(y / sympy.sqrt(self.beta)))

    def value(self, y: Matrix) -> Expr:
        """Return W(y)."""
        return let(self.beta * self.shape.energy_expression(self._z(y)))

    def gradient(self, y: Matrix) -> Matrix:
        """Return ∇W(y)."""
        return named(sympy.sqrt(self.beta) * Matrix(self.shape.gradient_expression(self._z(y))))


def kick(velocity: Expr, force: Expr, mass: Expr, time: Expr) -> Expr:
    """The first and last line of the Verlet scheme, for v = p/m."""
    return let(velocity + time * force / mass)


def drift(position: Expr, rate: Expr, time: Expr) -> Expr:
    """The middle line of the Verlet scheme, where `rate` is ∇U(p).

    A NaN or huge displacement becomes 0, since it could crash the force computation. The
    displacement stays an odd function of p, so the map stays reversible and keeps volume.
    """
    displacement = let(time * rate)
    return position + select(step(MAX_DISPLACEMENT - abs(displacement)), displacement, 0)


def ornstein_uhlenbeck(velocity: Expr, noise: Expr, decay: Expr, spread: Expr) -> Expr:
    """The exact fluctuation-dissipation of a quadratic energy: decay = exp(−γt), spread = √(1 − decay²)."""
    return decay * velocity + spread * noise


def hmc_like_proposal(y: Matrix, noise: Matrix, h: Expr, gradient: Gradient) -> tuple[Matrix, Matrix]:
    """The paper's proposal for the fluctuation-dissipation, with h = √(2γt). Returns the new y and R."""
    middle = named(y + h / 2 * noise)
    conjugate = named(noise - h * gradient(middle))
    return named(middle + h / 2 * conjugate), conjugate


def mala_proposal(y: Matrix, noise: Matrix, h: Expr, gradient: Gradient) -> tuple[Matrix, Matrix]:
    """The Euler-Maruyama proposal, as a Verlet step whose energy error is MALA's log ratio."""
    middle = named(noise - h / 2 * gradient(y))
    proposal = named(y + h * middle)
    return proposal, named(middle - h / 2 * gradient(proposal))


PROPOSALS = {"hmc": hmc_like_proposal, "mala": mala_proposal}


def momentum_proposal(method: str, energy: ReducedEnergy, y: Matrix, noise: Matrix, h: Expr) -> tuple[Matrix, Expr]:
    """Return the proposed y, and its change of E = W(y) + R²/2."""
    proposal, conjugate = PROPOSALS[method](y, noise, h, energy.gradient)
    conjugate_change = (conjugate.dot(conjugate) - noise.dot(noise)) / 2
    return proposal, let(energy.value(proposal) - energy.value(y) + conjugate_change)


def is_finite(error: Expr) -> Expr:
    """Return 1 for a usable energy error, and 0 for NaN or an overflow."""
    return step(_MAX_ERROR - abs(error))


def metropolis(error: Expr, coin: Expr) -> Expr:
    """Return 1 with probability min(1, exp(−error)), and 0 for NaN."""
    return let(step(sympy.exp(-error) - coin - _SMALLEST_COIN))


def rejection_probability(error: Expr) -> Expr:
    """Return 1 − min(1, exp(−error)). In OpenMM min(1, NaN) can be 1, so NaN is handled first."""
    return select(is_finite(error), 1 - minimum(1, sympy.exp(-error)), 1)


def coin_from(normal: Expr) -> Expr:
    """Return a uniform number. GPU checkpoints hold the state of `gaussian` but not that of `uniform`."""
    # The fractional part of 2·normal is uniform to within exp(−8π²), and far cheaper than erfc.
    return 2 * normal - floor(2 * normal)
