"""What a study returns, and how it is written."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import Array
from .._files import write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]


@dataclass(frozen=True)
class StudyResult:
    """`rows` are the data. `table` is a summary in text, with its headings first; printing shows it."""

    name: str
    title: str
    rows: list[Row]
    table: list[tuple[str, ...]]
    _draw: Callable[[Figure], None] = field(repr=False)
    notes: tuple[str, ...] = ()

    def figure(self) -> Figure:
        """Draw the figure."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9, 3.8), dpi=150, layout="constrained")
        self._draw(figure)
        return figure

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write NAME.csv, NAME.png and NAME.pdf."""
        folder = Path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        text = io.StringIO()
        writer = csv.DictWriter(text, list(self.rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(self.rows)
        write_atomically(folder / f"{self.name}.csv", text.getvalue())
        figure = self.figure()
        for suffix in ("png", "pdf"):
            figure.savefig(folder / f"{self.name}.{suffix}")

    def __str__(self) -> str:
        return "\n".join([self.title, aligned(self.table), *self.notes])


def aligned(table: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table)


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


def columns(rows: list[Row], *names: str, **match: Any) -> list[Array]:
    """Return the named columns of the rows that have the values in `match`."""
    chosen = [row for row in rows if all(row[key] == value for key, value in match.items())]
    return [np.array([row[name] for row in chosen]) for name in names]
