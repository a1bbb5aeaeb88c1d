"""The analysis of a run folder: observables along the trajectory, with their averages and profiles."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import _run_files as files
from .._arguments import Array
from .._files import to_json, write_atomically, write_csv, write_figure
from .._warnings import warn
from ..analysis import count_crossings, free_energy_profile, plot_free_energy
from ..analysis.observables import Observable, label_of, measured, unit_of
from .averages import averages, settled
from .catalogue import origin
from .folder import RunFolder
from .recorded import read_log, trajectory_chunks
from .summary import draw_momentum_law

_MOST_PANELS = 12


def analyze(folder: RunFolder, topology: Any, observables: dict[str, Observable], out: Path) -> dict[str, Any]:
    """Stream the trajectory through the observables. Write the report, two tables and a figure to `out`."""
    settings, log = folder.read_settings(), read_log(folder.path)
    too_short = ValueError(f"{folder.path} has fewer than 2 frames; continue it with `openmm-gke run --resume`")
    if (logged := len(log["step"])) < 2:
        raise too_short
    series = _measure(folder, topology, observables)
    if (frames := min(logged, *map(len, series.values()))) < 2:
        raise too_short
    is_finished = logged >= settings["steps"] // settings["interval"]
    if is_finished and frames < logged:
        warn(f"{folder.path / files.TRAJECTORY} holds only {frames} of the {logged} frames in the log.")
    log, series = ({name: values[:frames] for name, values in each.items()} for each in (log, series))
    results = averages(settings, log, {name: (observables[name], values) for name, values in series.items()})
    report = {"frames": frames, "finished": is_finished, "results": results}
    if "x" in series and origin(settings).startswith("double-well"):
        report["crossings"] = count_crossings(series["x"], -0.9, 0.9)
    write_atomically(out / files.ANALYSIS, to_json(report))
    columns = {_heading(name, observables[name]): values for name, values in series.items()}
    _write_tables(out, log, columns)
    write_figure(out / files.ANALYSIS_FIGURE, _figure(folder, settings["temperature"], log["time_ps"], columns))
    return report


def _measure(folder: RunFolder, topology: Any, observables: dict[str, Observable]) -> dict[str, Array]:
    parts: dict[str, list[Array]] = {name: [np.empty(0)] for name in observables}
    with trajectory_chunks(folder.path, topology) as chunks:
        for chunk in chunks:
            for name, observable in observables.items():
                parts[name].append(measured(name, observable, chunk))
    return {name: np.concatenate(values) for name, values in parts.items()}


def _heading(name: str, observable: Observable) -> str:
    return label_of(name, observable) + (f" ({unit_of(observable)})" if unit_of(observable) else "")


def _bins(values: Array) -> int:
    return min(40, max(10, len(np.unique(values)) // 10))


def _write_tables(out: Path, log: dict[str, Array], columns: dict[str, Array]) -> None:
    texts = [[f"{value:.8g}" for value in values] for values in columns.values()]
    rows = zip(log["step"].astype(int), log["time_ps"], *texts, strict=True)
    write_csv(out / files.SERIES, [("step", "time_ps", *columns), *rows])
    profiles = [
        (heading, *(f"{value:.6g}" for value in row))
        for heading, values in columns.items()
        for row in zip(*free_energy_profile(settled(values), _bins(values)), strict=True)
    ]
    write_csv(out / files.PROFILES, [("observable", "value", "free_energy_kT", "stderr_kT"), *profiles])


def _figure(folder: RunFolder, temperature: float, times: Array, columns: dict[str, Array]) -> Any:
    from matplotlib.figure import Figure

    shown = list(columns.items())[:_MOST_PANELS]
    figure = Figure(figsize=(12, 3.2 * len(shown)), dpi=120, layout="constrained")
    grid = figure.add_gridspec(len(shown), 3)
    for row, (heading, values) in enumerate(shown):
        trace, profile = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
        trace.plot(times, values, ".", markersize=2)
        trace.set_xlabel("time (ps)")
        trace.set_ylabel(heading, parse_math=False)
        plot_free_energy(settled(values), profile, bins=_bins(values)).set_xlabel(heading, parse_math=False)
    draw_momentum_law(folder, temperature, figure.add_subplot(grid[0, 2]))
    return figure
