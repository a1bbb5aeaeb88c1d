"""Writing files so that an interruption leaves the old contents or the new, and a failure names the file."""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import is_dataclass
from pathlib import Path
from typing import Any

from ._on_demand import Figure


@contextmanager
def naming(path: str | Path) -> Iterator[None]:
    """The system's errors for a write, such as a full disk, name no file."""
    try:
        yield
    except OSError as error:
        error.filename = str(path)
        raise


def locked(folder: Path) -> Any:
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


class _NamingFile(io.BufferedRandom):
    """This wraps the buffer and not the raw file, where Ctrl-C after a write would have those bytes written again."""

    def write(self, data: Any) -> int:
        with naming(self.name):
            return super().write(data)

    def seek(self, *place: Any) -> int:
        with naming(self.name):
            return super().seek(*place)

    def flush(self) -> None:
        with naming(self.name):
            super().flush()


def open_cut(path: Path, size: int) -> io.BufferedRandom:
    """Open a file to go on writing after its first `size` bytes."""
    path.touch()
    file = _NamingFile(io.FileIO(path, "r+"))
    file.truncate(size)
    file.seek(size)
    return file


def write_figure(path: Path, figure: Figure) -> None:
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.removeprefix("."))
    write_atomically(path, image.getvalue())


def write_csv(path: Path, rows: Iterable[Iterable[object]]) -> None:
    def line(row: Iterable[object]) -> str:
        # The writer quotes only those line breaks that its own terminator holds.
        csv.writer(text := io.StringIO(), lineterminator="\r\n").writerow(row)
        return text.getvalue().removesuffix("\r\n") + "\n"

    write_atomically(path, "".join(map(line, rows)))


def to_json(data: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null, and a dataclass is its public fields."""
    return json.dumps(json.loads(json.dumps(data, default=_plain), parse_constant=lambda _: None), indent=2)


def _plain(value: Any) -> Any:
    return {name: part for name, part in vars(value).items() if name[0] != "_"} if is_dataclass(value) else value.item()
