"""A command's files in a folder that a user shares with it. It replaces only those that it can show that it wrote.

The proof is a digest of each file, in a hidden folder beside it. The names and contents there are a stored format.
"""

import hashlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ._files import write_atomically

_RECORDS = ".openmm-gke"

# Versions up to 0.4.2 kept no digests, so their files are known by their contents. The first pattern that fits a name
# counts. Those at the end say little, and so a set's first file must be recognised too.
_EARLIER = {
    r"summary\.json": rb'"versions": \{\s*"openmm_gke"',
    r"analysis\.json": rb'\A\{\s*"frames": \d+,\s*"(finished|frame_time_ps)"',
    r"analysis_series\.csv": rb"\A(step|frame),",
    r"analysis_profiles\.csv": rb"\Aobservable,value,free_energy_kT",
    r".*_coverage\.csv": rb"\Abond_or_ring,atoms,",
    r"bias\.json": rb'\A\{\s*"integrator": "\w+",\s*"temperature": [^,]+,\s*"step_sizes_ps"',
    r"bias\.csv": rb"\Aquantity,unit,step_size_ps,",
    r"report\.html": rb"arXiv:1609\.02891, with openmm-gke",
    r".*\.csv": rb"\A(kinetic|update|rejection),(z|mean|time|step_size|scheme|friction|v_max),",  # of `reproduce`
    r".*\.(png|pdf)": rb"Matplotlib",
    r".*\.pdb": rb"CREATED WITH OPENMM",
}


class Outputs:
    """A set of files that are written together. With `overwrite`, any file of these `names` may be replaced.

    `remedy` ends the refusal of a file that is not the command's own.
    """

    def __init__(
        self,
        folder: Path,
        names: Sequence[str],
        overwrite: bool = False,
        remedy: str = "move it away, give another --out, or pass --overwrite",
    ) -> None:
        self._folder, self._names, self._overwrite, self._remedy = folder, names, overwrite, remedy

    def check(self) -> None:
        """Raise unless all of them can be written."""
        nearest = next(path for path in (self._folder.absolute(), *self._folder.absolute().parents) if path.exists())
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise ValueError(f"cannot write to {nearest}; give another folder with --out")
        for name in self._names:
            if (path := self._folder / name).is_dir():
                raise ValueError(f"{path} is a folder, where a file is to be written; move it, or give another --out")
            if os.path.lexists(path) and not (self._overwrite or self.has_written(name)):
                raise ValueError(
                    f"{path} would be replaced, but openmm-gke did not write it, or it has changed; {self._remedy}"
                )

    def has_written(self, name: str) -> bool:
        """Return whether the file of this name is one that the command wrote, and is unchanged."""
        if not (self._folder / name).is_file():
            return False
        if self._record(name).exists():
            return _digest(self._folder / name).encode() in self._record(name).read_bytes().split()
        first = self._names[0]
        return not self._record(first).exists() and all(_is_earlier(self._folder / one) for one in (first, name))

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yield an empty folder. What is written there moves into place at the end, in the order of the names."""
        self._folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".new", dir=self._folder))
        try:
            yield stage
            self.check()
            new = [name for name in self._names if (stage / name).exists()]
            (self._folder / _RECORDS).mkdir(exist_ok=True)
            # A record comes first and names both versions, so that it holds wherever the command is killed.
            for name in reversed(new):
                versions = [stage / name, *[self._folder / name] * self.has_written(name)]
                write_atomically(self._record(name), "".join(f"{_digest(version)}\n" for version in versions))
            for name in new:
                (stage / name).replace(self._folder / name)
        except OSError as error:
            if error.filename and Path(error.filename).parent == stage:
                error.filename = str(self._folder / Path(error.filename).name)
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)

    def _record(self, name: str) -> Path:
        return self._folder / _RECORDS / f"{name}.sha256"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_earlier(path: Path) -> bool:
    mark = next((mark for name, mark in _EARLIER.items() if re.fullmatch(name, path.name)), None)
    return bool(mark and path.is_file() and re.search(mark, path.read_bytes()))
