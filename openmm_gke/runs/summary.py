"""What a finished run leaves in its folder: averages with error bars, and a figure."""

import platform
from functools import partial
from pathlib import Path
from typing import Any

import openmm

from .. import _run_files as files
from .._arguments import Array
from .._files import to_json, write_atomically, write_figure
from .._version import __version__
from ..analysis import Observable, plot_momentum_law
from ..integrators import restore_integrator
from ..integrators.base import KineticIntegrator
from ..programs.particles import Particles
from .averages import DISCARDED, Results, averages, settled
from .backbone import Backbone
from .coverage import settled_coverage, write_coverage
from .kinds import kind_of
from .measured import Measured
from .panels import Panel, Series, figure_of, ramachandran_panel
from .recorded import read_log, read_velocities, starting_structure, trajectory_chunks
from .settings import Settings

_TRACED = ("potential_energy", "temperature")


def momentum_panel(folder: Path, temperature: float) -> list[Panel]:
    """Return that panel. There is none if every atom is constrained, or if the files that it needs were deleted."""
    needed = [folder / name for name in (files.SYSTEM, files.INTEGRATOR, files.VELOCITIES)]
    if not all(path.exists() for path in needed):
        return []
    particles = Particles.of(system := files.read_object(needed[0]))
    velocities = settled(read_velocities(folder, len(particles.masses)))
    if not len(velocities) or not particles.free.any():
        return []
    energy = restore_integrator(files.read_object(needed[1])).getKineticEnergy()
    return [lambda ax: plot_momentum_law(velocities, system, energy, temperature, ax).set_title("Momenta")]


def _measured(folder: Path) -> tuple[Measured, dict[str, tuple[Observable, Array]]]:
    """Return the angles of the solute, and φ and ψ as observables if it is a dipeptide."""
    frame = starting_structure(folder)
    observables = Backbone(frame).observables()
    with trajectory_chunks(folder, frame.topology) as chunks:
        found = Measured.along(chunks, frame, observables)
    return found, {name: (observable, found.series[name]) for name, observable in observables.items()}


def summarize(folder: Path, integrator: KineticIntegrator, ns_per_day: float, out: Path) -> dict[str, Any]:
    """Write summary.json and its figures to `out`."""
    settings, log = Settings.read(folder), read_log(folder)
    found, angles = _measured(folder) if settings.is_molecule else (None, {})
    coverage = found and settled_coverage(found.conformations, len(found.times))
    results = averages(settings, log, angles)
    summary = {
        "format": files.FOLDER_FORMAT,
        "settings": settings.flat(),
        "versions": {"openmm_gke": __version__, "openmm": openmm.__version__, "python": platform.python_version()},
        "seed": settings.seed,
        "frames": len(log["step"]),
        "ns_per_day": ns_per_day,
        "discarded_fraction": DISCARDED,
        "results": results,
        "counts": integrator.getStatistics()._counts(),
    }
    if inner_step := kind_of(settings).inner_step(integrator):
        summary["inner_step"] = inner_step
    if jumps := integrator.getStatistics().jumps:
        summary["jumps"] = jumps
    if coverage:
        summary["coverage"] = coverage
        write_coverage(coverage, *(out / name for name in files.COVERAGE))
    write_atomically(out / files.SUMMARY, to_json(summary))
    overview = [*(ramachandran_panel(found.backbone) if found else ()), *momentum_panel(folder, settings.temperature)]
    traces = [partial(_logged(name, log, results).draw_trace, log["time_ps"], "time (ps)") for name in _TRACED]
    least_mixed = [one.plot for one in coverage._worst(2)] if coverage else []
    write_figure(out / files.FIGURE, figure_of([overview, least_mixed, traces]))
    return summary


def _logged(name: str, log: dict[str, Array], results: Results) -> Series:
    result = results[name]
    return Series(name.replace("_", " "), result["unit"], log[name], result["converged"], result.get("target"))
