"""Read text such as "relativistic(c=2)" as a call of a known function. Nothing is executed as code."""

import ast
import inspect
import re
from collections.abc import Callable, Mapping
from typing import Any

from .. import analysis
from .._arguments import Array
from ..analysis.observables import Observable
from ..kinetic import KineticEnergy
from ..kinetic.storage import CLASSES
from ..systems import paper_kinetic_energy

_LONGEST_RANGE = 10**7


def kinetic_energy(text: str, w: float = 1.0) -> KineticEnergy:
    functions: dict[str, Callable[..., Any]] = {
        re.sub(r"(?<!^)(?=[A-Z])", "_", name).lower(): cls for name, cls in CLASSES.items()
    }
    functions |= {f"U{k}": lambda k=k: paper_kinetic_energy(f"U{k}", w) for k in range(1, 6)}
    if bare := re.fullmatch(r"\s*custom\(([^'\"=]*)\)\s*", text, re.IGNORECASE):
        text = f"custom({bare[1]!r})"
    energy: KineticEnergy = _read("--kinetic", text, functions)
    return energy


def observable(text: str, positions: Array) -> Observable:
    functions: dict[str, Callable[..., Any]] = {
        "coordinate": analysis.coordinate,
        "distance": lambda i, j, periodic=True: analysis.distance((i, j), periodic),
        "dihedral": lambda a, b, c, d, form="cos": analysis.dihedral((a, b, c, d), form),
        "rmsd": lambda atoms=None: analysis.rmsd(positions, atoms),
        "well": analysis.well,
    }
    function: Observable = _read("--observable", text, functions)
    return function


def _key(name: str) -> str:
    return name.lower().replace("_", "")


def _read(flag: str, text: str, functions: Mapping[str, Callable[..., Any]]) -> Any:
    known = {_key(name): function for name, function in functions.items()}

    def convert(node: ast.expr, is_call: bool = False) -> Any:
        match node:
            case ast.List(elts=items) | ast.Tuple(elts=items) if not is_call:
                return [convert(item) for item in items]
            case ast.Call(func=ast.Name(id="range"), args=bounds) if not is_call:
                indices = range(*map(convert, bounds))
                if len(indices) > _LONGEST_RANGE:
                    raise ValueError("the range is too long")
                return indices
            case ast.Name(id=name) if _key(name) in known:
                return call(name, [], {})
            case ast.Call(func=ast.Name(id=name), args=values, keywords=pairs) if _key(name) in known:
                return call(name, [convert(value) for value in values], {str(p.arg): convert(p.value) for p in pairs})
            case ast.Name(id=name) if not is_call:  # a bare word, as in spline=quintic
                return {"true": True, "false": False}.get(name, name)
            case ast.Constant() | ast.UnaryOp() if not is_call:
                return ast.literal_eval(node)
        raise ValueError(
            f"unknown name {ast.unparse(getattr(node, 'func', node))!r}; choose from {', '.join(functions)}"
        )

    def call(name: str, values: list[Any], keywords: dict[str, Any]) -> Any:
        try:
            inspect.signature(known[_key(name)]).bind(*values, **keywords)
        except TypeError as error:
            raise ValueError(f"{name}: {error}") from None
        return known[_key(name)](*values, **keywords)

    # Hyphens may stand for underscores in names, but not inside quotes.
    source = re.sub(r"""('[^']*'|"[^"]*")|(?<=[A-Za-z])-(?=[A-Za-z])""", lambda match: match[1] or "_", text.strip())
    try:
        return convert(ast.parse(source, mode="eval").body, is_call=True)
    except (SyntaxError, RecursionError, MemoryError, OverflowError, TypeError):
        raise ValueError(
            f"{flag}: cannot read {text!r}; write a name and its arguments, as in name(1, key=2)"
        ) from None
    except ValueError as error:
        raise ValueError(f"{flag}: {error}") from None
