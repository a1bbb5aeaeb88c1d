"""The functions that formulas use beyond SymPy's own."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy.logic.boolalg import Boolean

from .._arguments import Array

# OpenMM's functions. SymPy carries them along without interpreting them.
select = sympy.Function("select", real=True)
step = sympy.Function("step", real=True)  # 1 for x >= 0, and 0 for NaN
delta = sympy.Function("delta", real=True)
minimum = sympy.Function("min", real=True)
maximum = sympy.Function("max", real=True)
floor = sympy.Function("floor", real=True)
dot = sympy.Function("dot", real=True)
vector = sympy.Function("vector", real=True)
COMPONENTS = tuple(sympy.Function(name, real=True) for name in ("_x", "_y", "_z"))


class Definition(sympy.Dummy):
    """A named intermediate value: SymPy treats it as a symbol and so cannot rearrange it."""

    value: sympy.Expr


def let(value: sympy.Expr) -> sympy.Expr:
    """Return a symbol that stands for `value` and prints as an OpenMM sub-definition."""
    if value.is_Atom:
        return value
    # SymPy orders terms by name and then by age. One name for all keeps a program's text the same in every run.
    symbol = Definition("t", real=True)
    symbol.value = value
    return symbol


def remainder(count: sympy.Expr, divisor: int) -> sympy.Expr:
    """Return a whole number modulo `divisor`, safely in spite of rounding."""
    return count - divisor * floor((count + 0.5) / divisor)


def indicator(condition: Boolean) -> sympy.Expr:
    """Return 1 where `condition` holds, and else 0."""
    if condition in (sympy.true, sympy.false):
        return sympy.Integer(int(bool(condition)))
    if isinstance(condition, sympy.And):
        return sympy.Mul(*map(indicator, condition.args))
    if isinstance(condition, sympy.Or):
        return functools.reduce(maximum, map(indicator, condition.args))
    if isinstance(condition, sympy.Eq):
        return delta(condition.lhs - condition.rhs)
    if isinstance(condition, sympy.GreaterThan | sympy.LessThan):
        return step(condition.gts - condition.lts)
    return 1 - indicator(~condition)


class StableFunction(sympy.Function):
    """A function whose textbook form overflows or cancels, and is evaluated another way."""

    is_real = True

    def stable_form(self) -> sympy.Expr:
        raise NotImplementedError


class logcosh(StableFunction):
    """ln cosh x."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return sympy.tanh(self.args[0])

    def stable_form(self) -> sympy.Expr:
        x = self.args[0]
        size = sympy.Abs(x)
        series = x**2 / 2 - x**4 / 12 + x**6 / 45
        return select(step(0.01 - size), series, size + sympy.log((1 + sympy.exp(-2 * size)) / 2))


class sqrt1pm1(StableFunction):
    """√(1 + x) − 1."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 1 / (2 * sympy.sqrt(1 + self.args[0]))

    def stable_form(self) -> sympy.Expr:
        return self.args[0] / (1 + sympy.sqrt(1 + self.args[0]))


class magnitude(StableFunction):
    """|x|, whose derivative stays simple where SymPy cannot prove x real."""

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        return 2 * step(self.args[0]) - 1

    def stable_form(self) -> sympy.Expr:
        return sympy.Abs(self.args[0], evaluate=False)


def lower(expression: sympy.Expr) -> sympy.Expr:
    """Rewrite `expression` with OpenMM's functions alone. Differentiate before, not after."""
    return (
        expression.replace(lambda node: isinstance(node, StableFunction), lambda node: node.stable_form())
        .replace(sympy.Piecewise, _nested_select)
        .replace(sympy.sign, lambda x: 2 * step(x) - 1)
    )


def _nested_select(*pieces: tuple[sympy.Expr, sympy.Rel]) -> sympy.Expr:
    # A NaN fails every condition, so it reaches the last piece and stays NaN.
    result = pieces[-1][0]
    for value, condition in reversed(pieces[:-1]):
        result = select(step(condition.gts - condition.lts), value, result)
    return result


_NUMPY_FUNCTIONS = {
    "select": lambda condition, yes, no: np.where(condition != 0, yes, no),
    "step": lambda x: np.where(x >= 0, 1.0, 0.0),
}


def numpy_function(expression: sympy.Expr, variables: Sequence[sympy.Symbol]) -> Callable[..., Array]:
    """Compile a lowered expression. Overflow gives inf or NaN without a warning, as in OpenMM."""
    compiled = sympy.lambdify(variables, expression, [_NUMPY_FUNCTIONS, "numpy"], cse=True)

    def evaluate(*values: Array) -> Array:
        arrays = [np.asarray(value, dtype=float) for value in values]
        with np.errstate(all="ignore"):
            return compiled(*arrays) + np.zeros(np.broadcast_shapes(*(array.shape for array in arrays)))

    return evaluate
