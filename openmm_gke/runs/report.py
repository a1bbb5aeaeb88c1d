"""The analysis of a run folder or a trajectory file: observables along it, with their averages and profiles."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _run_files as files
from .._arguments import Array
from .._files import to_json, write_atomically, write_csv, write_figure
from .._warnings import warn
from ..analysis import count_crossings, free_energy_profile
from ..analysis.observables import Observable, label_of, measured, unit_of
from .averages import Results, average_of, averages, settled
from .backbone import Backbone
from .catalogue import origin
from .folder import RunFolder
from .panels import Panel, Series, figure_of, ramachandran_panel
from .recorded import read_log, trajectory_chunks
from .summary import momentum_panel
from .trajectory_file import TrajectoryFile

if TYPE_CHECKING:
    import mdtraj

_MOST_PLOTTED = 12  # observables
_TIME_LABELS = {"time_ps": "time (ps)", "frame": "frame"}


def analyze(folder: RunFolder, frame: mdtraj.Trajectory, observables: dict[str, Observable], out: Path) -> dict:
    """Stream the run's trajectory through the observables. Write the report, two tables and a figure to `out`."""
    settings, log = folder.read_settings(), read_log(folder.path)
    too_short = ValueError(f"{folder.path} has fewer than 2 frames; continue it with `openmm-gke run --resume`")
    if (logged := len(log["step"])) < 2:
        raise too_short
    with trajectory_chunks(folder.path, frame.topology) as chunks:
        found = _Measured.along(chunks, frame, observables)
    if (frames := min(logged, len(found.times))) < 2:
        raise too_short
    is_finished = logged >= settings["steps"] // settings["interval"]
    if is_finished and frames < logged:
        warn(f"{folder.path / files.TRAJECTORY} holds only {frames} of the {logged} frames in the log.")
    log, series = ({name: values[:frames] for name, values in each.items()} for each in (log, found.series))
    results = averages(settings, log, {name: (observables[name], values) for name, values in series.items()})
    report: dict[str, Any] = {"frames": frames, "finished": is_finished, "results": results}
    if "x" in series and origin(settings).startswith("double-well"):
        report["crossings"] = count_crossings(series["x"], -0.9, 0.9)
    clock = {"step": log["step"].astype(int), "time_ps": log["time_ps"]}
    overview = [*ramachandran_panel(found.backbone), *momentum_panel(folder, settings["temperature"])]
    _write(out, report, clock, series, overview)
    return report


def analyze_file(file: TrajectoryFile, observables: dict[str, Observable], spacing: float | None, out: Path) -> dict:
    """Do the same for any trajectory. `spacing` is the time between frames in ps, or None to take the file's."""
    with file.chunks() as chunks:
        found = _Measured.along(chunks, file.first_frame, observables)
    if (frames := len(found.times)) < 2:
        raise ValueError(f"{file.path} has fewer than 2 frames")
    times = spacing * np.arange(1, frames + 1) if spacing else file.times(found.times)
    spacing = None if times is None else float(f"{np.median(np.diff(times)):.6g}")
    results: Results = {
        name: average_of(found.series[name], spacing or 1, unit_of(function)) | {"label": label_of(name, function)}
        for name, function in observables.items()
    }
    report = {"frames": frames, "frame_time_ps": spacing, "results": results}
    clock = {"frame": np.arange(frames)} | ({} if times is None else {"time_ps": times.astype(float).round(9)})
    _write(out, report, clock, found.series, ramachandran_panel(found.backbone))
    return report


@dataclass(frozen=True)
class _Measured:
    series: dict[str, Array]
    times: Array
    """As mdtraj gives them."""
    backbone: Backbone

    @classmethod
    def along(
        cls, chunks: Iterable[mdtraj.Trajectory], frame: mdtraj.Trajectory, observables: dict[str, Observable]
    ) -> _Measured:
        parts: dict[str, list[Array]] = {name: [np.empty(0)] for name in observables}
        times, backbone = [np.empty(0)], Backbone(frame)
        for chunk in chunks:
            times.append(chunk.time)
            backbone.add(chunk)
            for name, observable in observables.items():
                parts[name].append(measured(name, observable, chunk))
        return cls({name: np.concatenate(values) for name, values in parts.items()}, np.concatenate(times), backbone)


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
