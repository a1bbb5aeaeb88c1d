"""Compare kinetic energies on a system, each at its own best settings."""

import argparse
import sys
from pathlib import Path

from .._arguments import as_array
from .._files import to_json
from .._outputs import Outputs
from ..kinetic import Quadratic
from ..runs.models import build_model, ready
from ..studies import compare
from ..studies.results import file_names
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
    parser.add_argument("--overwrite", action="store_true", help="replace compare.csv, .png and .pdf in DIR")
    parser.add_argument("--json", action="store_true", help="print JSON")
    shared.add_executor(parser)
    system.add_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    settings = system.settings_of(options)
    energies = {text: calls.kinetic_energy(text, settings) for text in options.kinetic}
    if options.out and (options.out / "compare.csv").exists() and not options.overwrite:
        raise ValueError(f"{options.out} already holds a comparison; use --overwrite or another --out")
    outputs = options.out and Outputs(options.out, file_names("compare"), options.overwrite)
    if outputs:
        outputs.check()
    model = ready(settings, build_model(settings, system.note))
    frame = frame_of(as_array(model.positions), model.topology)
    chosen = observables.read(options.observable, settings.first_system, frame)
    with shared.executor(options) as (executor, _):
        result = compare(
            model,
            {text: energy for text, energy in energies.items() if energy != Quadratic()},
            chosen,
            temperature=settings.temperature,
            friction=settings.friction,
            executor=executor,
            progress=sys.stderr.isatty(),
            **shared.given(
                options, ("force_evaluations", "replicas", "tuning_budget", "seed", "platform", "precision")
            ),
        )
    print(to_json(result.rows) if options.json else result)
    if outputs:
        with outputs.writing() as out:
            result.save(out)
