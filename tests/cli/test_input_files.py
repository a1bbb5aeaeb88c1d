"""Users' structures and Systems."""

import gzip
import io
import json
from pathlib import Path

import inputs
import mdtraj
import numpy as np
import openmm
import pytest
from helpers import extended, frames, log, oscillators
from openmm import app

from openmm_gke import systems
from openmm_gke.runs.models import ready
from openmm_gke.runs.settings import Settings


def peptide_text(writer=app.PDBFile):
    model, text = systems.alanine_dipeptide(), io.StringIO()
    writer.writeFile(model.topology, model.positions, text)
    return text.getvalue()


@pytest.mark.extended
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
        cli(f"run '{name}' --forcefield amber14-all.xml --substeps 1 --steps 40 --seed 1 --out out{index}")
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


@pytest.mark.parametrize(
    "files",
    [
        "water.top --coordinates water.gro",
        extended("water.psf --coordinates water.crd --parameters water.prm --box 9.3A"),
        extended("water.parm7 --coordinates water.rst7"),
    ],
)
def test_each_program_s_files_run_and_are_analyzed(files, cli):
    inputs.write_all()
    banner = cli(f"run {files} --cutoff 4.5A --ewald-tolerance 1e-4 --substeps 2 --steps 20 --seed 1 --out out")
    assert "PME, cutoff 0.45 nm, Ewald tolerance 0.0001" in banner
    assert json.loads(cli("analyze out --json --observable 'water and name O'"))["frames"] == 20
    assert "lower --cutoff" in cli(f"tune {files}", 2)


def test_names_and_numbers_are_kept_and_the_final_structure_is_the_last_frame(cli):
    inputs.write_all()
    flags = "--cutoff 0.4 --pressure 1 --substeps 1 --steps 100 --seed 1"
    cli(f"run water.pdb --forcefield {inputs.WATER} {flags} --out out")
    last = mdtraj.load("out/trajectory.dcd", top="out/topology.pdb")[-1]
    for name in ("topology", "final_structure"):
        file = app.PDBFile(f"out/{name}.pdb")
        assert [(each.chain.id, each.id) for each in file.topology.residues()] == [
            ("W", str(n)) for n in range(101, 128)
        ]
    assert np.allclose(file.getPositions(asNumpy=True)._value, last.xyz[0], atol=1e-4)
    assert np.allclose(file.topology.getUnitCellDimensions()._value, last.unitcell_lengths[0], atol=1e-4)


def test_minimization_can_be_skipped():
    model = systems.alanine_dipeptide()
    model = systems.Model(model.system, model.topology, 1.05 * model.positions)
    moved = [
        ready(Settings(system="a.pdb", **flags), model).positions - model.positions
        for flags in ({"minimize": False}, {})
    ]
    assert np.abs(moved[0]._value).max() < 1e-6 < 0.01 < np.abs(moved[1]._value).max()


def test_a_run_starts_from_the_end_of_another_with_its_bath(cli):
    cli("run wca --sigma 0.34 --mass 40 --beta 2 --friction 3 --pressure 500 --steps 100 --seed 1 --out first")
    model, last = systems.load("first"), mdtraj.load("first/trajectory.dcd", top="first/topology.pdb")[-1]
    assert np.allclose(model.positions._value, last.xyz[0], atol=1e-5)
    assert np.allclose(model.topology.getUnitCellDimensions()._value, last.unitcell_lengths[0], atol=1e-5)
    assert "500 bar" in cli("run first --steps 20 --out second")
    assert "no barostat" in cli("run second --pressure none --steps 20 --out third")
    first, third = (json.loads(Path(name, "settings.json").read_text())["settings"] for name in ("first", "third"))
    assert all(third[name] == first[name] for name in ("temperature", "friction", "step_size", "integrator"))
    assert "distance 0-1" in cli("analyze third")
