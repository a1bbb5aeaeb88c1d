"""The copies that a study runs stay on the device of the user's Context."""

import os
import subprocess
import sys

import pytest
from helpers import has_opencl, need

ON_THE_SECOND_DEVICE = """
import numpy as np, openmm, openmm_gke as gke
from openmm_gke.runs.setup import Setup
well, platform = gke.systems.double_well_1d(), openmm.Platform.getPlatform("OpenCL")
properties = {"OpenCLPlatformIndex": "0", "DeviceIndex": "1", "Precision": "double"}
context = openmm.Context(well.system, openmm.LangevinMiddleIntegrator(120, 1, 0.1), platform, properties)
context.setPositions(well.positions)
for name in (None, "opencl"):
    copy = Setup.of(context, None, None, name).start(openmm.VerletIntegrator(0.1), np.random.default_rng(0))
    print("device", *(platform.getPropertyValue(copy, key) for key in ("DeviceIndex", "Precision")))
print("elsewhere", Setup.of(context, None, None, "CPU").properties)
"""


@pytest.mark.extended
def test_the_device_index_is_kept():
    need(has_opencl(), "OpenCL")
    environment = os.environ | {"POCL_DEVICES": "pthread pthread"}
    result = subprocess.run(
        [sys.executable, "-c", ON_THE_SECOND_DEVICE], env=environment, capture_output=True, text=True
    )
    if "Illegal value for DeviceIndex" in result.stderr:
        need(False, "a second OpenCL device")
    lines = [line for line in result.stdout.splitlines() if not line.startswith("WARNING")]
    assert lines == ["device 1 double", "device 1 mixed", "elsewhere {}"], result.stderr
