"""A run folder survives interruptions, and is never overwritten unasked."""

import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import released
from helpers import DATA, extended, frames, log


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


@pytest.mark.parametrize("how", [signal.SIGINT, extended(signal.SIGKILL)])
def test_an_interrupted_run_resumes_to_the_unbroken_one(how, cli):
    line = "run double-well-2d --kinetic U2 --steps 30000 --interval 20 --seed 5 --out"
    process = subprocess.Popen(
        [sys.executable, "-m", "openmm_gke", *shlex.split(line), "broken"],
        stderr=subprocess.PIPE,
        text=True,
        # A shell ignores SIGINT in a background job, and children inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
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
    shutil.copytree(DATA / "format1", "old")
    before = frames("old")
    assert json.loads(cli("analyze old --json"))["frames"] == 4
    cli("run --resume --steps 65 --platform CPU --out old")
    cli("run --resume --steps 80 --out old")
    assert np.array_equal(frames("old")[:4], before)
    assert log("old")["step"].tolist() == list(range(10, 81, 10))
    assert len(frames("old")) == 8


def test_a_released_folder_with_constraints_continues_with_the_current_program(cli, monkeypatch):
    with zipfile.ZipFile(released.ARCHIVE) as archive:
        archive.extractall(members=[name for name in archive.namelist() if name.startswith("run/")])
    before, rebuilt = frames("run"), []
    monkeypatch.setattr(
        "openmm_gke.integrators.binding.Binding._check_guard", lambda self, _: rebuilt.append(self.description.revision)
    )
    cli("run --resume --steps 80 --out run")
    assert rebuilt == [2]
    assert np.array_equal(frames("run")[:4], before)
    assert log("run")["step"].tolist() == list(range(10, 81, 10))
    assert json.loads(Path("run/summary.json").read_text())["counts"]["steps"] == 80
