"""Notices a file that ends inside its last number, as after a broken transfer. A reader would take the shorter number.

Such a file lacks its final line break. But so do many whole ones, and so the number's form must be wrong too.
"""

import re
from collections.abc import Callable
from pathlib import Path

from ..._warnings import warn
from .formats import Format, raw_text_of
from .pdb_lines import ATOM_RECORDS

_START_OF_A_NUMBER = re.compile(r"([-+.\d]|\d[EeDd])\s*$")
_END_OF_THE_POSITION, _END_OF_THE_ELEMENT = 54, 77  # columns of a PDB file
_FEWEST_DECIMALS = 3  # of a number that a program has written
_CURE = "Copy it again, or, if it is whole, end its last line with a line break"


def check_end(path: Path, kind: str) -> None:
    """Refuse a file whose format shows the cut. In a free format it is only likely, and draws a warning."""
    before, _, last = raw_text_of(path).rpartition("\n")
    if not last.strip() or not (kind is Format.PDB or _START_OF_A_NUMBER.search(last)):
        return
    is_cut, above = _IS_CUT.get(kind), before.rpartition("\n")[2].split()
    if is_cut and is_cut(last.rstrip(), before):
        raise ValueError(f"{path} is cut short: it ends within a line, at {last.strip()[-30:]!r}. {_CURE}")
    if not is_cut and len(above) == len(last.split()) and _is_shorter(last.split()[-1], above[-1]):
        warn(f"{path} may be cut short: it seems to end within a number, at {last.strip()[-30:]!r}. {_CURE}.")


def _is_shorter(number: str, other: str) -> bool:
    """Return whether `number` has fewer characters after its point than `other`, which a program has written."""
    digits, full = (len(text.partition(".")[2]) for text in (number, other))
    return other[-1].isdigit() and digits < full >= _FEWEST_DECIMALS


def _in_a_gro_file(last: str, text: str) -> bool:
    *others, number = last.split()
    return len(others) in (2, 8) and _is_shorter(number, others[-1])


def _in_a_pdb_file(last: str, text: str) -> bool:
    if last.startswith("CONECT"):
        return (len(last) - len("CONECT")) % 5 > 0
    above = text.rpartition("\n")[2].rstrip()
    usual = min(len(above), _END_OF_THE_ELEMENT) if above.startswith(ATOM_RECORDS) else 0
    return last.startswith(ATOM_RECORDS) and len(last) < max(usual, _END_OF_THE_POSITION)


def _in_a_prmtop_file(last: str, text: str) -> bool:
    field = re.match(r"\(\d*[IEF](\d+)", text.rpartition("%FORMAT")[2])
    return bool(field and len(last) % int(field[1]))


def _in_a_psf_file(last: str, text: str) -> bool:
    return last.replace(" ", "").isdigit() and len(last) % (10 if "EXT" in text.partition("\n")[0] else 8) > 0


# Each is given the last line, and the text before it.
_IS_CUT: dict[str, Callable[[str, str], bool]] = {
    Format.GRO: _in_a_gro_file,
    Format.PDB: _in_a_pdb_file,
    Format.PRMTOP: _in_a_prmtop_file,
    Format.PSF: _in_a_psf_file,
    Format.INPCRD: lambda last, text: len(last) % 12 > 0,
    Format.RESTART: lambda last, text: len(last) % 22 > 0,
}
