"""What a run folder shows: averages with error bars, and figures."""

import ctypes
import json
import math
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from .._arguments import Array
from .._files import write_atomically
from .._tables import with_error
from .._version import __version__
from ..analysis import count_crossings, estimate, plot_free_energy, plot_momentum_law
from ..analysis.observables import Observable, measured
from ..integrators import Statistics, restore_integrator
from ..systems.files import read_structure
from . import folder as files
from .catalogue import default_observables
from .folder import RunFolder
from .setup import nanometers

_DISCARDED = 0.1
_LONG_BLOCKS = 5
_COORDINATES_IN_MEMORY = 3_000_000


def to_json(data: Any) -> str:
    """Return strict JSON, in which a number that is not finite is null."""
    return json.dumps(json.loads(json.dumps(data, default=lambda x: x.item()), parse_constant=lambda _: None), indent=2)


def _read_log(folder: RunFolder) -> dict[str, Array]:
    # What follows the checkpoint belongs to no finished frame.
    with (folder.path / files.LOG).open("rb") as file:
        lines = file.read(folder.progress()["sizes"][files.LOG]).decode().splitlines()[1:]
    try:
        table = np.array([line.split(",") for line in lines], dtype=float).reshape(-1, len(files.LOG_COLUMNS))
    except ValueError:
        raise ValueError(f"{folder.path / files.LOG} is damaged") from None
    return dict(zip(files.LOG_COLUMNS, table.T, strict=True))


def _settled(series: Array) -> Array:
    return series[int(_DISCARDED * len(series)) :]


def _average(series: Array, interval: float) -> dict[str, Any]:
    values = _settled(series)
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return {"mean": values.mean() if len(values) else math.nan, "stderr": math.nan, "converged": False}
    result = estimate(values, interval)
    # A short run can hide a slow drift under fast noise. A few long blocks still show it.
    blocks = [block.mean() for block in np.array_split(values, min(_LONG_BLOCKS, len(values)))]
    factor = max(1, np.var(blocks, ddof=1) / len(blocks) / result.stderr**2) if result.stderr else 1
    return asdict(result) | {
        "stderr": result.stderr * math.sqrt(factor),
        "asymptotic_variance": result.asymptotic_variance * factor,
        "effective_samples": result.effective_samples / factor,
    }


def _log_averages(log: dict[str, Array], settings: dict[str, Any]) -> dict[str, dict[str, Any]]:
    names = [
        name for name in files.LOG_COLUMNS[2:] if name not in ("volume", "frozen_fraction") or np.nansum(log[name])
    ]
    results = {name: _average(log[name], settings["interval"] * settings["step_size"]) for name in names}
    # Every average follows the slow exchange of energy with the bath, which the temperature shows best.
    return {
        name: r | {"converged": r["converged"] and results["temperature"]["converged"]} for name, r in results.items()
    }


def table_of(results: dict[str, dict[str, Any]]) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("quantity", "mean", "effective samples", "")]
    for name, result in results.items():
        is_constant = result["stderr"] == 0 and name in files.LOG_COLUMNS
        samples = "" if is_constant else f"{result.get('effective_samples', 0):.0f}"
        doubt = "" if result["converged"] or is_constant else "not converged"
        rows.append((name, with_error(result["mean"], result["stderr"]), samples, doubt))
    return rows


def _draw_momenta(folder: RunFolder, settings: dict[str, Any], ax: Any) -> None:
    system = folder.read_object(files.SYSTEM)
    count = folder.progress()["sizes"][files.VELOCITIES] // 4
    velocities = np.fromfile(folder.path / files.VELOCITIES, "<f4", count).reshape(-1, system.getNumParticles(), 3)
    if len(velocities):
        energy = restore_integrator(folder.read_object(files.INTEGRATOR)).getKineticEnergy()
        plot_momentum_law(_settled(velocities), system, energy, settings["temperature"], ax)


def summarize(folder: RunFolder, statistics: Statistics) -> dict[str, Any]:
    """Write summary.json and its figure."""
    from matplotlib.figure import Figure

    settings, log = folder.read_settings(), _read_log(folder)
    summary = {
        "format": files.FOLDER_FORMAT,
        "settings": settings,
        "versions": {"openmm_gke": __version__, "openmm": openmm.__version__, "python": platform.python_version()},
        "seed": settings["seed"],
        "frames": len(log["step"]),
        "discarded_fraction": _DISCARDED,
        "results": _log_averages(log, settings),
        "counts": {name: value for name, value in vars(statistics).items() if not name.startswith("_")},
    }
    write_atomically(folder.path / files.SUMMARY, to_json(summary))
    figure = Figure(figsize=(12, 3.6), dpi=120, layout="constrained")
    axes = figure.subplots(1, 3)
    for ax, column, label in zip(
        axes, ("potential_energy", "temperature"), ("potential energy (kJ/mol)", "temperature (K)"), strict=False
    ):
        ax.plot(log["time_ps"], log[column], linewidth=0.8)
        ax.set(xlabel="time (ps)", ylabel=label)
    axes[1].axhline(settings["temperature"], color="k", linestyle="--")
    _draw_momenta(folder, settings, axes[2])
    figure.savefig(folder.path / files.FIGURE)
    return summary


@contextmanager
def _native_output_discarded() -> Iterator[None]:
    """mdtraj's DCD reader prints from C, which would corrupt JSON on the standard output."""
    sys.stdout.flush()
    saved = os.dup(1)
    with Path(os.devnull).open("w", encoding="utf-8") as sink:
        os.dup2(sink.fileno(), 1)
    try:
        yield
    finally:
        if os.name == "posix":
            ctypes.CDLL(None).fflush(None)
        os.dup2(saved, 1)
        os.close(saved)


def starting_structure(folder: RunFolder) -> tuple[app.Topology, Array]:
    pdb = read_structure(folder.path / files.TOPOLOGY)
    return pdb.topology, nanometers(pdb.getPositions(asNumpy=True))


def analyze(folder: RunFolder, observables: dict[str, Observable]) -> dict[str, Any]:
    """Stream the trajectory through the observables. Write analysis.json and its figure."""
    import mdtraj
    from matplotlib.figure import Figure

    settings = folder.read_settings()
    if folder.progress()["step"] < 2 * settings["interval"]:
        raise ValueError(f"{folder.path} has fewer than 2 frames; continue it with `openmm-gke run --resume`")
    log, (structure, positions) = _read_log(folder), starting_structure(folder)
    observables = observables or default_observables(settings["system"], structure, positions)
    chunks: dict[str, list[Array]] = {name: [] for name in observables}
    topology, frames = mdtraj.Topology.from_openmm(structure), len(log["step"])
    size = max(1, _COORDINATES_IN_MEMORY // positions.size)
    with _native_output_discarded():
        for chunk in mdtraj.iterload(str(folder.path / files.TRAJECTORY), top=topology, chunk=size):
            for name, observable in observables.items():
                chunks[name].append(measured(name, observable, chunk))
    series = {name: np.concatenate(parts or [np.empty(0)])[:frames] for name, parts in chunks.items()}
    if any(len(values) < frames for values in series.values()):
        raise ValueError(f"{folder.path / files.TRAJECTORY} has fewer frames than the log")
    results = _log_averages(log, settings)
    results |= {name: _average(values, settings["interval"] * settings["step_size"]) for name, values in series.items()}
    report = {"frames": frames, "finished": folder.progress()["step"] >= settings["steps"], "results": results}
    if "x" in series and settings["system"].startswith("double-well"):
        report["crossings"] = count_crossings(series["x"], -0.9, 0.9)
    write_atomically(folder.path / files.ANALYSIS, to_json(report))
    figure = Figure(figsize=(12, 3.2 * len(series)), dpi=120, layout="constrained")
    grid = figure.add_gridspec(len(series), 3)
    for row, (name, values) in enumerate(series.items()):
        trace, profile = figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1])
        trace.plot(log["time_ps"], values, linewidth=0.6)
        trace.set_xlabel("time (ps)")
        trace.set_ylabel(name, parse_math=False)
        plot_free_energy(_settled(values), profile, bins=min(40, max(2, len(np.unique(values)) // 10))).set_xlabel(
            name, parse_math=False
        )
    _draw_momenta(folder, settings, figure.add_subplot(grid[0, 2]))
    figure.savefig(folder.path / files.ANALYSIS_FIGURE)
    return report
