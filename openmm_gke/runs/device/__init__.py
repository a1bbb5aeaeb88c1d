"""A short test of the user's own device, on all that differs between platforms."""

import os
import platform
import warnings
from collections.abc import Iterator

import openmm

from ..._version import __version__
from . import laws, states
from .trial import Device, Outcome, Skipped

CHECKS = {**laws.CHECKS, **states.CHECKS}


def describe(device: Device) -> list[str]:
    """Return what a bug report needs to know about the machine."""
    context = device.start(*laws.oscillators(), openmm.LangevinMiddleIntegrator(1, 1, 1))
    own = context.getPlatform()
    properties = {name: own.getPropertyValue(context, name) for name in own.getPropertyNames()}
    shown = {name: value for name, value in properties.items() if value and os.sep not in value}
    return [
        f"openmm-gke {__version__}, OpenMM {openmm.version.version}, Python {platform.python_version()}",
        f"{platform.system()} {platform.release()}, {platform.machine()}",
        f"Platform {own.getName()}" + "".join(f", {name}={value}" for name, value in shown.items()),
    ]


def run_checks(device: Device) -> Iterator[tuple[str, Outcome]]:
    for name, check in CHECKS.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                outcome = check(device)
        except Skipped as reason:
            outcome = Outcome("skip", str(reason))
        except (openmm.OpenMMException, ValueError) as error:
            outcome = Outcome("FAIL", f"{type(error).__name__}: {error}")
        yield name, outcome
