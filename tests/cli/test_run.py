"""`run` and `analyze` on the built-in systems, and their arguments."""

import json
from pathlib import Path

import numpy as np
import openmm
import pytest
from helpers import TOLERANCE, VILLIN, frames, log

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.cli import calls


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
@pytest.mark.extended
def test_built_in_systems_run_and_are_analyzed(system, cli):
    cli(f"run {system} --steps 400 --seed 1 --out out")
    report = json.loads(cli("analyze out --json"))
    assert report["frames"] == 40
    assert report["results"]["hamiltonian_acceptance"]["mean"] > 0.7
    assert Path("out/analysis.png").exists()


def test_a_prepared_molecule_runs_on_the_self_tuning_integrator_and_resumes(cli):
    cli("run alanine-dipeptide --prepare --steps 300 --interval 30 --seed 1 --out out")
    cli("run --resume --prepare --steps 600 --out out")
    integrator = gke.restore_integrator(openmm.XmlSerializer.deserialize(Path("out/integrator.xml").read_text()))
    assert (type(integrator), integrator.getGroups()) == (gke.ExactLangevinIntegrator, [(0, 1), (20, 2)])
    assert log("out")["time_ps"] == pytest.approx(0.06 * np.arange(1, 21))
    assert 0.5 < log("out")["hamiltonian_acceptance"].mean() < 1
    assert json.loads(cli("analyze out --json"))["frames"] == 20


def test_analyze_streams_the_whole_trajectory(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.runs.summary._COORDINATES_IN_MEMORY", 21)
    cli("run double-well-1d --steps 1000 --seed 1 --out out")
    report = json.loads(cli("analyze out --json --observable 'coordinate(0, x)'"))
    assert report["results"]["coordinate(0, x)"]["mean"] == pytest.approx(frames("out")[10:, 0, 0].mean(), abs=1e-6)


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
        ("run wca --integrator exact --substeps 4 --out o", "--substeps does not apply"),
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
