"""Report on a run folder: averages, sampling efficiency and free-energy profiles."""

import argparse
import tempfile
from pathlib import Path

from .. import _run_files as files
from .._files import to_json
from .._tables import aligned
from ..runs.averages import DISCARDED, table_of
from ..runs.folder import RunFolder
from ..runs.recorded import starting_structure
from ..runs.report import analyze
from . import observables


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR")
    observables.add_argument(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where the report goes; default: the run folder")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(options: argparse.Namespace) -> None:
    if options.folder.is_file():
        parent = options.folder.parent
        raise ValueError(
            f"{options.folder} is a file, and analyze takes a run folder"
            + f", such as {parent}" * RunFolder(parent).has_settings
            + ". For a trajectory from your own script, load it with mdtraj.load(file, top=...) and pass each series "
            "to openmm_gke.analysis.estimate"
        )
    folder, out = RunFolder(options.folder), options.out or options.folder
    settings, frame = folder.read_settings(), starting_structure(folder.path)
    chosen = observables.read(options.observable, settings, frame)
    _check_writable(out)
    report = analyze(folder, frame.topology, chosen, out)
    if options.json:
        print(to_json(report))
        return
    print(
        f"{report['frames']} frames{'' if report['finished'] else ' so far'}; the first {DISCARDED:.0%} are left out."
    )
    print(aligned(table_of(report["results"])))
    if "crossings" in report:
        print(f"Crossings between the wells: {report['crossings']}")
    print(f"Wrote {files.ANALYSIS}, {files.ANALYSIS_FIGURE}, {files.SERIES} and {files.PROFILES} to {out}")


def _check_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise ValueError(f"cannot write to {out}: {error.strerror}; give another folder with --out") from None
