"""What a job has paid for and drawn, in one SQLite file. Its name, its tables and its arrays are a stored format."""

import io
import json
import math
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from ..guides.frames import Frame, Label, LabelledFrames
from ..guides.model import Guide
from ..guides.storage import guide_from_text, guide_to_text

NAME, FORMAT_VERSION = "conformers.sqlite", 1
CHECKS, TRAINING = -1, 0
"""The numbers under which evaluations are kept that belong to no batch. Those of the batches start at 1."""

_TABLES = """
    CREATE TABLE job (description TEXT);
    CREATE TABLE guides (number INTEGER PRIMARY KEY, guide TEXT, constant REAL);
    CREATE TABLE batches (number INTEGER PRIMARY KEY, guide INTEGER, arrays BLOB);
    CREATE TABLE evaluations (batch INTEGER, place INTEGER, is_held INTEGER, positions BLOB, energy REAL, forces BLOB,
        failure TEXT);
"""
_DOUBLES = "<f8"
_SECONDS_BETWEEN_COMMITS = 0.2  # a commit waits for the disk, for as long as a fast potential takes
_WAY_OUT = "give another folder, or pass overwrite=True to discard it"


@dataclass(frozen=True)
class FrameBatch:
    """One stretch of every chain. The first axis of each array counts the chains."""

    guide: int
    """The number of the guide that it was drawn from."""
    positions: Array
    energies: Array
    """The guide's, with its constant."""
    descents: Array
    ends: Array
    """The positions on each rung, from which the chains go on."""


class Journal:
    """With no `path` it lives in memory. `description` tells the job apart from others, and is fit for JSON."""

    def __init__(self, path: Path | None, description: dict[str, Any]) -> None:
        self._path, self._committed = path, time.monotonic()
        # The job holds a lock on the folder, and SQLite's own locks fail on some shared file systems.
        self._database = sqlite3.connect(f"{path.absolute().as_uri()}?nolock=1" if path else ":memory:", uri=True)
        try:
            with self._errors_explained():
                self._open(json.loads(json.dumps({"format": FORMAT_VERSION} | description)))
        except BaseException:
            self._database.close()
            raise

    def _open(self, description: dict[str, Any]) -> None:
        if not self._rows("SELECT name FROM sqlite_master"):
            self._database.executescript(f"BEGIN; {_TABLES}")
            self._database.execute("INSERT INTO job VALUES (?)", [json.dumps(description)])
            self._database.commit()
        stored = json.loads(self._rows("SELECT description FROM job")[0][0])
        if stored["format"] > FORMAT_VERSION:
            raise ValueError(
                f"{self._path} has format {stored['format']} and this openmm-gke reads {FORMAT_VERSION}; upgrade it"
            )
        for name in (name for name, value in description.items() if stored[name] != value):
            raise self.refusal(name)
        self.batches = [
            FrameBatch(guide, **np.load(io.BytesIO(arrays)))
            for guide, arrays in self._rows("SELECT guide, arrays FROM batches ORDER BY number")
        ]

    def refusal(self, what: str) -> ValueError:
        """Return the error for a job that differs from the stored one in `what`."""
        return ValueError(f"{self._path} holds a job with another {what}; {_WAY_OUT}")

    def close(self) -> None:
        """Store the latest evaluations, and let go of the file."""
        try:
            self.commit()
        finally:
            self._database.close()

    def commit(self) -> None:
        """Store the latest evaluations."""
        with self._errors_explained():
            self._database.commit()
        self._committed = time.monotonic()

    @property
    def evaluations(self) -> int:
        return int(self._rows("SELECT count(*) FROM evaluations")[0][0])

    @property
    def failures(self) -> list[str]:
        """The message of each evaluation that has failed."""
        return [text for (text,) in self._rows("SELECT failure FROM evaluations WHERE energy IS NULL ORDER BY rowid")]

    def add_evaluation(self, batch: int, place: int, frame: Frame, label: Label | None, failure: str) -> None:
        result = (label[0], _packed(label[1]), None) if label else (None, None, failure)
        row = batch, place, int(frame.is_held), _packed(frame.positions), *result
        self._rows("INSERT INTO evaluations VALUES (?, ?, ?, ?, ?, ?, ?)", *row)
        if time.monotonic() - self._committed > _SECONDS_BETWEEN_COMMITS:
            self.commit()

    def energies(self, batch: int) -> dict[int, float]:
        """Return the true energy at each place of a batch that has been evaluated, or NaN where that has failed."""
        rows = self._rows("SELECT place, energy FROM evaluations WHERE batch = ?", batch)
        return {place: math.nan if energy is None else energy for place, energy in rows}

    def labelled(self, first: int, last: int) -> LabelledFrames:
        """Return the frames of these batches, in an order that does not depend on when each has arrived."""
        rows = self._rows(
            "SELECT positions, is_held, energy, forces FROM evaluations "
            "WHERE batch BETWEEN ? AND ? AND energy IS NOT NULL ORDER BY batch, place, energy",
            first,
            last,
        )
        return LabelledFrames.of((Frame(_unpacked(x), bool(held)), (e, _unpacked(f))) for x, held, e, f in rows)

    def add_batch(self, batch: FrameBatch, guide: Guide) -> None:
        """Store it, and its guide if that is new."""
        if not self.batches or batch.guide != self.batches[-1].guide:
            text = guide_to_text(replace(guide, frames=(), misses=np.empty(0)))
            self._rows("INSERT INTO guides VALUES (?, ?, ?)", batch.guide, text, guide.constant)
        np.savez(arrays := io.BytesIO(), **{name: value for name, value in vars(batch).items() if name != "guide"})
        self._rows("INSERT INTO batches VALUES (?, ?, ?)", len(self.batches) + 1, batch.guide, arrays.getvalue())
        self.commit()
        self.batches.append(batch)

    def guide(self, number: int) -> Guide:
        with self._errors_explained():
            ((text, constant),) = self._rows("SELECT guide, constant FROM guides WHERE number = ?", number)
        return replace(guide_from_text(text, f"the guide in {self._path}", _WAY_OUT), constant=constant)

    def _rows(self, statement: str, *values: Any) -> list[Any]:
        with self._errors_explained():
            return self._database.execute(statement, values).fetchall()

    @contextmanager
    def _errors_explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            if error.sqlite_errorname.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANT")):
                raise OSError(f"{self._path}: {error}") from None
            raise ValueError(f"{self._path} is no job of openmm-gke, or is damaged ({error}); {_WAY_OUT}") from None


def _packed(values: Array) -> bytes:
    return values.astype(_DOUBLES).tobytes()


def _unpacked(data: bytes) -> Array:
    return np.frombuffer(data, _DOUBLES).reshape(-1, 3)
