"""Report on a run folder or a trajectory: averages, sampling efficiency and free-energy profiles."""

import argparse
import tempfile
from pathlib import Path

from .. import _run_files as files
from .._files import to_json
from .._tables import aligned
from ..runs.averages import DISCARDED, table_of
from ..runs.backbone import Backbone
from ..runs.folder import RunFolder
from ..runs.recorded import starting_structure
from ..runs.report import analyze, analyze_file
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
    observables.add_argument(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="where the report goes; default: the run folder")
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
    print(f"Wrote {files.ANALYSIS}, {files.ANALYSIS_FIGURE}, {files.SERIES} and {files.PROFILES} to {out}")


def _analyze_folder(options: argparse.Namespace, out: Path) -> dict:
    for name in given(options, ("topology", "frame_time")):
        raise ValueError(f"{flag(name)} is for a trajectory file; a run folder has its own")
    folder = RunFolder(options.source)
    settings, frame = folder.read_settings(), starting_structure(folder.path)
    chosen = observables.read(options.observable, settings, frame)
    _check_writable(out)
    return analyze(folder, frame, chosen, out)


def _analyze_file(options: argparse.Namespace) -> dict:
    if not options.out:
        parent = options.source.parent
        hint = f", or analyze its run folder {parent}" if RunFolder(parent).has_settings else ""
        raise ValueError(f"a trajectory file needs --out DIR for its report, and most need --topology FILE{hint}")
    file = TrajectoryFile(options.source, options.topology)
    chosen = observables.read(options.observable, {"system": str(options.source.absolute())}, file.first_frame)
    if not options.observable:
        chosen |= Backbone(file.first_frame).observables()
    _check_writable(options.out)
    return analyze_file(file, chosen, options.frame_time, options.out)


def _check_writable(out: Path) -> None:
    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        raise ValueError(f"cannot write to {out}: {error.strerror}; give another folder with --out") from None
