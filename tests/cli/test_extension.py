"""A short trial extends at full speed, and a warm-up can be interrupted."""

import json
from pathlib import Path

import numpy as np
import openmm
import pytest
from helpers import frames, log

from openmm_gke import _progress as progress
from openmm_gke.runs import folder, health

RUN = "run double-well-1d --integrator exact --step-size 0.1 --friction 0.4 --seed 1"


def summary(name):
    return json.loads(Path(name, "summary.json").read_text())


def test_an_extended_trial_is_kept_and_the_run_gets_whole_trajectories(cli):
    cli(f"{RUN} --steps 40 --out out")
    trial = frames("out")
    assert "kept in out/trial" in cli("run --resume --steps 1000 --out out")
    assert np.array_equal(frames("out/trial"), trial)
    assert json.loads(cli("analyze out/trial --json"))["frames"] == 20
    assert log("out")["step"].tolist() == list(range(25, 1001, 25))
    assert len(frames("out")) == summary("out")["counts"]["hamiltonian_attempts"] == 40
    assert summary("out")["inner_step"] == summary("out/trial")["inner_step"]
    assert "kept in" not in cli("run --resume --steps 1100 --interval 25 --out out")


@pytest.mark.extended
@pytest.mark.parametrize(("flags", "steps", "says"), [("--interval 2", 1000, True), ("", 100, False)])
def test_frames_that_were_asked_for_or_are_still_needed_stay(flags, steps, says, cli):
    cli(f"{RUN} --steps 40 {flags} --out out")
    assert ("slows this run" in cli(f"run --resume --steps {steps} --out out")) == says
    assert log("out")["step"].tolist() == list(range(2, steps + 1, 2))


def test_a_run_prints_and_stores_its_inner_step(cli):
    printed = cli(f"{RUN} --steps 40 --out out")
    assert f"The inner step is {1000 * summary('out')['inner_step']:.3g} fs" in printed


def interrupt(monkeypatch, after):
    looks = iter(range(after, -1, -1))

    def look(self):
        if not next(looks):
            raise KeyboardInterrupt

    monkeypatch.setattr(health.Health, "check_inner_step", look)
    monkeypatch.setattr(folder.CheckpointPace, "is_due", True)


@pytest.mark.extended
def test_an_interrupted_warm_up_resumes_from_where_it_was_to_the_unbroken_run(cli, monkeypatch):
    cli(f"{RUN} --steps 500 --out whole")
    with monkeypatch.context() as patch:
        interrupt(patch, after=20)
        cli(f"{RUN} --steps 500 --out broken", 130)
    assert "fewer than 2 frames" in cli("analyze broken", 2)
    with monkeypatch.context() as patch:
        interrupt(patch, after=15)  # too few for a whole warm-up
        cli("run --resume --out broken")
    assert np.array_equal(frames("broken"), frames("whole"))
    assert Path("broken/log.csv").read_text() == Path("whole/log.csv").read_text()


def test_a_warm_up_that_fails_leaves_the_folder_free(cli):
    assert "stable only up to" in cli(f"{RUN} --step-size 200 --steps 40 --out out", 2)
    cli(f"{RUN} --steps 40 --out out")


def test_an_error_of_the_device_in_a_warm_up_leaves_its_checkpoint(cli, monkeypatch):
    def fail(self):
        raise openmm.OpenMMException("the device was lost")

    with monkeypatch.context() as patch:
        patch.setattr(health.Health, "check_inner_step", fail)
        assert "device was lost" in cli(f"{RUN} --steps 40 --out out", 2)
    assert "Running 40 steps" in cli("run --resume --out out")


def test_an_interrupted_warm_up_leaves_the_run_that_it_would_replace(cli, monkeypatch, capfd):
    from openmm_gke.cli import main

    cli(f"{RUN} --steps 40 --out out")
    before = frames("out")
    interrupt(monkeypatch, after=3)
    assert main(f"{RUN} --overwrite --out out".split()) == 130
    assert "repeat the same command" in capfd.readouterr().err
    assert np.array_equal(frames("out"), before)


def test_long_work_names_itself(monkeypatch, capfd):
    monkeypatch.setattr(progress, "_FIRST_SIGN", 0)
    with progress.working("building"):
        while not (said := capfd.readouterr().err):
            pass
    assert said.startswith("Still building, after ")
