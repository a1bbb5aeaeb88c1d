"""What a study returns, and how it is written."""

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._files import write_csv, write_figure
from .._on_demand import Figure, new_figure
from .._tables import aligned

Row = dict[str, Any]


@dataclass(frozen=True)
class StudyResult:
    """What a study has found. Printing it shows the title, the table and the notes."""

    name: str
    """Of the study, with which the names of its files begin."""
    title: str
    """What was studied, in one line."""
    rows: list[Row]
    """The data, as one dictionary for each row."""
    table: list[tuple[str, ...]]
    """A summary in text, with its headings first."""
    _draw: Callable[[Figure], None] = field(repr=False)
    notes: tuple[str, ...] = ()
    """What a reader of the table should know."""

    def figure(self) -> Figure:
        """Return the result's Matplotlib figure."""
        self._draw(figure := new_figure(9, 3.8, dpi=150))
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
        names, (table, *pictures) = list(self.rows[0]), file_names(self.name)
        write_csv(folder / table, [names, *(map(row.get, names) for row in self.rows)])
        figure = self.figure()
        for picture in pictures:
            write_figure(folder / picture, figure)

    def __str__(self) -> str:
        return "\n".join([self.title, aligned(self.table), *self.notes])


def file_names(study: str) -> list[str]:
    """Return the names of the files that the result of a study saves."""
    return [f"{study}.{suffix}" for suffix in ("csv", "png", "pdf")]


def columns(rows: list[Row], *names: str, **match: Any) -> list[Array]:
    """Return the named columns of the rows that have the values in `match`."""
    chosen = [row for row in rows if all(row[key] == value for key, value in match.items())]
    return [np.array([row[name] for row in chosen]) for name in names]
