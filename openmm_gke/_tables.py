"""Numbers and tables as text."""

import math
import textwrap
from collections.abc import Iterable, Sequence


def aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


def bullets(items: Iterable[str], width: int = 100) -> list[str]:
    return [textwrap.fill(item, width, initial_indent="- ", subsequent_indent="  ") for item in items]


def some_of(names: Sequence[str], most: int) -> str:
    """List the first few.

    >>> some_of(["a", "b", "c"], 2), some_of(["a", "b"], 2)
    ('a, b and 1 more', 'a, b')
    """
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def with_error(value: float, error: float) -> str:
    """Print a value to the second digit of its error.

    >>> with_error(283.14, 7.52), with_error(1.6512e-4, 3.1e-6)
    ('283.1 ± 7.5', '(1.651 ± 0.031)e-4')
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return f"{value:.4g}"
    size = math.floor(math.log10(max(abs(value), error)))
    if size < -2 or size > 5:
        return f"({with_error(value / 10.0**size, error / 10.0**size)})e{size}"
    digits = max(1 - math.floor(math.log10(error)), 0)
    return f"{value:.{digits}f} ± {error:.{digits}f}"
