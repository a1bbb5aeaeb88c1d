"""Users' structures and Systems."""

import gzip
import io
from pathlib import Path

import numpy as np
import openmm
import pytest
from helpers import frames, log, oscillators
from openmm import app

from openmm_gke import systems


def peptide_text(writer=app.PDBFile):
    model, text = systems.alanine_dipeptide(), io.StringIO()
    writer.writeFile(model.topology, model.positions, text)
    return text.getvalue()


@pytest.mark.parametrize(("writer", "suffix"), [(app.PDBFile, "pdb"), (app.PDBxFile, "cif")])
def test_marks_line_endings_and_case_change_nothing(writer, suffix, cli):
    text = peptide_text(writer)
    if suffix == "pdb":
        text = text[text.index("HETATM") :]  # a mark then sits directly before the first atom
    files = {
        f"clean.{suffix}": text.encode(),
        f"WINDOWS.{suffix.upper()}": text.replace("\n", "\r\n").encode("utf-8-sig"),
        f"wide é.{suffix}.gz": gzip.compress(text.encode("utf-16")),
    }
    for index, (name, contents) in enumerate(files.items()):
        Path(name).write_bytes(contents)
        cli(f"run '{name}' --forcefield amber14-all.xml --steps 40 --seed 1 --out out{index}")
        assert np.array_equal(frames(f"out{index}"), frames("out0"))


def test_a_serialized_system_runs_with_its_structure(cli):
    Path("a.pdb").write_text(peptide_text())
    Path("a.xml").write_text(openmm.XmlSerializer.serialize(systems.alanine_dipeptide().system), encoding="utf-8-sig")
    Path("b.xml").write_text(openmm.XmlSerializer.serialize(oscillators()))
    cli("run a.pdb --system a.xml --kinetic 'log_cosh(2)' --steps 100 --seed 1 --out out")
    assert log("out")["hamiltonian_acceptance"].mean() > 0.8
    assert "has 6 particles" in cli("run a.pdb --system b.xml --out o", 2)
    assert "not a System" in cli("run a.pdb --system a.pdb --out o", 2)


def test_missing_hydrogens_and_damaged_files_are_explained(cli):
    Path("bare.pdb").write_text("\n".join(line for line in peptide_text().splitlines() if " HB" not in line))
    assert "residue ALA 2 of chain A" in cli("run bare.pdb --forcefield amber14-all.xml --out o", 2)
    for contents in (b"", b"\0\xff" * 99, b"ATOM      1  broken"):
        Path("bad.pdb").write_bytes(contents)
        assert "bad.pdb" in cli("run bad.pdb --forcefield amber14-all.xml --out o", 2)
