"""Check in a minute or two that sampling is exact on this machine's platform."""

import argparse

from .._platforms import choose_platform
from ..runs.device import Device, describe, run_checks
from . import options as shared

_LARGE_SYSTEM = 10**6  # so that the default is the platform a real run would use


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_platform(parser)


def execute(options: argparse.Namespace) -> int:
    device = Device(choose_platform(_LARGE_SYSTEM, options.platform, options.precision)[0].getName(), options.precision)
    print(*describe(device), "", sep="\n", flush=True)
    passed = True
    for name, outcome in run_checks(device):
        print(f"  {outcome.verdict}  {name} ({outcome.detail})", flush=True)
        passed &= outcome.verdict != "FAIL"
    print()
    print("PASS" if passed else "FAIL: do not trust this platform and precision; try another, and report all the above")
    return 0 if passed else 1
