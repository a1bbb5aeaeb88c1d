"""The bias that a user accepts, and the longest step within it."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias

from openmm import unit

from ..._arguments import Amount, positive, without_units
from .inference import Findings, margin

Tolerance: TypeAlias = float | Mapping[str, Amount]

_UNITS = {"kJ/mol": unit.kilojoule_per_mole, "nm³": unit.nanometer**3, "nm": unit.nanometer, "rad": unit.radian}


def checked_tolerance(tolerance: Any, units: Mapping[str, str]) -> float | dict[str, float]:
    """Return a share of each spread, or plain amounts by name. `units` has the unit of each quantity."""
    if not isinstance(tolerance, Mapping):
        if unit.is_quantity(tolerance):
            raise ValueError(f"a tolerance with a unit needs a name, as in {{'potential_energy': {tolerance!r}}}")
        return positive("tolerance", tolerance)
    if not tolerance or not tolerance.keys() <= units.keys():
        raise ValueError(f"tolerance must name some of {', '.join(units)}; got {list(tolerance)}")
    return {
        name: positive(
            f"the tolerance of {name}", amount if units[name] else without_units(amount), _UNITS.get(units[name])
        )
        for name, amount in tolerance.items()
    }


def _limits(quantities: list[Findings], tolerance: Tolerance) -> list[tuple[Findings, float]]:
    if isinstance(tolerance, Mapping):
        return [(quantity, tolerance[quantity.name]) for quantity in quantities if quantity.name in tolerance]
    return [(quantity, tolerance * quantity.spread) for quantity in quantities]


def longest_within(quantities: list[Findings], tolerance: Tolerance) -> tuple[float, Findings]:
    """Return the longest step (ps) that is known to be within the tolerance, or 0, and the quantity that limits it."""
    steps = [(quantity.longest_step(limit), quantity) for quantity, limit in _limits(quantities, tolerance)]
    return min(steps, key=lambda pair: pair[0])


def effort_to_pass(quantities: list[Findings], tolerance: Tolerance, step: float) -> float:
    """Return the factor on the budget that would show `step` to be within the tolerance, if the means held."""
    factors = [1.0]
    for quantity, limit in _limits(quantities, tolerance):
        if quantity.longest_step(limit) < step:
            difference = quantity.difference(step)
            room = limit - abs(difference.mean)
            factors.append((margin(difference) / room) ** 2 if difference.converged and room > 0 else math.inf)
    return max(factors)
