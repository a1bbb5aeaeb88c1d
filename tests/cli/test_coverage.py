"""`run --jumps`, and what `run` and `analyze` say about mixing."""

import csv
import json
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from helpers import VILLIN, frames
from rotors import from_smiles, trajectory_of

RUN = "run alanine-dipeptide --seed 1 --interval 50"


def rows_of(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


@pytest.mark.extended
def test_a_run_without_jumps_says_that_phi_may_hide_a_well(cli):
    printed = " ".join(cli(f"{RUN} --time 60ps --out out").split())
    (phi,) = {row["verdict"] for row in rows_of("out/summary_coverage.csv") if "phi" in row["bond_or_ring"]}
    assert phi in ("never left its well", "not converged", "partly seen") and phi in printed and "--jumps" in printed
    assert Path("out/summary_coverage.png").stat().st_size > 10_000
    cli("analyze out")
    assert Path("out/analysis_coverage.csv").read_text() == Path("out/summary_coverage.csv").read_text()
    assert "at its default, not True" in cli("run --resume --jumps --out out", 2)


@pytest.mark.extended
@pytest.mark.parametrize("options", ["", "--substeps 10 --step-size 10fs"])
def test_a_run_with_jumps_resumes_to_the_unbroken_one(cli, options):
    printed = cli(f"{RUN} {options} --jumps --steps 2000 --out whole")
    assert "Jumps        ALA2 N-CA (phi), ALA2 CA-C (psi)" in printed and "Jumps have turned a bond" in printed
    cli(f"{RUN} {options} --jumps --steps 1000 --out parts")
    cli("run --resume --steps 2000 --out parts")
    whole, parts = (json.loads(Path(f"{out}/summary.json").read_text())["jumps"] for out in ("whole", "parts"))
    assert np.array_equal(frames("parts"), frames("whole")) and whole == parts
    assert [one["bond"] for one in whole] == [[6, 7], [7, 9]] and whole[1]["accepted"] > 0


def test_jumps_are_refused_where_they_cannot_act(cli):
    assert "no bond for jumps to turn" in cli("run wca --jumps --out out", 2)
    assert "needs an exact integrator" in cli("run alanine-dipeptide --jumps --integrator langevin --out out", 2)
    assert not Path("out").exists()


def shaken(frame, count=12):
    xyz = frame.xyz + np.random.default_rng(0).normal(0, 0.001, (count, *frame.xyz.shape[1:]))
    return mdtraj.Trajectory(xyz, frame.topology)


@pytest.mark.extended
def test_a_protein_gets_a_summary_and_its_table_goes_to_a_file(cli):
    protein = mdtraj.load(VILLIN)
    shaken(protein.atom_slice(protein.topology.select("protein"))).save("protein.pdb")
    printed = cli("analyze protein.pdb --out report")
    assert "never left its well" in printed and "LEU" not in printed
    labels = {row["bond_or_ring"] for row in rows_of("report/analysis_coverage.csv")}
    assert {"SER2 N-CA (phi)", "PRO21 N-CD-CG-CB-CA (ring)", "PRO21 C-N"} <= labels and "SER2 C-N" not in labels


def test_a_ligand_whose_file_lists_no_bonds_gets_its_table_too(cli):
    _, topology, positions = from_smiles("CCCCO")
    shaken(trajectory_of([positions], topology)).save("ligand.gro")
    report = json.loads(cli("analyze ligand.gro --observable 'distance(0, 1)' --out report --json"))
    assert [one["label"] for one in report["coverage"]["torsions"]][1:] == ["LIG1 C1-C2", "LIG1 C2-C3", "LIG1 C3-O4"]
