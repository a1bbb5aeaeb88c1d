"""Run a simulation into a folder."""

import argparse
from functools import partial
from pathlib import Path

from .. import _run_files as files
from .._tables import aligned
from ..programs.plan import SPLITTINGS
from ..runs.averages import table_of
from ..runs.kinds import KINDS
from ..runs.life import REQUESTS, Caller, run
from ..runs.settings import MOST
from . import calls, system, values
from .options import given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument("--kinetic", help='such as "relativistic(c=2)" or "custom(z^4/4)"; default quadratic')
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--steps", type=values.count(MOST["steps"]), help="default 10000")
    length.add_argument("--time", dest="steps", type=values.duration, metavar="TIME", help="ps, or as 5ns")
    parser.add_argument(
        "--step-size", type=values.measure(values.TIME), help="ps, or as 2fs; the default suits the system"
    )
    parser.add_argument(
        "--interval",
        type=values.steps_or_duration(MOST["interval"]),
        help="steps between frames, or a time such as 10ps; default: 0.5 ps with exact and 10 steps otherwise",
    )
    parser.add_argument(
        "--integrator",
        **values.choice(KINDS),
        help="exact tunes itself and is the default for molecules; ghmc is set by hand; langevin has no test",
    )
    parser.add_argument(
        "--jumps",
        action="store_true",
        default=None,
        help="turn the rotatable bonds over their barriers, by exact Monte Carlo jumps",
    )
    by_hand = parser.add_argument_group("settings that select --integrator ghmc")
    by_hand.add_argument(
        "--substeps", type=values.count(MOST["substeps"]), help="force evaluations per step; default 1"
    )
    by_hand.add_argument("--splitting", **values.choice(SPLITTINGS), help="default FHF")
    by_hand.add_argument("--momentum-update", **values.choice(("auto", "hmc", "mala", "ou")), help="default auto")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--resume", action="store_true", help="continue the run in DIR; --steps or --time extends it")
    either.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    system.add_arguments(parser, optional=True)


def execute(options: argparse.Namespace) -> None:
    if options.system is None and not options.resume:
        raise ValueError(f"run needs a SYSTEM, or --resume{system.hint_at_swallowed_system(options)}")
    caller = Caller(partial(print, flush=True), system.note, calls.kinetic_energy)
    summary = run(options.out, given(options, REQUESTS), caller, options.resume, options.overwrite)
    settings, table = summary["settings"], table_of(summary["results"])
    print(aligned(table))
    if any(row[-1] == "not converged" for row in table):
        print("A row that is not converged has too small an error bar. --resume with a longer --time extends the run.")
    if jumps := summary.get("jumps"):
        attempts, accepted = (sum(getattr(one, name) for one in jumps) for name in ("attempts", "accepted"))
        print(f"Jumps have turned a bond {accepted:,} times in {attempts:,} attempts.")
    if "coverage" in summary:
        print(summary["coverage"])
        print("The whole table is in {}, and its figure in {}.".format(*files.COVERAGE))
    speed = f" at {summary['ns_per_day']:,.4g} ns/day" if summary["ns_per_day"] > 0 else ""
    print(f"Simulated {settings['steps'] * settings['step_size']:g} ps{speed}.")
    written = f"{files.FINAL}, {files.LOG}, {files.SUMMARY} and {files.FIGURE}"
    print(f"Wrote {summary['frames']} frames, {written} to {options.out}")
