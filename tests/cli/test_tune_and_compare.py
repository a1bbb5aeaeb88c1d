"""`tune` and `compare` on the command line."""

import json
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import inputs
import pytest


@pytest.mark.extended
def test_tune_and_compare_print_their_results(cli):
    tuning = json.loads(cli("tune wca --rejection 0.5 --seed 1 --json"))
    assert tuning["step_size_ps"] == pytest.approx(0.0319, rel=0.05)
    table = cli(
        "compare double-well-1d --kinetic double-well --force-evaluations 2000 --tuning-budget 1 --workers 1 --out out"
    )
    assert all(name in table for name in ("quadratic", "double-well", "ExactLangevin", "LangevinMiddle"))
    assert Path("out/compare.png").exists()


@pytest.mark.extended
def test_tune_and_compare_take_another_programs_files(cli):
    prmtop, inpcrd = inputs.amber("alanine-dipeptide-gbsa/alanine-dipeptide")
    files = shlex.join([str(prmtop), "--coordinates", str(inpcrd), "--seed", "1"])
    assert 0.001 < json.loads(cli(f"tune {files} --rejection 0.1 --budget 2s --json"))["step_size_ps"] < 0.004
    short = "--force-evaluations 300 --replicas 2 --tuning-budget 1s --workers 1"
    rows = json.loads(cli(f"compare {files} --kinetic quadratic --observable psi {short} --json"))
    assert [(row["candidate"], row["unit"]) for row in rows][:2] == [("quadratic", "rad"), ("ExactLangevin", "rad")]


@pytest.mark.extended
def test_ctrl_c_among_the_workers_shows_no_traceback(tmp_path):
    process = subprocess.Popen(
        [sys.executable, "-m", "openmm_gke", "reproduce", "momentum-order", "--workers", "1", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not any(tmp_path.glob("batches/*.json")):
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    message = process.communicate()[1]
    assert (process.returncode, message.count("interrupted"), "Traceback" in message) == (130, 1, False)
