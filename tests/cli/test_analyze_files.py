"""`analyze` on trajectories from other scripts, and the panels of its figure."""

import csv
import io
import json
import shutil
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
from helpers import extended, simulate
from openmm import app

from openmm_gke import systems


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder with 40 frames, 20 fs apart, from OpenMM's own reporters."""
    folder, model = tmp_path_factory.mktemp("trajectories"), systems.alanine_dipeptide()
    integrator = openmm.LangevinMiddleIntegrator(300, 1, 0.001)
    simulation = simulate(model.system, integrator, positions=model.positions, topology=model.topology)
    simulation.reporters += [app.DCDReporter(str(folder / "x.dcd"), 20), app.XTCReporter(str(folder / "x.xtc"), 20)]
    simulation.step(800)
    simulation.reporters.clear()
    app.PDBFile.writeFile(model.topology, model.positions, text := io.StringIO())
    (folder / "top.pdb").write_text(text.getvalue())
    return folder


@pytest.fixture
def frames(written, cli):
    shutil.copytree(written, ".", dirs_exist_ok=True)
    return mdtraj.load("x.dcd", top="top.pdb")


@pytest.fixture
def figures(monkeypatch):
    """The figures that are written, which this spares the drawing of."""
    kept = []
    for module in ("report", "summary"):
        monkeypatch.setattr(f"openmm_gke.runs.{module}.write_figure", lambda path, figure: kept.append(figure))
    return kept


def column(name):
    rows = csv.DictReader(Path("out/analysis_series.csv").read_text(encoding="utf-8").splitlines())
    return [float(row[name]) for row in rows]


@pytest.mark.parametrize("name", ["x.dcd", "x.xtc"])
def test_openmms_files_are_read_in_chunks_with_their_true_times(cli, frames, figures, name, monkeypatch):
    monkeypatch.setattr("openmm_gke.runs.recorded._COORDINATES_IN_MEMORY", 7 * 66)
    assert "40 frames, 0.02 ps apart" in cli(f"analyze {name} --topology top.pdb --out out")
    assert column("time_ps") == pytest.approx(0.02 * np.arange(1, 41), abs=1e-6)
    assert column("psi (rad)") == pytest.approx(mdtraj.compute_psi(frames)[1][:, 0], abs=0.03)
    panels = {ax.get_title(): ax for ax in figures[0].axes if ax.get_title()}
    assert len(panels) == 7 and all(title.endswith("\nnot converged") for title in panels)
    trace = panels["psi along the run\nnot converged"]
    assert (trace.get_ylabel(), trace.lines[0].get_ydata()) == (
        "psi (degrees)",
        pytest.approx(np.degrees(column("psi (rad)"))),
    )
    assert trace.patches[0].get_width() == pytest.approx(4 * 0.02)
    assert all(ax.has_data() for ax in figures[0].axes)


@pytest.mark.parametrize(
    ("name", "spacing"),
    [
        ("y.dcd", None),
        ("é Y.TRR", 5),
        *(extended(f"y.{end}", 5) for end in ("nc", "gro")),
        extended("y.pdb.gz", None),
        extended("y.xyz", None),
    ],
)
def test_times_are_the_files_own_or_are_said_to_be_missing(cli, frames, figures, name, spacing):
    frames.time = 5.0 * np.arange(40)
    frames.save(plain := "plain" + "".join(Path(name).suffixes).lower())
    Path(plain).rename(name)
    line = f"analyze '{name}' --topology top.pdb --out out"
    assert ("--frame-time sets" in cli(line)) == (spacing is None)
    assert json.loads(Path("out/analysis.json").read_bytes())["frame_time_ps"] == spacing
    assert json.loads(cli(f"{line} --frame-time 100fs --json"))["frame_time_ps"] == 0.1
    assert column("time_ps")[-1] == 4


def test_wrong_files_are_named(cli, frames):
    frames[0].atom_slice(range(10)).save("fewer.pdb")
    frames.save("models.pdb")
    Path("text.xtc").write_text("no trajectory")
    for line, cause in {
        "x.dcd --out out": "give --topology FILE",
        "x.dcd --topology top.pdb": "needs --out DIR",
        "x.dcd --topology fewer.pdb --out out": "the 10 atoms of fewer.pdb",
        "models.pdb --topology fewer.pdb --out out": "has 22 atoms, and fewer.pdb has 10",
        "x.dcd --topology x.xtc --out out": "cannot read a topology from x.xtc",
        "text.xtc --topology top.pdb --out out": "cannot read text.xtc",
        "none.dcd --topology top.pdb --out out": "none.dcd: No such file",
        "top.pdb --out out": "fewer than 2 frames",
        ". --frame-time 1": "--frame-time is for a trajectory file",
    }.items():
        assert cause in cli(f"analyze {line}", status=2)


@pytest.mark.extended
def test_a_runs_figure_has_the_panels_that_apply(cli, figures):
    cli("run alanine-dipeptide --substeps 4 --steps 200 --out peptide")
    cli("run double-well-1d --steps 30000 --seed 1 --out well")
    titles = [[ax.get_title() for ax in figure.axes if ax.get_title()] for figure in figures]
    assert titles[0][:2] == ["Ramachandran plot\nnot converged", "Momenta"]
    assert titles[1] == ["Momenta", "potential energy along the run", "temperature along the run"]
