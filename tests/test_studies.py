"""The paper's studies at small sizes, against an independent implementation, and their batches."""

import json
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from openmm_gke import kinetic, studies
from openmm_gke.studies.batches import local_processes
from openmm_gke.studies.paper.common import fit_logarithm
from openmm_gke.studies.report import html_report


@pytest.fixture
def runner():
    with ThreadPoolExecutor(1) as executor:
        yield studies.Runner(executor)


def row(result, **match):
    (found,) = [r for r in result.rows if all(r[key] == value for key, value in match.items())]
    return found


def agrees(value, error, reference, reference_error=0.0):
    return abs(value - reference) < 4 * np.hypot(error, reference_error)


def saves(result, folder):
    result.save(folder)
    assert result.title in html_report([result])
    return {path.suffix for path in folder.iterdir()} == {".csv", ".png", ".pdf"}


def test_hitting_times_and_arrhenius(runner, tmp_path):
    result = studies.arrhenius(betas=(0.4, 0.5), realisations=400, runner=runner)
    for name, reference in (("U1", (19.7, 0.3)), ("U4", (8.3, 0.1))):
        measured = row(result, kinetic=name, beta=0.5)
        assert agrees(measured["mean"], measured["stderr"], *reference)
    assert saves(result, tmp_path)


def test_momentum_order(runner, tmp_path):
    result = studies.momentum_order(realisations=100_000, runner=runner)
    for update, step, reference in (
        ("hmc", 0.2, -2.31e-2),
        ("hmc", 0.1, -7.35e-3),
        ("mala", 0.2, 4.37e-2),
        ("mala", 0.02, 5.68e-3),
    ):
        measured = row(result, update=update, step_size=step)
        assert agrees(measured["relative_error"], measured["stderr"], reference)
        assert not agrees(measured["relative_error"], measured["stderr"], 0)
    assert saves(result, tmp_path)


def test_weak_order_is_unresolved_in_noise(runner, tmp_path):
    result = studies.weak_order(realisations=10_000, runner=runner)
    for name, reference in (("quadratic", 0.114), ("U = V", 0.216)):
        measured = row(result, kinetic=name, scheme="GHMC", step_size=0.01)
        assert agrees(measured["probability"], measured["stderr"], reference, 0.001)
    assert ("order, GHMC, quadratic", "1.5 or more", "unresolved") in result.table
    assert saves(result, tmp_path)


def test_a_power_law_is_fitted_only_where_noise_allows():
    steps = np.array([0.1, 0.2, 0.4])
    assert fit_logarithm(np.log(steps), 2 * steps**3, 0.02 * steps**3).order().startswith("3.00")
    assert fit_logarithm(np.log(steps), 2 * steps**3, np.full(3, 0.01)).order() == "unresolved"


def test_friction(runner, tmp_path, monkeypatch):
    monkeypatch.setattr(studies.paper.relaxation, "_FRICTIONS", (0.25, 0.5, 2.0))
    monkeypatch.setattr(studies.paper.relaxation, "_ENERGIES", {"quadratic": kinetic.Quadratic()})
    result = studies.friction(realisations=1800, runner=runner)
    for measured in result.rows:
        gamma = measured["friction"]
        assert abs(measured["variance"] - 2 * (gamma + 1 / gamma)) < 8 * measured["variance_stderr"]  # t with 5 degrees
    assert row(result, friction=0.25)["rate"] == pytest.approx(0.25, rel=0.2)
    assert saves(result, tmp_path)


def test_wca_studies(runner, tmp_path, monkeypatch):
    module = studies.paper.restrained
    monkeypatch.setattr(module, "_STEP_SIZES", (0.004, 0.008))
    monkeypatch.setattr(module, "RESTRAINED_ENERGIES", dict(list(module.RESTRAINED_ENERGIES.items())[:2]))
    monkeypatch.setattr(module, "_SHAPES", [(2.0, 0.9)])
    monkeypatch.setattr(module, "_TARGETS", (0.5,))
    rates = studies.rejection_rates(steps=4000, runner=runner)
    measured = row(rates, kinetic="linear", step_size=0.008)
    assert agrees(measured["hamiltonian"], measured["hamiltonian_stderr"], 1.26e-2, 2.5e-4)
    steps = studies.admissible_steps(precision=0.02, runner=runner)
    assert agrees(steps.rows[0]["relative_step"], steps.rows[0]["stderr"], 0.80, 0.01)
    assert saves(rates, tmp_path / "rates")
    assert saves(steps, tmp_path / "steps")


def test_crossings_and_kinetic_energies(runner, tmp_path):
    paths = studies.crossings(duration=5, runner=runner)
    assert [r["time"] for r in paths.rows if r["kinetic"] == "U4"] == pytest.approx(np.arange(1, 51) / 10)
    assert saves(paths, tmp_path / "paths")
    shapes = studies.kinetic_energies()
    assert row(shapes, kinetic="linear", z=1.5)["gradient"] == pytest.approx(1)
    assert saves(shapes, tmp_path / "shapes")


SMALL = {"beta": 0.2, "step_size": 0.05, "realisations": 501}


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
