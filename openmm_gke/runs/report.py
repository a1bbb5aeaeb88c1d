"""The analysis of a run folder or a trajectory file: observables along it, with their averages and profiles."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .. import _run_files as files
from .._arguments import Array
from .._files import to_json, write_atomically, write_csv, write_figure
from .._on_demand import mdtraj
from .._warnings import warn
from ..analysis import count_crossings, free_energy_profile
from ..analysis.observables import Labelled, Observable, label_of, measured, unit_of
from .averages import Results, average_of, averages, settled
from .coverage import settled_coverage, write_coverage
from .measured import Measured
from .panels import Panel, Series, figure_of, ramachandran_panel
from .recorded import read_log, trajectory_chunks
from .settings import Settings
from .summary import momentum_panel
from .trajectory_file import TrajectoryFile
from .trajectory_file.molecules import Links, gathered_rmsd, links_of_molecules

_MOST_PLOTTED = 12  # observables
_SAME_VALUE = 1e-3  # nm or radians: more than single precision loses
_TIME_LABELS = {"time_ps": "time (ps)", "frame": "frame"}


def analyze(folder: Path, frame: mdtraj.Trajectory, observables: dict[str, Observable], out: Path) -> dict:
    """Stream the run's trajectory through the observables. Write the report, its tables and figures to `out`."""
    settings, log = Settings.read(folder), read_log(folder)
    too_short = ValueError(f"{folder} has fewer than 2 frames; continue it with `openmm-gke run --resume`")
    if (logged := len(log["step"])) < 2:
        raise too_short
    with trajectory_chunks(folder, frame.topology) as chunks:
        # A run splits no molecule, but with periodic bonds it can start from split ones.
        is_periodic = frame.unitcell_lengths is not None and settings.is_molecule
        if is_periodic and (links := links_of_molecules(frame, across_residues=False)).are_split(frame):
            chunks, observables = map(links.join, chunks), _with_whole_references(observables, frame, links)
        found = Measured.along(chunks, frame, observables)
    if (frames := min(logged, len(found.times))) < 2:
        raise too_short
    is_finished = logged >= settings.steps // settings.interval
    if is_finished and frames < logged:
        warn(f"{folder / files.TRAJECTORY} holds only {frames} of the {logged} frames in the log.")
    log, series = ({name: values[:frames] for name, values in each.items()} for each in (log, found.series))
    results = averages(settings, log, {name: (observables[name], values) for name, values in series.items()})
    report: dict[str, Any] = {"frames": frames, "finished": is_finished, "results": results}
    if "x" in series and settings.first_system.startswith("double-well"):
        report["crossings"] = count_crossings(series["x"], -0.9, 0.9)
    clock = {"step": log["step"].astype(int), "time_ps": log["time_ps"]}
    overview = [*ramachandran_panel(found.backbone), *momentum_panel(folder, settings.temperature)]
    _add_coverage(out, report, found)
    _write(out, report, clock, series, overview)
    return report


def analyze_file(file: TrajectoryFile, observables: dict[str, Observable], spacing: float | None, out: Path) -> dict:
    """Do the same for any trajectory. `spacing` is the time between frames in ps, or None to take the file's."""
    if file.is_periodic:
        observables = _with_whole_references(observables, file.first_frame, file.links)
    with file.chunks() as chunks:
        found = Measured.along(_telling_of_doubt(chunks, file, observables), file.first_frame, observables)
    if (frames := len(found.times)) < 2:
        raise ValueError(f"{file.path} has fewer than 2 frames")
    times = spacing * (1 + file.places) if spacing else file.times(found.times)
    spacing = None if times is None else float(f"{np.median(np.diff(times) / np.diff(file.places)):.6g}")
    results: Results = {
        name: average_of(found.series[name], spacing or 1, unit_of(function)) | {"label": label_of(name, function)}
        for name, function in observables.items()
    }
    report = {"frames": frames, "frame_time_ps": spacing, "periodic": file.is_periodic, "results": results}
    clock = {"frame": file.places} | ({} if times is None else {"time_ps": times.astype(float).round(9)})
    _add_coverage(out, report, found)
    _write(out, report, clock, found.series, ramachandran_panel(found.backbone))
    return report


def _with_whole_references(
    observables: dict[str, Observable], reference: mdtraj.Trajectory, links: Links
) -> dict[str, Observable]:
    """Return them with each RMSD taken from whole molecules, which the box does not part from one another."""
    atoms = {name: one.superposed for name, one in observables.items() if isinstance(one, Labelled)}
    return observables | {name: gathered_rmsd(reference, links, some) for name, some in atoms.items() if some}


def _telling_of_doubt(
    chunks: Iterable[mdtraj.Trajectory], file: TrajectoryFile, observables: dict[str, Observable]
) -> Iterator[mdtraj.Trajectory]:
    """Pass the chunks on, and warn if a value depends on what was assumed about the file's cell."""
    is_in_doubt = file.is_in_doubt
    for chunk in chunks:
        for name, observable in observables.items() if is_in_doubt else ():
            ours, other = (measured(name, observable, frames) for frames in (chunk, file.the_other_way(chunk)))
            if is_in_doubt and np.abs(ours - other).max() > _SAME_VALUE:
                warn(f"{name} depends on the box, and {file.path} does not tell if it had one. {file.assumption()}")
                is_in_doubt = False
        yield chunk


def _add_coverage(out: Path, report: dict, found: Measured) -> None:
    if coverage := settled_coverage(found.conformations, report["frames"]):
        report["coverage"] = coverage
        write_coverage(coverage, *(out / name for name in files.ANALYSIS_COVERAGE))


def _write(out: Path, report: dict, clock: dict[str, Array], values: dict[str, Array], overview: list[Panel]) -> None:
    """`clock` holds the columns that say when each frame was. The figure uses the last."""
    results = report["results"]
    series = [Series(results[n]["label"], results[n]["unit"], v, results[n]["converged"]) for n, v in values.items()]
    headings = [one.label + (f" ({one.unit})" if one.unit else "") for one in series]
    write_atomically(out / files.ANALYSIS, to_json(report))
    texts = [[f"{value:.8g}" for value in one.values] for one in series]
    write_csv(out / files.SERIES, [(*clock, *headings), *zip(*clock.values(), *texts, strict=True)])
    profiles = [
        (heading, *(f"{value:.6g}" for value in row))
        for heading, one in zip(headings, series, strict=True)
        for row in zip(*free_energy_profile(settled(one.values), one.bins), strict=True)
    ]
    write_csv(out / files.PROFILES, [("observable", "value", "free_energy_kT", "stderr_kT"), *profiles])
    column, times = list(clock.items())[-1]
    rows = [overview]
    for one in series[:_MOST_PLOTTED]:
        rows.append([partial(one.draw_trace, times, _TIME_LABELS[column]), one.draw_profile])
    write_figure(out / files.ANALYSIS_FIGURE, figure_of(rows))
