"""Telling what a file holds, and handing it to OpenMM's readers as the plain text that they expect."""

import codecs
import gzip
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path

from ... import _run_files as run_files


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
    r"prmtop|parm7": Format.PRMTOP,
    r"inpcrd|rst7?|restrt|crd": Format.INPCRD,
    r"top": Format.TOP,
    r"gro": Format.GRO,
    r"psf": Format.PSF,
    r"cor": Format.CRD,
}
_CHARMM_ATOM = r"^ *1 +\d+ +[A-Za-z0-9]\S* +\S+( +-?\d+\.\d+){3} +\S+ +\S+"


def bytes_of(path: Path) -> bytes:
    try:
        data = path.read_bytes()
        return gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None


def text_of(path: Path) -> str:
    """Read any of the encodings and line endings that editors produce."""
    data = bytes_of(path)
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    if not text.strip():
        raise ValueError(f"{path} is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\n\x1a") + "\n"


def plain_name(path: Path) -> str:
    return path.name.lower().removesuffix(".gz")


def format_of(path: Path) -> Format:
    if path.is_dir():
        if not (path / run_files.SYSTEM).exists():
            raise ValueError(f"{path} is a folder that holds no run of openmm-gke: {run_files.SYSTEM} is missing")
        return Format.RUN
    start, suffix = text_of(path)[:10_000], plain_name(path).rpartition(".")[2]
    by_start = (kind for pattern, kind in _STARTS.items() if re.match(pattern, start.lstrip()))
    by_suffix = (kind for pattern, kind in _SUFFIXES.items() if re.fullmatch(pattern, suffix))
    kind = next(by_start, None) or next(by_suffix, None)
    if kind is None:
        raise ValueError(
            f"{path} is in no known format. These are read: PDB (.pdb, .pdb1), mmCIF (.cif), Amber (.prmtop, .parm7 "
            "with .inpcrd, .rst7, .crd), GROMACS (.top with .gro) and CHARMM (.psf with .crd, .pdb, .rst)"
        )
    return Format.CRD if kind is Format.INPCRD and re.search(_CHARMM_ATOM, start, re.MULTILINE) else kind


@contextmanager
def reading(path: Path, what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # OpenMM's parsers fail in many ways on damaged files
        detail = str(error) if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise ValueError(f"{path} is not a readable {what} ({detail[:300].strip()})") from None


@contextmanager
def plain_copy(path: Path, what: str) -> Iterator[str]:
    """Yield the name of a copy in ASCII, for a reader that opens a file by itself in the locale's encoding."""
    data = bytes_of(path) if what == Format.NETCDF else text_of(path).encode("ascii", errors="replace")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / plain_name(path)
        copy.write_bytes(data)
        try:
            with reading(path, what):
                yield str(copy)
        except ValueError as error:
            raise ValueError(str(error).replace(str(copy), path.name)) from None
