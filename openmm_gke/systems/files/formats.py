"""Telling what a file holds, and reading its text in any encoding."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import IO, cast

import numpy as np

from ... import _run_files as run_files
from ..._arguments import Array


class Format(StrEnum):
    PDB = "PDB file"
    MMCIF = "mmCIF file"
    PRMTOP = "Amber topology"
    INPCRD = "Amber coordinate file"
    NETCDF = "Amber NetCDF restart"
    TOP = "GROMACS topology"
    GRO = "GROMACS coordinate file"
    PSF = "CHARMM topology"
    CRD = "CHARMM coordinate file"
    RESTART = "CHARMM restart"
    XML = "OpenMM XML file"
    RUN = "run folder"


# Amber shares .top, .crd and .rst with the others, so the first characters decide where they can.
_STARTS = {
    r"%(VERSION|FLAG)": Format.PRMTOP,
    r"CDF[\x01\x02]": Format.NETCDF,
    r"PSF\b": Format.PSF,
    r"REST +\d": Format.RESTART,
    r"<(\?xml|State|System|ForceField)": Format.XML,
}
_SUFFIXES = {
    r"pdb\d*|ent": Format.PDB,
    r"cif|mmcif|pdbx": Format.MMCIF,
    r"prmtop|parm7|prm7": Format.PRMTOP,
    r"inpcrd|rst7?|restrt|crd": Format.INPCRD,
    r"top": Format.TOP,
    r"gro": Format.GRO,
    r"psf": Format.PSF,
    r"cor": Format.CRD,
}
_CHARMM_ATOM = r"^ *1 +\d+ +[A-Za-z0-9]\S* +\S+( +-?\d+\.\d+){3} +\S+ +\S+"


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file, which may be gzipped."""
    try:
        with path.open("rb") as file:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=file)) if file.peek(2).startswith(b"\x1f\x8b") else file
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def bytes_of(path: Path) -> bytes:
    with opened(path) as file:
        return file.read()


@contextmanager
def _opened_as_text(path: Path) -> Iterator[IO[str]]:
    """Read any of the encodings and line endings that editors produce."""
    with opened(path) as file:
        is_wide = cast(io.BufferedReader, file).peek(2).startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        with io.TextIOWrapper(file, "utf-16" if is_wide else "utf-8-sig", errors="replace") as text:
            yield text


def raw_text_of(path: Path, length: int = -1) -> str:
    """Return the text, or its start, with its end as it is."""
    with _opened_as_text(path) as file:
        text = file.read(length)
    if not text.strip() and len(text) != length:
        raise ValueError(f"{path} is empty")
    return text.rstrip("\x1a")


def text_of(path: Path) -> str:
    return raw_text_of(path).rstrip("\n\x1a") + "\n"


def lines_of(path: Path) -> Iterator[str]:
    """Yield the lines, with only one in memory."""
    with _opened_as_text(path) as file:
        for line in file:
            yield line.rstrip("\n\x1a")


def fixed_columns(lines: list[str], start: int, width: int) -> Array:
    """Return the three numbers of this width that each line holds from column `start` on.

    >>> fixed_columns(["a 1.5-2.5 3.0"], 1, 4).tolist()
    [[1.5, -2.5, 3.0]]
    """
    fields = np.array([line[start : start + 3 * width] for line in lines], dtype=f"S{3 * width}")
    return fields.view(f"S{width}").astype(float).reshape(-1, 3)


def plain_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def format_named(path: Path) -> Format | None:
    """Return the format that the file's name suggests."""
    suffix = plain_name(path).rpartition(".")[2]
    return next((kind for pattern, kind in _SUFFIXES.items() if re.fullmatch(pattern, suffix)), None)


def format_of(path: Path) -> Format:
    if path.is_dir():
        if not (path / run_files.SYSTEM).exists():
            raise ValueError(f"{path} is a folder that holds no run of openmm-gke: {run_files.SYSTEM} is missing")
        return Format.RUN
    start = raw_text_of(path, 10_000)
    by_start = (kind for pattern, kind in _STARTS.items() if re.match(pattern, start.lstrip()))
    kind = next(by_start, None) or format_named(path)
    if kind is None:
        raise ValueError(
            f"{path} is in no known format. These are read: PDB (.pdb, .pdb1), mmCIF (.cif), Amber (.prmtop, .parm7 "
            "with .inpcrd, .rst7, .crd), GROMACS (.top with .gro) and CHARMM (.psf with .crd, .pdb, .rst)"
        )
    return Format.CRD if kind is Format.INPCRD and re.search(_CHARMM_ATOM, start, re.MULTILINE) else kind
