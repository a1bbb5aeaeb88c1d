"""Reproduce an experiment of the paper, or all of them."""

import argparse
import inspect
from collections.abc import Callable
from pathlib import Path

from .. import studies
from .._files import write_atomically
from .._interrupts import if_interrupted
from .._outputs import Outputs
from .._platforms import choose_platform
from ..studies.batches import core_seconds
from ..studies.report import html_report
from ..studies.results import file_names
from . import options as shared
from . import values
from .messages import flag

_ALL: list[Callable[..., studies.StudyResult]] = [
    studies.kinetic_energies, studies.rejection_rates, studies.admissible_steps, studies.momentum_order,
    studies.weak_order, studies.crossings, studies.hitting_times, studies.arrhenius, studies.friction,
]  # fmt: skip
STUDIES = {study.__name__.replace("_", "-"): study for study in _ALL}
_REPORT = "report.html"
_SPECIFIC = ("beta", "friction", "step_size", "realisations", "max_time")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", **values.choice([*STUDIES, "all"]), help=f"{', '.join(STUDIES)} or all")
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="finished batches there are reused")
    parser.add_argument("--overwrite", action="store_true", help="replace files in DIR that openmm-gke did not write")
    parser.add_argument("--full", action="store_true", help="use the paper's sizes")
    parser.add_argument("--seed", type=values.seed, default=1, help="default 1")
    parser.add_argument(
        "--realisations", type=values.count(1e8, least=2), help="for the studies that average over walkers"
    )
    shared.add_platform(parser, precision=False)
    shared.add_executor(parser)
    hitting = parser.add_argument_group("hitting-times")
    hitting.add_argument("--beta", type=values.positive_number, help="default 1")
    hitting.add_argument("--friction", type=values.measure(values.RATE), help="1/ps; default 1")
    hitting.add_argument("--step-size", type=values.measure(values.TIME), help="ps; default 0.01, or 0.001 with --full")
    hitting.add_argument(
        "--max-time", type=values.measure(values.TIME, most=1e300), help="ps, the cap on a walker's time; default 1e5"
    )


def execute(options: argparse.Namespace) -> None:
    names = list(STUDIES) if options.name == "all" else [options.name]
    chosen = {STUDIES[name]: Outputs(options.out, file_names(name), options.overwrite) for name in names}
    report = Outputs(options.out, [_REPORT] if options.name == "all" else [], options.overwrite)
    settings = shared.given(options, (*_SPECIFIC, "full", "seed", "platform"))
    for study in chosen:
        for name in settings.keys() - inspect.signature(study).parameters.keys():
            raise ValueError(f"{flag(name)} does not apply to {options.name}")
    if options.platform and not options.scheduler:
        choose_platform(1, options.platform)
    batches = options.out / "batches"
    cost = sum(core_seconds(study, batches, **settings) for study in chosen)
    for outputs in (*chosen.values(), report):
        outputs.check()
    results = []
    advice = "The same command continues from the finished batches."
    with if_interrupted(advice), shared.executor(options) as (executor, workers):
        print(f"Estimated time: {_duration(cost / workers)} on {workers} CPU workers.", flush=True)
        for study, outputs in chosen.items():
            results.append(study(runner=studies.Runner(executor, batches, progress=True), **settings))
            with outputs.writing() as out:
                results[-1].save(out)
            print(f"\n{results[-1]}", flush=True)
    if options.name == "all":
        with report.writing() as out:
            write_atomically(out / _REPORT, html_report(results))
    print(f"\nWrote {'report.html, ' if options.name == 'all' else ''}CSV files and figures to {options.out}")


def _duration(seconds: float) -> str:
    return f"about {seconds / 3600:.1f} hours" if seconds > 7200 else f"about {max(seconds / 60, 1):.0f} min"
