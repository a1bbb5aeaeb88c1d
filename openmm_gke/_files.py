"""Writing files so that an interruption leaves the old contents or the new, and a failure names the file."""

from __future__ import annotations

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import filelock
    from matplotlib.figure import Figure


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """The system's errors for a write, such as a full disk, name no file."""
    try:
        yield
    except OSError as error:
        error.filename = str(path)
        raise


def locked(folder: Path) -> filelock.BaseFileLock:
    """Make `folder` if it is missing, and return a lock that keeps other processes from writing to it."""
    import filelock

    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / ".lock")
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"another run is writing to {folder}") from None
    return lock


def write_atomically(path: Path, contents: bytes | str, keep_old_as: Path | None = None) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with naming(path):
        try:
            with partial.open("wb") as file:
                file.write(contents.encode(errors="replace") if isinstance(contents, str) else contents)
                file.flush()
                os.fsync(file.fileno())
            if keep_old_as and path.exists():
                path.replace(keep_old_as)
            partial.replace(path)
        finally:
            if partial.exists():
                partial.unlink()


class _NamingFile(io.FileIO):
    def write(self, data: Any) -> int:
        with naming(str(self.name)):
            return super().write(data)


def open_cut(path: Path, size: int) -> io.BufferedRandom:
    """Open a file to go on writing after its first `size` bytes."""
    path.touch()
    file = io.BufferedRandom(_NamingFile(path, "r+"))
    file.truncate(size)
    file.seek(size)
    return file


def write_figure(path: Path, figure: Figure) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.removeprefix("."))
    write_atomically(path, image.getvalue())


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    write_atomically(path, text.getvalue())


def to_json(data: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(json.loads(json.dumps(data, default=lambda x: x.item()), parse_constant=lambda _: None), indent=2)
