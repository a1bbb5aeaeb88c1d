"""Values as people type them: with units, as 1e6 or 1/2, in any case."""

import argparse
import math
import re
import unicodedata
from collections.abc import Callable, Collection
from typing import Any

from openmm import unit

from .._formulas.notation import plain_notation
from ..runs.settings import Duration

# Each kind of value starts with the unit of a bare number.
TIME = {
    "ps": unit.picosecond,
    "fs": unit.femtosecond,
    "ns": unit.nanosecond,
    "us": unit.microsecond,
    "ms": unit.millisecond,
}
RATE = {f"/{name}": each**-1 for name, each in TIME.items()}
WALL_TIME = {"s": unit.second, "min": unit.minute, "h": unit.hour}
LENGTH = {"nm": unit.nanometer, "A": unit.angstrom, "pm": unit.picometer}
TEMPERATURE = {"K": unit.kelvin, "C": unit.kelvin}
PRESSURE = {"bar": unit.bar, "atm": unit.atmosphere, "Pa": unit.pascal, "kPa": unit.kilopascal, "MPa": unit.megapascal}
MASS = {"Da": unit.dalton}
ENERGY = {"kJ/mol": unit.kilojoule_per_mole, "kcal/mol": unit.kilocalorie_per_mole}
ANGLE = {"deg": unit.degree, "rad": unit.radian}

_SPELLINGS = {
    "å": "a", "angstrom": "a", "ångström": "a", "nanometre": "nm", "μs": "us", "°": "deg", "°c": "c", "celsius": "c",
    "°k": "k", "amu": "da", "u": "da", "g/mol": "da", "sec": "s",
}  # fmt: skip
_ZERO_CELSIUS = 273.15
_SMALLEST, _LARGEST = 1e-12, 1e12
_NUMBER = r"[-+]?(?:\d[\d_]*\.?[\d_]*|\.\d+)(?:e[-+]?\d+)?"


def _split(text: str) -> tuple[float, str]:
    """Return the number and the unit that follows it, or NaN."""
    plain = unicodedata.normalize("NFKC", plain_notation(text)).strip().lower()
    match = re.fullmatch(rf"({_NUMBER})(?: */ *({_NUMBER}))? *\*? *(.*)", plain)
    try:
        return (float(match[1]) / float(match[2] or 1), match[3].replace(" ", "")) if match else (math.nan, "")
    except (ValueError, ZeroDivisionError):
        return math.nan, ""


def _unit_named(text: str, units: dict[str, unit.Unit]) -> str | None:
    text = re.sub(r"^1/|^(\w+?)\^?-1$", lambda match: f"/{match[1] or ''}", text)
    for name, each in units.items():
        spelled = {name.lower(), each.get_name()} - ({"kelvin"} if name == "C" else set())
        if any(_SPELLINGS.get(form, form) in spelled for form in (text, text.removesuffix("s")) if len(form) > 1):
            return name
        if _SPELLINGS.get(text, text) == name.lower():
            return name
    return None


def has_unit(text: str) -> bool:
    return bool(_split(text)[1])


def quantity(text: str, units: dict[str, unit.Unit]) -> float:
    """Return the value in the first of `units`, or NaN if it cannot be read.

    >>> quantity("2 fs", TIME), quantity("10Å", LENGTH), quantity("0.5", TIME), quantity("2K", TIME)
    (0.002, 1.0, 0.5, nan)
    """
    number, written = _split(text)
    if not written:
        return number
    if (name := _unit_named(written, units)) is None:
        return math.nan
    value = number * units[name].conversion_factor_to(next(iter(units.values()))) + _ZERO_CELSIUS * (name == "C")
    return float(f"{value:.13g}")  # so that 2fs is the same number as 0.002


def _type(read: Callable[[str], Any], wanted: str, is_allowed: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        if not is_allowed(value := read(text)):
            raise argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")
        return value

    return convert


def measure(units: dict[str, unit.Unit], may_be_zero: bool = False, most: float = _LARGEST) -> Callable[[str], float]:
    """A positive value, whose size no arithmetic overflows on."""
    first, *others = units or [""]
    how = (f" in {first}" if first else "") + (f", or with a unit ({', '.join(others)})" if others else "")
    least = 0 if may_be_zero else _SMALLEST
    wanted = f"a {'' if may_be_zero else 'positive '}number{how}, from {least:g} to {most:g}"
    return _type(lambda text: quantity(text, units), wanted, lambda value: least <= value <= most)


def _whole(text: str) -> float:
    return int(text) if re.fullmatch("[0-9]{1,99}", text) else quantity(text, {})


def count(most: float, least: int = 1) -> Callable[[str], int]:
    check = _type(_whole, f"a whole number from {least} to {most:.0e}", lambda n: least <= n <= most and n % 1 == 0)
    return lambda text: int(check(text))


def choice(names: Collection[str]) -> dict[str, Any]:
    """Return the arguments of `add_argument` for one of `names`, in any case and with - or _."""
    return {"type": lambda text: spelled_as(text, names), "choices": list(names)}


def spelled_as(text: str, names: Collection[str]) -> str:
    return next((name for name in names if name.lower() == text.strip().lower().replace("_", "-")), text)


number = _type(lambda text: quantity(text, {}), f"a number of at most {_LARGEST:g}", lambda x: abs(x) <= _LARGEST)
positive_number = measure({})
seed = count(1e99, least=0)


def duration(text: str) -> Duration:
    return Duration(measure(TIME)(text))


def steps_or_duration(most: float) -> Callable[[str], int | Duration]:
    return lambda text: duration(text) if re.search("[a-df-zμµ]", text.lower()) else count(most)(text)


def box(words: list[str]) -> list[float]:
    """
    >>> box(["30Ax30Ax40A"]), box(["3,3,3", "90", "90", "60"])
    ([3.0, 3.0, 4.0], [3.0, 3.0, 3.0, 90.0, 90.0, 60.0])
    """
    parts = re.split(r" *[,x×] *| +(?=[\d.])", " ".join(words).strip().lower())
    values = [quantity(part, LENGTH if index < 3 else ANGLE) for index, part in enumerate(parts)]
    if not all(0 < value <= _LARGEST for value in values) or len(set(map(has_unit, parts[:3]))) > 1:
        raise ValueError(
            "--box must be 1 or 3 lengths, all in nm or each with its unit (A, pm), and may add 3 angles in degrees; "
            f"got {' '.join(words)!r}"
        )
    return values
