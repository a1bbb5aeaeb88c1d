"""The device check passes on a sound device, and fails on a faulty one."""

import openmm
import pytest
from helpers import has_opencl, need

from openmm_gke.integrators.driving import driver
from openmm_gke.programs import variables
from openmm_gke.runs import device


@pytest.mark.parametrize("platform", ["Reference", "OpenCL"])
@pytest.mark.extended
def test_check_passes(platform, cli, monkeypatch):
    monkeypatch.setattr(device.states, "_PATIENCE", 15)
    need(platform == "Reference" or has_opencl(), "OpenCL")
    report = cli(f"check --platform {platform}")
    assert report.endswith("PASS\n")
    assert f"OpenMM {openmm.version.version}" in report
    assert f"Platform {platform}" in report
    assert report.count("  pass  ") + report.count("  skip  minimizing") == len(device.CHECKS)


def test_check_fails_on_a_device_that_skips_the_test(cli, monkeypatch, without_the_test):
    monkeypatch.setattr(device, "CHECKS", dict(list(device.CHECKS.items())[:1]))
    assert "FAIL" in cli("check --platform Reference", 1)


@pytest.mark.extended
@pytest.mark.parametrize(
    "name", ["GHMC, an energy per particle, substeps", "proposals that turn NaN", "virtual sites", "walkers"]
)
def test_each_check_of_a_law_fails_without_the_metropolis_test(name, monkeypatch, without_the_test):
    monkeypatch.setattr("openmm_gke.programs.walkers.metropolis", lambda error, coin: 1 + 0 * coin)
    assert verdicts(name, monkeypatch) == ["FAIL"]


@pytest.mark.extended
def test_check_fails_where_the_energy_outlasts_the_minimizer(monkeypatch):
    monkeypatch.delitem(driver.BETWEEN_CALLS, variables.is_stale)
    assert verdicts("minimizing between steps", monkeypatch) == ["FAIL"]


@pytest.mark.parametrize("script", ["import os; os.abort()", "import time; time.sleep(99)"])
def test_a_minimizer_that_crashes_or_hangs_is_skipped(script, monkeypatch):
    monkeypatch.setattr(device.states, "_MINIMIZE", script)
    monkeypatch.setattr(device.states, "_PATIENCE", 0.5)
    assert verdicts("minimizing between steps", monkeypatch) == ["skip"]


def verdicts(name, monkeypatch):
    monkeypatch.setattr(device, "CHECKS", {name: device.CHECKS[name]})
    return [outcome.verdict for _, outcome in device.run_checks(device.Device("Reference", None))]
