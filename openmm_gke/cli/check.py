"""Check in about a minute that sampling is exact on this machine's platform."""

import argparse

from .._platforms import choose_platform
from ..runs.device_check import check_exactness
from . import options as shared

_LARGE_SYSTEM = 10**6  # so that the default is the platform a real run would use


def add_arguments(parser: argparse.ArgumentParser) -> None:
    shared.add_platform(parser)


def execute(options: argparse.Namespace) -> int:
    platform, properties = choose_platform(_LARGE_SYSTEM, options.platform, options.precision)
    print(f"Checking {' '.join([platform.getName(), *properties.values()])} against quadrature.", flush=True)
    passed = True
    for outcome in check_exactness(platform.getName(), options.precision):
        verdict = "pass" if outcome.passed else "FAIL"
        print(f"  {verdict}  {outcome.description} ({outcome.deviation:.1f} standard errors off)", flush=True)
        passed &= outcome.passed
    print("PASS" if passed else "FAIL: do not trust results from this platform and precision; try another")
    return 0 if passed else 1
