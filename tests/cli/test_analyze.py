"""`analyze`: observables by name, tables, and folders that are not whole."""

import csv
import json
import shutil
from pathlib import Path

import mdtraj
import numpy as np
import pytest
from helpers import VILLIN, frames
from scipy import stats

from openmm_gke.cli import observables
from openmm_gke.systems.files.coordinates import read_coordinates
from openmm_gke.systems.residues import frame_of


@pytest.mark.extended
def test_the_whole_trajectory_is_streamed(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.runs.recorded._COORDINATES_IN_MEMORY", 21)
    cli("run double-well-1d --steps 1000 --seed 1 --out out")
    report = json.loads(cli("analyze out --json --observable 'coordinate(0, x)'"))
    assert report["results"]["coordinate(0, x)"]["mean"] == pytest.approx(frames("out")[10:, 0, 0].mean(), abs=1e-6)


def test_named_observables_are_labelled_averaged_and_exported(cli):
    cli("run alanine-dipeptide --substeps 8 --steps 400 --seed 1 --out out")
    trajectory = mdtraj.load("out/trajectory.dcd", top="out/topology.pdb")
    omega = trajectory.topology.select("(resid 0 and name CH3 C) or (resid 1 and name N CA)")
    angles = mdtraj.compute_dihedrals(trajectory, [omega])[:, 0]
    cosine, angle = (f"dihedral({','.join(map(str, omega))}{form})" for form in ("", ",angle"))
    table = cli(f"analyze out --observable PSI --observable '{angle}' --observable '{cosine}' --observable 'element C'")
    results = json.loads(Path("out/analysis.json").read_text())["results"]
    assert angles.min() < -2.5 < 2.5 < angles.max()
    assert results[angle]["mean"] == pytest.approx(stats.circmean(angles[4:], np.pi, -np.pi), abs=1e-5)
    assert results[angle]["stderr"] < 0.1
    assert f"cos {cosine}" in table
    with Path("out/analysis_series.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [float(row["PSI (rad)"]) for row in rows] == pytest.approx(mdtraj.compute_psi(trajectory)[1][:, 0], abs=1e-6)
    carbons = trajectory.topology.select("element C")
    distances = mdtraj.rmsd(trajectory, mdtraj.load("out/topology.pdb"), atom_indices=carbons)
    assert [float(row["rmsd(element C) (nm)"]) for row in rows] == pytest.approx(distances, abs=1e-5)
    with Path("out/analysis_profiles.csv").open() as file:
        assert (
            min(float(row["free_energy_kT"]) for row in csv.DictReader(file) if row["observable"] == "PSI (rad)") == 0
        )


def test_observables_of_a_protein_by_residue_and_by_selection():
    found = read_coordinates(Path(VILLIN))
    frame = frame_of(found.positions, found.topology)

    def read(text):
        return [float(observable(frame)[0]) for observable in observables.read([text], "", frame).values()]

    phi, first, last = mdtraj.compute_phi(frame)[1][0], *frame.topology.select("name CA")[[0, -1]]
    assert read("phi") == pytest.approx(phi)
    assert read("phi(3)") == pytest.approx(phi[1:2])
    assert read("distance('resid 0 and name CA', 'resid 34 and name CA')") == read(f"distance({first}, {last})")
    assert read(f"well(distance({first}, {last}), 1A)") == [1]
    assert read("rmsd(name CA)") == read("rmsd('name CA')") == read("name CA")
    for text, cause in {
        "psi(999)": "has no psi",
        "well(phi)": "choose one",
        "distance('name CA', 0)": "selects 35 atoms",
        "name XX": "selects no atom",
        "radius(": "It is none of coordinate",
    }.items():
        with pytest.raises(ValueError, match=cause):
            read(text)


@pytest.mark.extended
def test_a_folder_with_accents_and_only_its_frames_is_analyzed_into_another(cli):
    cli("run double-well-1d --steps 300 --seed 1 --out whole")
    expected, kept = (
        json.loads(cli("analyze whole --json")),
        ["log.csv", "settings.json", "topology.pdb", "trajectory.dcd"],
    )
    Path("données é").mkdir()
    for name in kept:
        shutil.copy(f"whole/{name}", "données é")
    assert json.loads(cli("analyze 'données é' --json --out report")) == expected
    assert sorted(path.name for path in Path("données é").iterdir()) == kept
    assert Path("report/analysis.png").exists()
    assert "--out" in cli("analyze whole --out whole/log.csv/below", 2)


@pytest.mark.extended
def test_a_half_written_frame_is_left_out(cli):
    cli("run double-well-1d --steps 300 --seed 1 --out out")
    for path in map(Path, ("out/log.csv", "out/trajectory.dcd", "out/velocities.f32")):
        path.write_bytes(path.read_bytes()[:-5])
    report = json.loads(cli("analyze out --json"))
    assert (report["frames"], report["finished"]) == (29, False)
