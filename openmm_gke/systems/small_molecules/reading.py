"""Splits a file into the records of its molecules, and reads each by itself, so that a bad one spoils no other."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..._on_demand import rdkit
from ..files.formats import plain_name, raw_text_of

_TABLES, _LISTS = (".sdf", ".sd", ".mol"), (".smi", ".smiles")
_SMILES_AND_NAME = re.compile(r"(\S+(?: \|[^|]*\|)?)\s*(.*)", re.DOTALL)  # an extension stands between bars


@dataclass(frozen=True)
class Record:
    """The text of one molecule, and its name, which may be empty."""

    name: str
    text: str
    is_smiles: bool

    def read(self) -> Any:
        """Return RDKit's molecule as it is written, with no check of its chemistry."""
        chem = rdkit("Chem")
        with rdkit("rdBase").BlockLogs():
            if self.is_smiles:
                options = chem.SmilesParserParams()
                options.sanitize = options.removeHs = False
                molecule = chem.MolFromSmiles(self.text, options) if self.text.isascii() else None
            else:
                molecule = chem.MolFromMolBlock(self.text, sanitize=False, removeHs=False)
        if molecule is None and self.is_smiles:
            raise ValueError(f"{self.text!r} is no valid SMILES string, and no file that ends in .sdf, .mol or .smi")
        if molecule is None:
            raise ValueError("the record is no molecule in the MOL format, or it is damaged or cut short")
        return molecule


def is_a_file(source: str | os.PathLike[str]) -> bool:
    """Return whether `source` is meant as a file of molecules. No SMILES string ends as their names do."""
    return not isinstance(source, str) or plain_name(Path(source)).endswith(_TABLES + _LISTS)


def is_smiles(text: str) -> bool:
    """Return whether it is a SMILES string that the installed RDKit can read."""
    try:
        return not is_a_file(text) and records_of(text)[0].read() is not None
    except ValueError:
        return False


def records_of(source: str | os.PathLike[str]) -> list[Record]:
    """Return the one of a SMILES string, or those of a file. There is at least one."""
    if not is_a_file(source):
        record = _smiles_record(str(source))
        if record.name or not record.text:  # RDKit would drop all that follows a space
            raise ValueError(f"a SMILES string is one word with no space, got {source!r}")
        return [record]
    path = Path(source)
    if not plain_name(path).endswith(_TABLES + _LISTS):
        raise ValueError(f"{path} is no SDF, MOL or SMILES file: its name must end in .sdf, .mol or .smi")
    text = raw_text_of(path)
    if plain_name(path).endswith(_LISTS):
        lines = (line for line in map(str.strip, text.split("\n")) if line and not line.startswith("#"))
        records = [record for record in map(_smiles_record, lines) if record.text.lower() != "smiles"]  # a heading
    else:
        blocks = (block for block in re.split(r"(?m)^\$\$\$\$.*\n?", text) if block.strip())
        records = [Record(block.partition("\n")[0].strip(), block, is_smiles=False) for block in blocks]
    if not records:
        raise ValueError(f"{path} holds no molecule")
    return records


def _smiles_record(line: str) -> Record:
    smiles, name = match.groups() if (match := _SMILES_AND_NAME.fullmatch(line.strip())) else ("", "")
    return Record(name, smiles, is_smiles=True)
