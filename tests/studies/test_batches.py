"""Batches give the same results on any workers, and resume."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from openmm_gke import studies
from openmm_gke._workers import local_processes

SMALL = {"beta": 0.2, "step_size": 0.05, "realisations": 501}


@pytest.mark.extended
def test_results_depend_on_the_settings_and_not_on_the_workers(tmp_path, runner):
    expected = studies.hitting_times(**SMALL, runner=runner).rows
    with local_processes(2) as pool:
        assert studies.hitting_times(**SMALL, runner=studies.Runner(pool, tmp_path)).rows == expected
    stored = sorted(tmp_path.iterdir())
    stored[0].unlink()
    stored[1].write_text(stored[1].read_text()[:20])
    stored[2].write_text(stored[3].read_text())
    untouched = [path.stat().st_mtime_ns for path in stored[3:]]
    with ThreadPoolExecutor(2) as threads:
        resumed = studies.Runner(threads, tmp_path)
        assert studies.hitting_times(**SMALL, runner=resumed).rows == expected
        assert [path.stat().st_mtime_ns for path in stored[3:]] == untouched
        capped = studies.hitting_times(**SMALL, max_time=1, runner=resumed)
    assert all(r["mean"] <= 1 and r["capped"] > 0 for r in capped.rows)
    assert "lower bound" in str(capped)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.extended
def test_a_dask_cluster_survives_a_killed_worker(tmp_path, runner):
    def start(module, *arguments):
        return subprocess.Popen(
            [sys.executable, "-m", module, *map(str, arguments)], cwd=tmp_path, stderr=subprocess.DEVNULL
        )

    note, out = tmp_path / "scheduler.json", tmp_path / "out"
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    processes = [start("distributed.cli.dask_scheduler", *loopback, "--port", 0, "--scheduler-file", note)]
    try:
        wait_until(lambda: note.exists() and note.read_text().rstrip().endswith("}"))
        address = json.loads(note.read_text())["address"]
        processes += [
            start("distributed.cli.dask_worker", address, *loopback, "--nthreads", 1, "--no-nanny") for _ in range(2)
        ]
        options = ("--beta", 0.2, "--step-size", 0.05, "--realisations", 1100, "--scheduler", address, "--out", out)
        processes.append(start("openmm_gke", "reproduce", "hitting-times", *options))
        wait_until(lambda: len(list(out.glob("batches/*.json"))) >= 3)
        processes[1].send_signal(signal.SIGKILL)
        assert len(list(out.glob("batches/*.json"))) < 15
        assert processes[-1].wait(timeout=200) == 0
    finally:
        for process in processes:
            process.kill()
            process.wait()
    table = np.genfromtxt(out / "hitting-times.csv", delimiter=",", names=True, dtype=None)
    expected = studies.hitting_times(**SMALL | {"realisations": 1100}, runner=runner).rows
    assert table["kinetic"].tolist() == ["U1", "U2", "U3", "U4", "U5"]
    assert [tuple(pair) for pair in table[["mean", "stderr"]]] == [(r["mean"], r["stderr"]) for r in expected]
