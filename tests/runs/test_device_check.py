"""The device check passes on a sound device, and fails on a faulty one."""

import pytest
from helpers import extended, has_opencl, need


@pytest.mark.parametrize("platform", ["Reference", extended("OpenCL")])
def test_check_passes(platform, cli):
    need(platform == "Reference" or has_opencl(), "OpenCL")
    assert cli(f"check --platform {platform}").endswith("PASS\n")


def test_check_fails_on_a_device_that_skips_the_test(cli, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.metropolis.metropolis", lambda error, coin: 1 + 0 * coin)
    assert "FAIL" in cli("check --platform Reference", 1)
