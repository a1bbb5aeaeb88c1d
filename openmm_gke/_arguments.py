"""Checks on users' arguments. Every error names the argument."""

import functools
import math
import numbers
from collections.abc import Callable, Collection
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from openmm import unit

Array: TypeAlias = NDArray[Any]
Amount: TypeAlias = float | unit.Quantity
"""A Quantity, or a plain number in OpenMM's units."""

BOLTZMANN: float = unit.MOLAR_GAS_CONSTANT_R.value_in_unit(unit.kilojoule_per_mole / unit.kelvin)


Function = TypeVar("Function", bound=Callable[..., Any])


def also_named(**names: str) -> Callable[[Function], Function]:
    """Let a function take each of these keywords, which are OpenMM's, for the argument that it names."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def renaming(*arguments: Any, **keywords: Any) -> Any:
            ours = {names[name]: keywords.pop(name) for name in names.keys() & keywords.keys()}
            return function(*arguments, **keywords, **ours)

        return cast(Function, renaming)

    return decorate


def _scalar(value: Any) -> Any:
    return value.item() if isinstance(value, np.ndarray) and value.ndim == 0 else value


def without_units(values: Any) -> Any:
    """Convert every Quantity, also inside lists, to plain numbers in OpenMM's units."""
    if unit.is_quantity(values):
        return values.value_in_unit_system(unit.md_unit_system)
    if isinstance(values, list | tuple) and len(values) and not isinstance(values[0], numbers.Real):
        return [without_units(value) for value in values]
    return values


def as_array(values: Any) -> Array:
    return np.array(without_units(values), dtype=float)


def finite(name: str, value: Amount, in_unit: unit.Unit | None = None) -> float:
    """Return `value` as a finite number in `in_unit`."""
    if unit.is_quantity(value):
        quantity: unit.Quantity = value
        if in_unit is None or not quantity.unit.is_compatible(in_unit):
            wanted = "be a plain number" if in_unit is None else f"have units of {in_unit}"
            raise ValueError(f"{name} must {wanted}, got {value}")
        value = quantity.value_in_unit(in_unit)
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    return float(value)


def positive(name: str, value: Amount, in_unit: unit.Unit | None = None) -> float:
    number = finite(name, value, in_unit)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def non_negative(name: str, value: Amount, in_unit: unit.Unit | None = None) -> float:
    number = finite(name, value, in_unit)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return number


def integer(name: str, value: int, minimum: int = 1, maximum: float = math.inf) -> int:
    """Return `value` as an int. Like OpenMM, this takes a whole float, such as a time divided by the step size."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0 or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    if cast(float, value) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, got {value!r}")
    return int(value)  # type: ignore[call-overload]


def generator(seed: int | None) -> np.random.Generator:
    return np.random.default_rng(None if seed is None else integer("seed", seed, minimum=0))


def new_seed(rng: np.random.Generator) -> int:
    """Return one for OpenMM, which takes 0 for a request to choose its own."""
    return int(rng.integers(1, 2**31))


def one_of(name: str, value: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def atom_indices(name: str, values: Any, n_particles: int | None = None) -> tuple[int, ...]:
    """Return distinct atom indices, checked against `n_particles` where that is known."""
    try:
        indices = tuple(integer(f"an atom index in {name}", value, minimum=0) for value in values)
    except TypeError:
        raise ValueError(f"{name} must be a list of atom indices, got {values!r}") from None
    if not indices:
        raise ValueError(f"{name} selects no atom")
    distinct, counts = np.unique(indices, return_counts=True)
    if counts.max() > 1:
        raise ValueError(f"{name} selects atom {distinct[counts.argmax()]} twice")
    if n_particles is not None and distinct[-1] >= n_particles:
        raise ValueError(f"atom index {distinct[-1]} in {name} is out of range: the System has {n_particles} particles")
    return indices


def thermal_energy(temperature: Amount) -> float:
    """Return kT in kJ/mol."""
    return BOLTZMANN * positive("temperature", temperature, unit.kelvin)
