"""A run folder survives interruptions, and is never overwritten unasked."""

import contextlib
import json
import resource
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

from openmm_gke.cli import main
from openmm_gke.integrators.link.description import REVISION
from openmm_gke.runs.folder import RunFolder


def test_a_run_is_never_overwritten_unasked(cli):
    cli("run double-well-1d --steps 100 --seed 1 --out out")
    Path("out/notes.txt").write_text("mine")
    Path("out/.new").mkdir()
    before = frames("out")
    assert "--overwrite" in cli("run double-well-1d --steps 100 --out out", 2)
    assert "c must be positive" in cli("run double-well-1d --kinetic 'relativistic(-1)' --overwrite --out out", 2)
    assert "has --friction 1.0, not 2.0" in cli("run --resume --friction 2 --out out", 2)
    assert np.array_equal(frames("out"), before)
    cli("run double-well-1d --steps 100 --seed 2 --overwrite --out out")
    assert not np.array_equal(frames("out"), before)
    assert Path("out/notes.txt").read_text() == "mine"
    assert Path("out/.new").is_dir()


@pytest.mark.extended
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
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
        "openmm_gke.integrators.link.description.Description.weakness_of_test",
        lambda self, *_: rebuilt.append(self.revision),
    )
    cli("run --resume --steps 80 --out run")
    assert rebuilt == [REVISION]
    assert np.array_equal(frames("run")[:4], before)
    assert log("run")["step"].tolist() == list(range(10, 81, 10))
    assert json.loads(Path("run/summary.json").read_text())["counts"]["steps"] == 80


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("revision", [REVISION, REVISION + 1])
def test_a_released_exact_folder_continues_whatever_the_current_revision(revision, cli, monkeypatch):
    with zipfile.ZipFile(DATA / "exact1_midway.zip") as archive:
        archive.extractall(members=[name for name in archive.namelist() if name.startswith("midway/run/")])
    for module in ("link.description", "restore"):
        monkeypatch.setattr(f"openmm_gke.integrators.{module}.REVISION", revision)
    before = frames("midway/run")
    assert "earlier release" not in cli("run --resume --steps 1200 --out midway/run")
    assert np.array_equal(frames("midway/run")[:6], before)
    assert log("midway/run")["step"].tolist() == list(range(100, 1201, 100))
    assert json.loads(Path("midway/run/summary.json").read_text())["counts"]["steps"] == 1200


@pytest.mark.parametrize("damage", ["flip a byte", *map(extended, ["cut it", "delete it", "cut the log"])])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(damage, cli):
    line = "run double-well-1d --seed 1 --interval 10"
    cli(f"{line} --steps 200 --out whole")
    cli(f"{line} --steps 100 --out out")
    path = Path("out/log.csv" if damage == "cut the log" else "out/checkpoint.zip")
    data = bytearray(path.read_bytes())
    data[500] ^= damage == "flip a byte"
    path.unlink() if damage == "delete it" else path.write_bytes(data[:-50] if "cut" in damage else data)
    Path("out/velocities.f32").unlink()
    cli("run --resume --steps 200 --out out")
    assert Path("out/log.csv").read_text() == Path("whole/log.csv").read_text()
    assert np.array_equal(frames("out"), frames("whole"))
    for path in Path("out").glob("checkpoint*"):
        path.write_bytes(b"")
    assert "checkpoint.zip is damaged, and no earlier" in cli("run --resume --steps 300 --out out", 2)


@contextlib.contextmanager
def files_limited_to(size):
    """Writing fails as on a full disk."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.extended
def test_a_full_disk_names_the_file_and_how_to_resume(cli):
    line = "run wca --platform Reference --steps 400 --interval 1 --seed 1 --out"
    with files_limited_to(200_000):
        message = cli(f"{line} 'my run'", 2)
    assert "my run/trajectory.dcd: File too large" in message
    cli(message.partition("continue with: openmm-gke")[2])
    before = frames("my run")
    assert len(before) == len(log("my run")) == 400
    with files_limited_to(5000):
        assert "my run/" in cli(f"{line} 'my run' --overwrite", 2)
    assert np.array_equal(frames("my run"), before)
    assert {path.name for path in Path("my run").glob(".*")} <= {".lock", ".openmm-gke"}


def interrupt_in_compiled_code():
    try:
        signal.raise_signal(signal.SIGINT)
    except KeyboardInterrupt as interrupt:
        raise SystemError("returned a result with an exception set") from interrupt


class InterruptInADestructor:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.parametrize("interrupt", [interrupt_in_compiled_code, InterruptInADestructor])
def test_ctrl_c_stops_a_run_wherever_it_arrives(interrupt, tmp_path, monkeypatch, capfd):
    def advance(*_):
        interrupt()
        for _ in range(1000):
            time.sleep(0.01)

    monkeypatch.setattr(RunFolder, "advance", advance)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    try:
        assert main(["run", "double-well-1d", "--steps", "100", "--out", str(tmp_path)]) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert "interrupted. Continue with: openmm-gke run --resume" in capfd.readouterr().err
