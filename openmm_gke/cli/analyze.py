"""Report on a run folder: averages, sampling efficiency and free-energy profiles."""

import argparse
from pathlib import Path

from .._tables import aligned
from ..runs.folder import ANALYSIS, ANALYSIS_FIGURE, RunFolder
from ..runs.summary import analyze, starting_structure, table_of, to_json
from . import calls

OBSERVABLE_HELP = 'such as "dihedral(0,1,2,3)", "distance(0,1)", "rmsd" or "well(coordinate(0), 0)"; may be repeated'


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--observable", action="append", default=[], help=OBSERVABLE_HELP)
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(options: argparse.Namespace) -> None:
    folder = RunFolder(options.folder)
    folder.read_settings()
    report = analyze(
        folder, {text: calls.observable(text, starting_structure(folder)[1]) for text in options.observable}
    )
    if options.json:
        print(to_json(report))
        return
    print(f"{report['frames']} frames{'' if report['finished'] else ' so far'}; the first 10% are left out.")
    print(aligned(table_of(report["results"])))
    if "crossings" in report:
        print(f"Crossings between the wells: {report['crossings']}")
    print(f"Wrote {ANALYSIS} and {ANALYSIS_FIGURE} to {options.folder}")
