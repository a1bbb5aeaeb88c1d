"""Read text such as "relativistic(c=2)" as a call of a known function. Nothing is executed as code."""

import ast
import inspect
import math
import re
from collections.abc import Callable, Mapping
from typing import Any

from .._formulas.notation import plain_notation
from .._formulas.parser import parse_formula
from ..kinetic import KineticEnergy
from ..kinetic.storage import CLASSES
from ..runs.settings import Settings
from ..systems import paper_kinetic_energy
from . import values

_LONGEST_RANGE = 10**7
_QUOTED = r"""('[^']*'|"[^"]*")"""
_WITH_UNIT = r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? ?(?![eE][-+]?\d)[A-Za-zÅå°]+(?:/[A-Za-z]+)?)(?= *[,)\]])"


def kinetic_energy(text: str, settings: Settings | None = None) -> KineticEnergy:
    w = settings.options.get("w", 1.0) if settings else 1.0
    functions: dict[str, Callable[..., Any]] = {
        re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower(): cls for name, cls in CLASSES.items()
    }
    functions |= {f"U{k}": lambda k=k: paper_kinetic_energy(f"U{k}", w) for k in range(1, 6)}
    if bare := re.fullmatch(r"\s*custom\(([^'\"‘“=]*)\)\s*", text, re.IGNORECASE):
        text = f"custom({bare[1]!r})"
    energy: KineticEnergy = read_call("--kinetic", text, functions)
    return energy


def key(name: str) -> str:
    return name.lower().replace("_", "").replace("-", "")


def _as_python(text: str) -> str:
    """Outside quotes, a hyphen may stand for an underscore in a name, ^ is a power, and a number may have a unit."""
    pieces = re.split(_QUOTED, plain_notation(text).strip())
    for index in range(0, len(pieces), 2):
        piece = re.sub(r"(?<=[A-Za-z])-(?=[A-Za-z])", "_", pieces[index]).replace("^", "**")
        pieces[index] = re.sub(_WITH_UNIT, r"_quantity('\1')", piece)
    return "".join(pieces)


def _quantity(text: str) -> Any:
    for units in (values.LENGTH, values.ENERGY, values.ANGLE):
        if math.isfinite(value := values.quantity(text, units)):
            return value * next(iter(units.values()))
    raise ValueError(f"{text!r} has no known unit; there are nm, A, kJ/mol, kcal/mol, deg and rad")


def _arithmetic(node: ast.expr) -> float:
    value = parse_formula(ast.unparse(node), {})
    return int(value) if value.is_Integer else float(value)


def read_call(flag: str, text: str, functions: Mapping[str, Callable[..., Any]]) -> Any:
    known = {key(name): function for name, function in functions.items()}

    def convert(node: ast.expr, is_call: bool = False) -> Any:
        match node:
            case ast.Name(id=name) if key(name) in known:
                return call(name, [], {})
            case ast.Call(func=ast.Name(id=name), args=items, keywords=pairs) if key(name) in known:
                return call(name, list(map(convert, items)), {str(p.arg).lower(): convert(p.value) for p in pairs})
            case _ if is_call:
                pass
            case ast.List(elts=items) | ast.Tuple(elts=items):
                return list(map(convert, items))
            case ast.Call(func=ast.Name(id=name), args=bounds) if key(name) == "range":
                indices = range(*map(convert, bounds))
                if len(indices) > _LONGEST_RANGE:
                    raise ValueError(f"the range is longer than {_LONGEST_RANGE:.0e}")
                return indices
            case ast.Call(func=ast.Name(id="_quantity"), args=[ast.Constant(value=str() as written)]):
                return _quantity(written)
            case ast.Name(id=name) if key(name) != "pi":  # a bare word, as in spline=quintic
                return {"true": True, "false": False, "none": None}.get(name.lower(), name.lower())
            case ast.Constant(value=value):
                return value
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                return -convert(operand)
            case ast.Name() | ast.UnaryOp() | ast.BinOp() | ast.Call(func=ast.Name(id="sqrt" | "exp" | "log")):
                return _arithmetic(node)
        raise ValueError(
            f"unknown name {ast.unparse(getattr(node, 'func', node))!r}; choose from {', '.join(functions)}"
        )

    def call(name: str, arguments: list[Any], keywords: dict[str, Any]) -> Any:
        try:
            inspect.signature(known[key(name)]).bind(*arguments, **keywords)
        except TypeError as error:
            raise ValueError(f"{name}: {error}") from None
        return known[key(name)](*arguments, **keywords)

    try:
        return convert(ast.parse(_as_python(text), mode="eval").body, is_call=True)
    except (SyntaxError, RecursionError, MemoryError, OverflowError, TypeError):
        raise ValueError(
            f"{flag}: cannot read {text!r}; write a name and its arguments, as in name(1, key=2)"
        ) from None
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
