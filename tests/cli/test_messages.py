"""A slip on the command line is named by its cause."""

import json
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from openmm import app, unit

from openmm_gke import systems
from openmm_gke.cli import main


@pytest.fixture
def run(cli):
    """Two dipeptides in one chain, whose alanines are 7 and 7A."""
    peptide = systems.alanine_dipeptide()
    both = app.Modeller(peptide.topology, peptide.positions)
    both.add(peptide.topology, (np.array(peptide.positions._value) + 2) * unit.nanometer)
    for residue in both.topology.residues():
        residue.id, residue.insertionCode, residue.chain.id = str(6 + residue.index % 3), " A"[residue.index // 3], "A"
    with Path("two.pdb").open("w") as file:
        app.PDBFile.writeFile(both.topology, both.positions, file, keepIds=True)
    cli("run two.pdb --forcefield amber14-all.xml --integrator ghmc --steps 20 --no-minimize --seed 1 --out run")


@pytest.mark.extended
def test_insertion_codes_select_residues_and_label_columns(run, cli):
    texts = ["psi(7)", "psi(7A)", "phi(residue=7a)"]
    cli("analyze run " + " ".join(f"--observable '{text}'" for text in texts))
    series = np.loadtxt("run/analysis_series.csv", delimiter=",", skiprows=1)[:, -3:]
    trajectory = mdtraj.load("run/trajectory.dcd", top="run/topology.pdb")
    expected = np.column_stack([mdtraj.compute_psi(trajectory)[1], mdtraj.compute_phi(trajectory)[1][:, 1]])
    assert np.allclose(series, expected, atol=1e-5)
    assert {"psi(7)", "psi(7A)"} <= json.loads(cli("analyze run --observable psi --json"))["results"].keys()


@pytest.mark.extended
def test_crowded_frames_are_warned_of_in_the_words_of_the_command_line(tmp_path, capfd):
    flags = "wca --n-particles 216 --integrator exact --step-size 0.01 --steps 30 --interval 1 --seed 1"
    assert main(["run", *flags.split(), "--out", str(tmp_path)]) == 0
    said = capfd.readouterr().err
    assert "The frames are close together, and each one ends a proposal" in said
    assert "give --interval 50 or more" in said
    assert "script" not in said


def test_each_slip_is_named(run, cli):
    for line, words in {
        "analyze run --observable 'distance(0,999)'": "no atom 999: it has 44 atoms",
        "analyze run --observable 'dihedral(0,1,2,44)'": "no atom 44: it has 44 atoms",
        "analyze run --observable 'name CA'": "at least 3 atoms to superpose, and this selection has 2",
        "analyze run --observable 'psi(7B)'": "residue 7B has no psi",
        "analyze run/trajectory.dcd": "most need --topology FILE, or analyze its run folder run",
        "run --forcefield amber14-all.xml two.pdb --out other": "--forcefield has taken two.pdb",
    }.items():
        assert words in cli(line, 2)
