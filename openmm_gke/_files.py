"""Writing files so that an interruption leaves the old contents or the new, never a part."""

import os
from pathlib import Path


def write_atomically(path: Path, contents: bytes | str) -> None:
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    with partial.open("wb") as file:
        file.write(contents.encode() if isinstance(contents, str) else contents)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
