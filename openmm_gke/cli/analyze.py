"""Report on a run folder or a trajectory: averages, sampling efficiency and free-energy profiles."""

import argparse
from contextlib import AbstractContextManager
from pathlib import Path

from .. import _run_files as files
from .._files import to_json
from .._outputs import Outputs
from .._tables import aligned
from ..runs.averages import DISCARDED, table_of
from ..runs.backbone import Backbone
from ..runs.folder import RunFolder
from ..runs.recorded import starting_structure
from ..runs.report import analyze, analyze_file
from ..runs.settings import Settings
from ..runs.trajectory_file import TrajectoryFile
from . import observables, values
from .messages import flag
from .options import given


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "source", type=Path, metavar="DIR|TRAJECTORY", help="a run folder, or any file that mdtraj reads"
    )
    parser.add_argument("--topology", type=Path, metavar="FILE", help="a trajectory's atoms: PDB, prmtop, psf, gro")
    parser.add_argument(
        "--frame-time", type=values.measure(values.TIME), help="ps between a trajectory's frames; default: the file's"
    )
    parser.add_argument(
        "--periodic",
        action=argparse.BooleanOptionalAction,
        help="whether a trajectory's cell is a periodic box; default: judged from the file",
    )
    observables.add_argument(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where the report goes; default: the run folder")
    parser.add_argument("--overwrite", action="store_true", help="replace files there that openmm-gke did not write")
    parser.add_argument("--json", action="store_true", help="print JSON")


def execute(options: argparse.Namespace) -> None:
    out = options.out or options.source
    is_file = options.source.is_file() or (options.topology and not options.source.is_dir())
    report = _analyze_file(options) if is_file else _analyze_folder(options, out)
    if options.json:
        print(to_json(report))
        return
    state = "" if report.get("finished", True) else " so far"
    spacing = f", {report['frame_time_ps']:g} ps apart" if report.get("frame_time_ps") else ""
    print(f"{report['frames']} frames{state}{spacing}; the first {DISCARDED:.0%} are left out.")
    if is_file and not spacing:
        print("The file does not give their times, so the plots count frames. --frame-time sets the time between them.")
    print(aligned(table_of(report["results"])))
    if "crossings" in report:
        print(f"Crossings between the wells: {report['crossings']}")
    if "coverage" in report:
        print(report["coverage"])
        print("The whole table is in {}, and its figure in {}.".format(*files.ANALYSIS_COVERAGE))
    print(f"Wrote {files.ANALYSIS}, {files.ANALYSIS_FIGURE}, {files.SERIES} and {files.PROFILES} to {out}")


def _analyze_folder(options: argparse.Namespace, out: Path) -> dict:
    for name in given(options, ("topology", "frame_time", "periodic")):
        raise ValueError(f"{flag(name)} is for a trajectory file; a run folder has its own")
    settings, frame = Settings.read(RunFolder(options.source).path), starting_structure(options.source)
    chosen = observables.read(options.observable, settings.first_system, frame)
    with _report_in(out, options) as stage:
        return analyze(options.source, frame, chosen, stage)


def _analyze_file(options: argparse.Namespace) -> dict:
    if not options.out:
        parent = options.source.parent
        hint = f", or analyze its run folder {parent}" if RunFolder(parent).has_settings else ""
        raise ValueError(f"a trajectory file needs --out DIR for its report, and most need --topology FILE{hint}")
    file = TrajectoryFile(options.source, options.topology, options.periodic)
    chosen = observables.read(options.observable, str(options.source.absolute()), file.first_frame)
    if not options.observable:
        chosen |= Backbone(file.first_frame).observables()
    if file.is_in_doubt and not options.json:
        print(f"{file.path} does not tell whether its run was periodic. {file.assumption()}")
    with _report_in(options.out, options) as stage:
        return analyze_file(file, chosen, options.frame_time, stage)


def _report_in(out: Path, options: argparse.Namespace) -> AbstractContextManager[Path]:
    outputs = Outputs(out, files.OF_AN_ANALYSIS, options.overwrite)
    outputs.check()
    return outputs.writing()
