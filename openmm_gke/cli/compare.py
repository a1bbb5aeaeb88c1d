"""Compare kinetic energies on a system, each at its own best settings."""

import argparse
import sys
from pathlib import Path

from ..kinetic import Quadratic
from ..runs.catalogue import default_observables
from ..runs.setup import nanometers
from ..runs.summary import to_json
from ..studies import compare
from . import calls
from . import options as shared
from .analyze import OBSERVABLE_HELP


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kinetic", nargs="+", action="extend", required=True, help='candidates, such as U4 "log_cosh(2)"'
    )
    parser.add_argument("--observable", action="append", default=[], help=OBSERVABLE_HELP)
    parser.add_argument("--force-evaluations", type=shared.count, help="for each replica; default 100000")
    parser.add_argument("--replicas", type=shared.count, help="default 4")
    parser.add_argument("--tuning-budget", type=shared.positive_number, help="seconds for each candidate; default 30")
    parser.add_argument("--out", type=Path, metavar="DIR", help="write compare.csv and a figure there")
    parser.add_argument("--overwrite", action="store_true", help="replace a comparison in DIR")
    parser.add_argument("--json", action="store_true", help="print JSON")
    shared.add_executor(parser)
    shared.add_system(parser)


def execute(options: argparse.Namespace) -> None:
    energies = {text: calls.kinetic_energy(text, **shared.given(options, ("w",))) for text in options.kinetic}
    if options.out and (options.out / "compare.csv").exists() and not options.overwrite:
        raise ValueError(f"{options.out} already holds a comparison; use --overwrite or another --out")
    model = shared.ready(options, shared.build_model(options))
    positions = nanometers(model.positions)
    observables = {text: calls.observable(text, positions) for text in options.observable}
    settings = shared.given(
        options, ("friction", "force_evaluations", "replicas", "tuning_budget", "seed", "platform", "precision")
    )
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    with shared.executor(options) as (executor, _):
        result = compare(
            model,
            {text: energy for text, energy in energies.items() if energy != Quadratic()},
            observables or default_observables(options.system, model.topology, positions),
            temperature=shared.temperature(options),
            executor=executor,
            progress=sys.stderr.isatty(),
            **settings,
        )
    print(to_json(result.rows) if options.json else result)
    if options.out:
        result.save(options.out)
