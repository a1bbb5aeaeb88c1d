"""The command line, as a user meets it."""

import gzip
import io
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
from helpers import TOLERANCE, VILLIN, extended, has_opencl, need, oscillators
from openmm import app

from openmm_gke import kinetic, systems
from openmm_gke.cli import calls, main


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        capfd.readouterr()
        try:
            code = main(shlex.split(line))
        except SystemExit as exit:
            code = exit.code
        output = capfd.readouterr()
        assert code == status, output.err
        return output.err if status == 2 else output.out

    return run


def frames(folder):
    return mdtraj.load(f"{folder}/trajectory.dcd", top=f"{folder}/topology.pdb").xyz


def log(folder):
    return np.genfromtxt(f"{folder}/log.csv", delimiter=",", names=True)


def test_the_main_job(cli):
    cli('run wca --kinetic "relativistic(c=2)" --steps 2000 --seed 3 --out out')
    summary = json.loads(Path("out/summary.json").read_text())
    energy = summary["results"]["potential_energy"]
    assert abs(energy["mean"] - 64 * 0.3362) < TOLERANCE * energy["stderr"] < 8
    assert (summary["seed"], summary["settings"]["kinetic"]) == (3, "relativistic(c=2)")
    assert summary["versions"]["openmm"] == openmm.__version__
    assert len(frames("out")) == len(log("out")) == 200
    assert Path("out/summary.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    "system",
    [
        "double-well-1d",
        "double-well-2d --kinetic U4 --w 1.5",
        "dimer",
        "alanine-dipeptide --substeps 4",
        "wca --sigma 0.34 --mass 40 --pressure 500 --integrator langevin",
    ],
)
def test_built_in_systems_run_and_are_analyzed(system, cli):
    cli(f"run {system} --steps 400 --seed 1 --out out")
    report = json.loads(cli("analyze out --json"))
    assert report["frames"] == 40
    assert report["results"]["hamiltonian_acceptance"]["mean"] > 0.7
    assert Path("out/analysis.png").exists()


def test_analyze_streams_the_whole_trajectory(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.studies.run_summary._COORDINATES_IN_MEMORY", 21)
    cli("run double-well-1d --steps 1000 --seed 1 --out out")
    report = json.loads(cli("analyze out --json --observable 'coordinate(0, x)'"))
    assert report["results"]["coordinate(0, x)"]["mean"] == pytest.approx(frames("out")[10:, 0, 0].mean(), abs=1e-6)


def test_a_run_is_never_overwritten_unasked(cli):
    cli("run double-well-1d --steps 100 --seed 1 --out out")
    Path("out/notes.txt").write_text("mine")
    before = frames("out")
    assert "--overwrite" in cli("run double-well-1d --steps 100 --out out", 2)
    assert "c must be positive" in cli("run double-well-1d --kinetic 'relativistic(-1)' --overwrite --out out", 2)
    assert "has --friction 1.0, not 2.0" in cli("run --resume --friction 2 --out out", 2)
    assert np.array_equal(frames("out"), before)
    cli("run double-well-1d --steps 100 --seed 2 --overwrite --out out")
    assert not np.array_equal(frames("out"), before)
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "required"),
        ("run wca", "--out"),
        ("run water --out o", "neither a file nor a built-in"),
        ("run wca --steps -5 --out o", "--steps"),
        ("run wca --step-size nan --out o", "--step-size"),
        ("run wca --kinetic nope --out o", "unknown name 'nope'; choose from"),
        ("run wca --kinetic 'relativistic(k=2)' --out o", "relativistic"),
        ("run wca --kinetic 'relativistic(' --out o", "cannot read"),
        ("run wca --kinetic 'custom(z^3)' --out o", "not even"),
        ("run wca --kinetic 'power_law(9**9**9)' --out o", "--kinetic"),
        ("run wca --w 2 --out o", "--w does not apply"),
        ("run wca --n-particles 2 --out o", "at least 7"),
        ("run wca --platform CPU --precision double --out o", "mixed precision only"),
        ("run double-well-1d --pressure 1 --out o", "periodic"),
        ("run --resume --out o", "holds no run"),
        (f"run {VILLIN} --out o", "--forcefield"),
        (f"run {VILLIN} --forcefield nope.xml --out o", "nope.xml"),
        ("analyze o", "holds no run"),
        ("tune wca --rejection 2", "between 0 and 1"),
        ("compare wca --kinetic U2 --observable 'distance(0, 99)'", "fails on this system"),
        ("reproduce friction --beta 2 --out o", "--beta does not apply"),
        ("reproduce hitting-times --realisations 1 --out o", "realisations"),
    ],
)
def test_bad_arguments_get_one_line_and_write_nothing(line, cause, cli):
    message = cli(line, 2)
    assert cause in message
    assert message.count("\n") == 1
    assert not Path("o").exists()


@pytest.mark.parametrize(
    ("text", "energy"),
    [
        ("Double-Well", kinetic.DoubleWell()),
        ("relativistic(2, per_particle=true)", kinetic.Relativistic(2, True)),
        ("adaptively_restrained(1, 2, spline=quintic)", kinetic.AdaptivelyRestrained(1, 2, "quintic")),
        ("custom(cosh(z)-cos(z))", kinetic.Custom("cosh(z)-cos(z)")),
        ("Custom('z*z*z*z-z*z')", kinetic.Custom("z*z*z*z-z*z")),
        (
            "by_atoms([(range(2), per_axis(x=LogCosh(1)))])",
            kinetic.ByAtoms([([0, 1], kinetic.PerAxis(kinetic.LogCosh(1)))]),
        ),
    ],
)
def test_kinetic_energies_are_read_from_text(text, energy):
    assert calls.kinetic_energy(text) == energy


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_run_resumes_to_the_unbroken_one(how, cli):
    line = "run double-well-2d --kinetic U2 --steps 30000 --interval 20 --seed 5 --out"
    process = subprocess.Popen(
        [sys.executable, "-m", "openmm_gke", *shlex.split(line), "broken"], stderr=subprocess.PIPE, text=True
    )
    trajectory = Path("broken/trajectory.dcd")
    while not trajectory.exists() or trajectory.stat().st_size < 5000:
        assert process.poll() is None
        time.sleep(0.005)
    process.send_signal(how)
    message = process.communicate()[1]
    assert how == signal.SIGKILL or ("--resume" in message and "Traceback" not in message)
    assert not Path("broken/summary.json").exists()
    cli("run --resume --out broken")
    cli(f"{line} whole")
    assert np.array_equal(frames("broken"), frames("whole"))
    assert Path("broken/log.csv").read_text() == Path("whole/log.csv").read_text()
    assert trajectory.read_bytes()[:100] == Path("whole/trajectory.dcd").read_bytes()[:100]


def test_a_folder_of_format_1_is_analyzed_and_extended_on_another_platform(cli):
    shutil.copytree(Path(__file__).parent / "data" / "format1", "old")
    before = frames("old")
    assert json.loads(cli("analyze old --json"))["frames"] == 4
    cli("run --resume --steps 65 --platform CPU --out old")
    cli("run --resume --steps 80 --out old")
    assert np.array_equal(frames("old")[:4], before)
    assert log("old")["step"].tolist() == list(range(10, 81, 10))
    assert len(frames("old")) == 8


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


def test_tune_and_compare(cli):
    tuning = json.loads(cli("tune wca --rejection 0.5 --seed 1 --json"))
    assert tuning["step_size_ps"] == pytest.approx(0.0319, rel=0.05)
    table = cli(
        "compare double-well-1d --kinetic double-well --force-evaluations 2000 --tuning-budget 1 --workers 1 --out out"
    )
    assert all(name in table for name in ("quadratic", "double-well", "LangevinMiddle"))
    assert Path("out/compare.png").exists()


@pytest.mark.parametrize("platform", ["Reference", extended("OpenCL")])
def test_check_passes(platform, cli):
    need(platform == "Reference" or has_opencl(), "OpenCL")
    assert cli(f"check --platform {platform}").endswith("PASS\n")


def test_check_fails_on_a_device_that_skips_the_test(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.hamiltonian_move.metropolis", lambda error, coin: 1 + 0 * coin)
    assert "FAIL" in cli("check --platform Reference", 1)
