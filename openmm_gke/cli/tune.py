"""Find the step size and the substeps for a system."""

import argparse
from dataclasses import asdict

from .._files import to_json
from ..runs.models import build_model, ready
from ..studies import tune
from . import calls, system, values
from .options import given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kinetic", default="quadratic", help='such as "relativistic(c=2)"; default quadratic')
    parser.add_argument(
        "--rejection", type=values.number, metavar="R", help="find the step with this rejection rate at substeps=1"
    )
    parser.add_argument(
        "--budget", type=values.measure(values.WALL_TIME, most=1e300), default=60.0, help="s, or as 5min; default 60"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    system.add_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    if options.rejection is not None and not 0 < options.rejection < 1:
        raise ValueError(f"--rejection must lie between 0 and 1, got {options.rejection:g}")
    settings = system.settings_of(options)
    energy = calls.kinetic_energy(options.kinetic, settings)
    tuning = tune(
        ready(settings, build_model(settings, system.note)),
        energy,
        temperature=settings.temperature,
        friction=settings.friction,
        verbose=False,
        **given(options, ("rejection", "budget", "seed", "platform", "precision")),
    )
    if options.json:
        print(to_json(asdict(tuning)))
    else:
        print(tuning)
        print(f"# For openmm-gke run: --step-size {tuning.step_size_ps:g} --substeps {tuning.substeps}")
