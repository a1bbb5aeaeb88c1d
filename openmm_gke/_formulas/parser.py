"""Read a user's formula into SymPy. The text is parsed into a tree and never executed."""

import ast
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import sympy

from .functions import logcosh, magnitude
from .notation import plain_notation

MAX_LENGTH = 500
MAX_NESTING = 12
MAX_EXPONENT = 100


def _absolute(x: sympy.Expr) -> sympy.Expr:
    return sympy.Abs(x) if x.is_Symbol or x.is_number else magnitude(x)


def _logarithm(x: sympy.Expr) -> sympy.Expr:
    return logcosh(*x.args) if isinstance(x, sympy.cosh) else sympy.log(x)


_FUNCTIONS: dict[str, Callable[..., sympy.Expr]] = {
    "abs": _absolute,
    "atan": sympy.atan,
    "cos": sympy.cos,
    "cosh": sympy.cosh,
    "exp": sympy.exp,
    "log": _logarithm,
    "sin": sympy.sin,
    "sinh": sympy.sinh,
    "sqrt": sympy.sqrt,
    "tanh": sympy.tanh,
}
_OPERATORS: dict[type, Callable[[Any, Any], Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}


def parse_formula(text: str, variables: Mapping[str, sympy.Symbol]) -> sympy.Expr:
    """Return the expression that `text` spells in `variables`, or raise ValueError with the cause."""
    if not isinstance(text, str):
        raise ValueError(f"a formula must be a string, got {text!r}")
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the formula is too long: its length is {len(text)}, and the limit {MAX_LENGTH}")
    try:
        if "#" in text:  # Python's parser would drop the rest without a word
            raise SyntaxError("'#' is not an operator")
        tree = ast.parse(" ".join(plain_notation(text).lower().replace("^", "**").split()), mode="eval")
        return _convert(tree.body, variables, depth=0)
    except SyntaxError as error:
        cause = _TOO_DEEP if "nested" in error.msg else f"cannot be read ({error.msg})"
        raise ValueError(f"the formula {text!r} {cause}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the formula {text!r} {_TOO_DEEP}") from None
    except ValueError as error:
        raise ValueError(f"the formula {text!r} {error}") from None


_TOO_DEEP = f"is nested too deeply: the limit of nesting is {MAX_NESTING} levels"
_TOO_STEEP = f"has too large an exponent: the limit is {MAX_EXPONENT}"


def _convert(node: ast.expr, variables: Mapping[str, sympy.Symbol], depth: int) -> sympy.Expr:
    if depth > MAX_NESTING:
        raise ValueError(_TOO_DEEP)
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return _checked(sympy.Float(number, precision=53))
        case ast.Name(id=name) if name in variables:
            return variables[name]
        case ast.Name(id="pi"):
            return sympy.Float(math.pi)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            value = _convert(operand, variables, depth + 1)
            return -value if isinstance(sign, ast.USub) else value
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            # a + b + c is a chain, not nesting.
            first = _convert(left, variables, depth + (not _continues_chain(left, op)))
            second = _convert(right, variables, depth + 1)
            if isinstance(op, ast.Pow) and second.is_number and abs(second) > MAX_EXPONENT:
                raise ValueError(_TOO_STEEP)
            if isinstance(op, ast.Div) and second.is_zero:
                raise ValueError("divides by zero")
            return _checked(_OPERATORS[type(op)](first, second))
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=keywords) if name in _FUNCTIONS:
            if len(arguments) != 1 or keywords:
                raise ValueError(f"must give {name} exactly one argument")
            return _checked(_FUNCTIONS[name](_convert(arguments[0], variables, depth + 1)))
        case ast.Name(id=name) | ast.Call(func=ast.Name(id=name)):
            allowed = ", ".join([*variables, "pi", *(f"{function}()" for function in _FUNCTIONS)])
            raise ValueError(f"has the unknown name {name!r}; the allowed names are {allowed}")
    raise ValueError(f"holds {ast.unparse(node)!r}; only numbers, names and + - * / ^ are allowed")


def _continues_chain(left: ast.expr, op: ast.operator) -> bool:
    kinds = ((ast.Add, ast.Sub), (ast.Mult, ast.Div))
    return isinstance(left, ast.BinOp) and any(isinstance(op, kind) and isinstance(left.op, kind) for kind in kinds)


def _checked(value: sympy.Expr) -> sympy.Expr:
    """Fold constants to doubles, so that no chain of operations builds a huge exact number."""
    if value.is_number:
        value = value.evalf(17)
        if not value.is_real or not math.isfinite(float(value)):
            raise ValueError("holds a constant that is too large or is not a real number")
        number = float(value)
        return sympy.Integer(int(number)) if number.is_integer() and abs(number) < 1e6 else sympy.Float(number)
    if any(power.exp.is_number and abs(power.exp) > MAX_EXPONENT for power in value.atoms(sympy.Pow)):
        raise ValueError(_TOO_STEEP)
    if value.has(sympy.I) or not all(math.isfinite(float(n)) for n in value.atoms(sympy.Number)):
        raise ValueError("holds a constant that is too large or is not a real number")
    return value
