"""Find the step size and the substeps for a system."""

import argparse
from dataclasses import asdict

from ..runs.summary import to_json
from ..studies import tune
from . import calls
from . import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--kinetic", default="quadratic", help='such as "relativistic(c=2)"; default quadratic')
    parser.add_argument(
        "--rejection", type=shared.number, metavar="R", help="find the step with this rejection rate at substeps=1"
    )
    parser.add_argument("--budget", type=shared.positive_number, default=60.0, help="seconds; default 60")
    parser.add_argument("--json", action="store_true", help="print JSON")
    shared.add_system(parser)


def execute(options: argparse.Namespace) -> None:
    energy = calls.kinetic_energy(options.kinetic, **shared.given(options, ("w",)))
    model = shared.ready(options, shared.build_model(options))
    settings = shared.given(options, ("rejection", "friction", "budget", "seed", "platform", "precision"))
    tuning = tune(model, energy, temperature=shared.temperature(options), verbose=False, **settings)
    if options.json:
        print(to_json(asdict(tuning)))
    else:
        print(tuning)
        print(f"# For openmm-gke run: --step-size {tuning.step_size_ps:g} --substeps {tuning.substeps}")
