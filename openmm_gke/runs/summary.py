"""What a finished run leaves in its folder: averages with error bars, and a figure."""

import platform
from typing import Any

import openmm

from .. import _run_files as files
from .._files import to_json, write_atomically, write_figure
from .._version import __version__
from ..analysis import plot_momentum_law
from ..integrators import restore_integrator
from ..integrators.base import KineticIntegrator
from .averages import DISCARDED, averages, settled
from .folder import RunFolder
from .kinds import kind_of
from .recorded import read_log, read_velocities


def draw_momentum_law(folder: RunFolder, temperature: float, ax: Any) -> None:
    """The plot is left out if the files that it needs were deleted."""
    needed = [folder.path / name for name in (files.SYSTEM, files.INTEGRATOR, files.VELOCITIES)]
    system = files.read_object(needed[0]) if all(path.exists() for path in needed) else None
    if system is not None and len(velocities := read_velocities(folder.path, system.getNumParticles())):
        energy = restore_integrator(files.read_object(needed[1])).getKineticEnergy()
        plot_momentum_law(settled(velocities), system, energy, temperature, ax)
    else:
        ax.remove()


def summarize(folder: RunFolder, integrator: KineticIntegrator, ns_per_day: float) -> dict[str, Any]:
    """Write summary.json and its figure."""
    from matplotlib.figure import Figure

    settings, log = folder.read_settings(), read_log(folder.path)
    summary = {
        "format": files.FOLDER_FORMAT,
        "settings": settings,
        "versions": {"openmm_gke": __version__, "openmm": openmm.__version__, "python": platform.python_version()},
        "seed": settings["seed"],
        "frames": len(log["step"]),
        "ns_per_day": ns_per_day,
        "discarded_fraction": DISCARDED,
        "results": averages(settings, log),
        "counts": {name: value for name, value in vars(integrator.getStatistics()).items() if not name.startswith("_")},
    }
    if inner_step := kind_of(settings).inner_step(integrator):
        summary["inner_step"] = inner_step
    write_atomically(folder.path / files.SUMMARY, to_json(summary))
    figure = Figure(figsize=(12, 3.6), dpi=120, layout="constrained")
    axes = figure.subplots(1, 3)
    for ax, column, label in zip(
        axes, ("potential_energy", "temperature"), ("potential energy (kJ/mol)", "temperature (K)"), strict=False
    ):
        ax.plot(log["time_ps"], log[column], linewidth=0.8)
        ax.set(xlabel="time (ps)", ylabel=label)
    axes[1].axhline(settings["temperature"], color="k", linestyle="--", label="target")
    axes[1].legend(loc="upper right")
    draw_momentum_law(folder, settings["temperature"], axes[2])
    write_figure(folder.path / files.FIGURE, figure)
    return summary
