"""What a study returns, and how it is written."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import Array
from .._files import write_csv, write_figure
from .._tables import aligned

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
        """Return the result's Matplotlib figure."""
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9, 3.8), dpi=150, layout="constrained")
        self._draw(figure)
        return figure

    def save(self, directory: str | os.PathLike[str]) -> None:
        """Write NAME.csv, NAME.png and NAME.pdf.

        Parameters
        ----------
        directory
            The folder for them, which is made if it is missing.
        """
        folder = Path(directory)
        folder.mkdir(parents=True, exist_ok=True)
        names = list(self.rows[0])
        write_csv(folder / f"{self.name}.csv", [names, *(map(row.get, names) for row in self.rows)])
        figure = self.figure()
        for suffix in ("png", "pdf"):
            write_figure(folder / f"{self.name}.{suffix}", figure)

    def __str__(self) -> str:
        return "\n".join([self.title, aligned(self.table), *self.notes])


def columns(rows: list[Row], *names: str, **match: Any) -> list[Array]:
    """Return the named columns of the rows that have the values in `match`."""
    chosen = [row for row in rows if all(row[key] == value for key, value in match.items())]
    return [np.array([row[name] for row in chosen]) for name in names]
