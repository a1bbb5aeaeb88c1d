"""SymPy to OpenMM's expression language, in the subset that compiles on every platform.

CUDA has no `pow` and no reciprocal for the vector type of a per-DOF expression, so the only
powers printed are ^2, ^3 and sqrt, and no quotient has the numerator 1.
"""

import math

import sympy
from sympy.core.function import AppliedUndef

from .functions import Definition

_FUNCTION_NAMES = {
    sympy.Abs: "abs",
    sympy.atan: "atan",
    sympy.cos: "cos",
    sympy.cosh: "cosh",
    sympy.exp: "exp",
    sympy.log: "log",
    sympy.sin: "sin",
    sympy.sinh: "sinh",
    sympy.tanh: "tanh",
}


def to_openmm(expression: sympy.Expr) -> str:
    """Print a lowered expression with its sub-definitions.

    >>> z = sympy.Symbol("z")
    >>> to_openmm(z**5 + 1 / (1 + z))
    '(z^2)^2*z + 2/(2*(1 + z))'
    """
    printer = _Printer()
    main = printer.text(expression)
    # OpenMM wants each definition after its uses.
    return "; ".join([main, *reversed(printer.definitions)])


def free_names(expression: sympy.Expr) -> set[str]:
    """Return the variables that `expression` reads, through its sub-definitions too."""
    names: set[str] = set()
    seen: set[sympy.Symbol] = set()
    pending = list(expression.free_symbols)
    while pending:
        symbol = pending.pop()
        if not isinstance(symbol, Definition):
            names.add(symbol.name)
        elif symbol not in seen:
            seen.add(symbol)
            pending.extend(symbol.value.free_symbols)
    return names


class _Printer:
    def __init__(self) -> None:
        self.definitions: list[str] = []
        self._names: dict[Definition, str] = {}

    def text(self, node: sympy.Expr) -> str:
        if isinstance(node, Definition):
            return self._name(node)
        if node.is_Symbol:
            return str(node.name)
        if _is_constant(node):
            return _number(node)
        if node.is_Add:
            return " + ".join(self.text(term) for term in node.args).replace("+ -", "- ")
        if node.is_Mul or node.is_Pow:
            return self._product(node)
        name = node.name if isinstance(node, AppliedUndef) else _FUNCTION_NAMES.get(node.func)
        if name is None:
            raise ValueError(f"OpenMM has no function {node.func}")
        return f"{name}({', '.join(self.text(argument) for argument in node.args)})"

    def _name(self, symbol: Definition) -> str:
        if symbol not in self._names:
            value = self.text(symbol.value)
            self._names[symbol] = f"t{len(self._names)}"
            self.definitions.append(f"{self._names[symbol]} = {value}")
        return self._names[symbol]

    def _factor(self, node: sympy.Expr) -> str:
        text = self.text(node)
        return text if node.is_Symbol or node.is_Function else f"({text})"

    def _product(self, node: sympy.Expr) -> str:
        coefficient = 1.0
        above: list[str] = []
        below: list[str] = []
        for factor in sympy.Mul.make_args(node):
            if _is_constant(factor):
                coefficient *= float(factor)
                continue
            base, exponent = factor.args if factor.is_Pow else (factor, sympy.S.One)
            if not _is_constant(exponent):
                above.append(f"exp({self._factor(exponent)}*log({self.text(base)}))")
            else:
                (above if exponent > 0 else below).append(self._power(base, abs(float(exponent))))
        sign, size = ("-" if coefficient < 0 else ""), abs(coefficient)
        if not above and size == 1:
            size, below = 2.0, ["2", *below]
        numerator = "*".join(above if size == 1 else [_number(size), *above])
        return sign + (f"{numerator}/({'*'.join(below)})" if below else numerator)

    def _power(self, base: sympy.Expr, exponent: float) -> str:
        if exponent.is_integer():
            return _integer_power(self._factor(base), int(exponent))
        if (4 * exponent).is_integer():  # roots cost a fraction of exp and log
            whole, quarters = divmod(int(4 * exponent), 4)
            root = f"sqrt({self.text(base)})"
            factors = [root] * (quarters // 2) + [f"sqrt({root})"] * (quarters % 2)
            return "*".join([self._power(base, float(whole)), *factors] if whole else factors)
        return f"exp({_number(exponent)}*log({self.text(base)}))"


def _integer_power(base: str, exponent: int) -> str:
    if exponent <= 3:
        return base if exponent == 1 else f"{base}^{exponent}"
    for divisor in (2, 3):
        if exponent % divisor == 0:
            return f"({_integer_power(base, exponent // divisor)})^{divisor}"
    return f"{_integer_power(base, exponent - 1)}*{base}"


def _is_constant(node: sympy.Expr) -> bool:
    return bool(node.is_number)


def _number(value: sympy.Expr | float) -> str:
    number = float(value)
    if not math.isfinite(number):
        raise ValueError(f"OpenMM cannot hold the constant {value}")
    return repr(number).removesuffix(".0")
