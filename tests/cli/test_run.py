"""`run` and `analyze` on the built-in systems, and their arguments."""

import json
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pytest
from helpers import TOLERANCE, VILLIN, extended, frames, log

import openmm_gke as gke


@pytest.mark.extended
def test_the_first_command_of_the_readme_converges(cli):
    readme = (Path(__file__).parents[2] / "README.md").read_text(encoding="utf-8")
    line = re.search("openmm-gke (run .*) --out", readme)[1]
    assert "not converged" not in cli(f"{line} --seed 3 --out out")
    results = json.loads(Path("out/summary.json").read_text())["results"]
    assert abs(results["temperature"]["mean"] - 300) < TOLERANCE * results["temperature"]["stderr"]
    assert results["phi"]["converged"] and results["psi"]["converged"]
    phi = json.loads(Path("out/summary.json").read_text())["coverage"]["torsions"][1]
    assert (phi["label"], phi["verdict"]) == ("ALA2 N-CA (phi)", "converged")
    assert phi["wells"][-1]["degrees"] == pytest.approx(60, abs=10)


@pytest.mark.extended
def test_a_fluid_converges_to_its_known_energy(cli):
    output = cli(
        'run wca --kinetic "relativistic(c=2)" --friction 5/ps --step-size 20fs --time 200ps --seed 3 --out out'
    )
    assert "not converged" not in output
    assert "\nSimulated 200 ps" in output
    summary = json.loads(Path("out/summary.json").read_text())
    energy = summary["results"]["potential_energy"]
    assert abs(energy["mean"] - 64 * 0.3362) < TOLERANCE * energy["stderr"] < 8
    assert (summary["seed"], summary["settings"]["kinetic"]) == (3, "relativistic(c=2)")
    assert summary["versions"]["openmm"] == openmm.__version__
    assert len(frames("out")) == len(log("out")) == 1000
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


def test_a_run_says_what_it_simulates_and_in_which_units(cli):
    text = " ".join(cli("run wca --pressure 1atm --temperature 100K --steps 50 --seed 1 --out out").split())
    start = "Atoms 64 Box 4.853 x 4.853 x 4.853 nm Nonbonded CutoffPeriodic, cutoff 1.122 nm Constraints none"
    assert text.startswith(f"{start} Temperature 100 K, friction 1/ps Pressure 1.01325 bar")
    assert all(part in text for part in ("Integrator ghmc", " K 100 ", "kJ/mol", "ns/day"))


@pytest.mark.parametrize(
    ("flags", "name"), [("", "exact"), extended("--step-size 1fs", "exact"), extended("--splitting FH", "ghmc")]
)
def test_a_molecule_tunes_itself_unless_a_flag_of_ghmc_is_given(flags, name, cli):
    cli(f"run alanine-dipeptide {flags} --steps 100 --seed 1 --out out")
    assert json.loads(Path("out/settings.json").read_text())["settings"]["integrator"] == name
    assert len(frames("out")) == 20


@pytest.mark.parametrize(
    "command", [[sys.executable, "-m", "openmm_gke"], [Path(sys.executable).with_name("openmm-gke")]]
)
def test_ctrl_c_at_start_up_shows_no_traceback(command, tmp_path):
    (tmp_path / "sympy.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    result = subprocess.run(
        [*command, "check"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert (result.returncode, result.stderr) == (130, "openmm-gke: interrupted.\n")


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
        ("run wca --n-particles 2 --out o", "--n-particles must be at least 7"),
        ("run wca --n-particles 1e9 --out o", "from 1 to 1e+07"),
        ("run wca --density 1e-12 --out o", "--density must be at least"),
        (f"run wca --out {VILLIN}/o", "another folder with --out"),
        ("run wca --steps 1e15 --out o", "from 1 to 1e+12"),
        ("run wca --substeps 1e9 --out o", "from 1 to 1e+05"),
        ("run wca --time 1000000ms --out o", "--time"),
        ("run wca --time 1fs --out o", "--time 0.001 ps must be 1 to"),
        ("run wca --time 1 --steps 5 --out o", "not allowed with"),
        ("run wca --steps 1e11 --interval 1 --out o", "larger --interval"),
        ("run wca --step-size 2 fs --out o", "one word"),
        ("run wca --temperature 2fs --out o", "in K"),
        ("run wca --kinetic U2 --momentum-update ou --out o", "--momentum-update"),
        ("run cutoff=1.pdb --out o", "'cutoff=1.pdb' is neither"),
        ("run . --out o", "holds no run"),
        (f"run {VILLIN} --box 30 30 30A --out o", "each with its unit"),
        (f"run {VILLIN} --system a.xml --no-periodic --out o", "--periodic does not apply"),
        ("run wca --platform CPU --precision double --out o", "mixed precision only"),
        ("run double-well-1d --pressure 1 --out o", "--pressure needs a periodic"),
        ("run --resume --out o", "holds no run"),
        (f"run {VILLIN} --out o", "--forcefield"),
        (f"run {VILLIN} --forcefield nope.xml --out o", "nope.xml"),
        ("analyze o", "holds no run"),
        ("tune wca --rejection 2", "between 0 and 1"),
        ("compare wca --kinetic U2 --observable 'distance(0, 99)'", "fails on this system"),
        ("reproduce friction --beta 2 --out o", "--beta does not apply"),
        ("reproduce hitting-times --realisations 1 --out o", "--realisations"),
    ],
)
def test_bad_arguments_get_one_line_and_write_nothing(line, cause, cli):
    message = cli(line, 2)
    assert cause in message
    assert message.count("\n") == 1
    assert not Path("o").exists()
