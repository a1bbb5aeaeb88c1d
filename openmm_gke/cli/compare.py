"""Compare kinetic energies on a system, each at its own best settings."""

import argparse
import sys
from pathlib import Path

from .._files import to_json
from ..kinetic import Quadratic
from ..runs.setup import nanometers
from ..studies import compare
from ..systems.residues import frame_of
from . import calls, observables, system, values
from . import options as shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--kinetic", nargs="+", action="extend", required=True, help='candidates, such as U4 "log_cosh(2)"'
    )
    observables.add_argument(parser)
    parser.add_argument(
        "--force-evaluations", type=values.count(1e12, least=100), help="for each replica; default 100000"
    )
    parser.add_argument("--replicas", type=values.count(1e4, least=2), help="default 4")
    parser.add_argument(
        "--tuning-budget", type=values.measure(values.WALL_TIME, most=1e300), help="s for each candidate; default 30"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="write compare.csv and a figure there")
    parser.add_argument("--overwrite", action="store_true", help="replace a comparison in DIR")
    parser.add_argument("--json", action="store_true", help="print JSON")
    shared.add_executor(parser)
    system.add_arguments(parser)


def execute(options: argparse.Namespace) -> None:

    settings = system.settings_of(options)
    energies = {text: calls.kinetic_energy(text, settings.get("w", 1.0)) for text in options.kinetic}
    if options.out and (options.out / "compare.csv").exists() and not options.overwrite:
        raise ValueError(f"{options.out} already holds a comparison; use --overwrite or another --out")
    model = system.ready(settings, system.build_model(settings))
    frame = frame_of(nanometers(model.positions), model.topology)
    chosen = observables.read(options.observable, settings, frame)
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
    with shared.executor(options) as (executor, _):
        result = compare(
            model,
            {text: energy for text, energy in energies.items() if energy != Quadratic()},
            chosen,
            temperature=settings["temperature"],
            friction=settings["friction"],
            executor=executor,
            progress=sys.stderr.isatty(),
            **shared.given(
                options, ("force_evaluations", "replicas", "tuning_budget", "seed", "platform", "precision")
            ),
        )
    print(to_json(result.rows) if options.json else result)
    if options.out:
        result.save(options.out)
