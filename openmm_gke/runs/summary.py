"""What a finished run leaves in its folder: averages with error bars, and a figure."""

import platform
from functools import partial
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
from .catalogue import is_molecule
from .folder import RunFolder
from .kinds import kind_of
from .panels import Panel, Series, figure_of, ramachandran_panel
from .recorded import read_log, read_velocities, starting_structure, trajectory_chunks

_TRACED = ("potential_energy", "temperature")


def momentum_panel(folder: RunFolder, temperature: float) -> list[Panel]:
    """Return that panel. There is none if every atom is constrained, or if the files that it needs were deleted."""
    needed = [folder.path / name for name in (files.SYSTEM, files.INTEGRATOR, files.VELOCITIES)]
    if not all(path.exists() for path in needed):
        return []
    particles = Particles.of(system := files.read_object(needed[0]))
    velocities = settled(read_velocities(folder.path, len(particles.masses)))
    if not len(velocities) or not particles.free.any():
        return []
    energy = restore_integrator(files.read_object(needed[1])).getKineticEnergy()
    return [lambda ax: plot_momentum_law(velocities, system, energy, temperature, ax).set_title("Momenta")]


def _peptide_results(folder: RunFolder) -> tuple[dict[str, tuple[Observable, Array]], list[Panel]]:
    """Return φ and ψ in each frame if the molecule is a dipeptide, and the Ramachandran panel if it is any peptide."""
    if not (backbone := Backbone(frame := starting_structure(folder.path))):
        return {}, []
    with trajectory_chunks(folder.path, frame.topology) as chunks:
        for chunk in chunks:
            backbone.add(chunk)
    named = zip(backbone.observables().items(), backbone.angles()[:, 0].T.astype(float), strict=False)
    return {name: (observable, values) for (name, observable), values in named}, ramachandran_panel(backbone)


def summarize(folder: RunFolder, integrator: KineticIntegrator, ns_per_day: float) -> dict[str, Any]:
    """Write summary.json and its figure."""
    settings, log = folder.read_settings(), read_log(folder.path)
    angles, ramachandran = _peptide_results(folder) if is_molecule(settings) else ({}, [])
    results = averages(settings, log, angles)
    summary = {
        "format": files.FOLDER_FORMAT,
        "settings": settings,
        "versions": {"openmm_gke": __version__, "openmm": openmm.__version__, "python": platform.python_version()},
        "seed": settings["seed"],
        "frames": len(log["step"]),
        "ns_per_day": ns_per_day,
        "discarded_fraction": DISCARDED,
        "results": results,
        "counts": {name: value for name, value in vars(integrator.getStatistics()).items() if not name.startswith("_")},
    }
    if inner_step := kind_of(settings).inner_step(integrator):
        summary["inner_step"] = inner_step
    write_atomically(folder.path / files.SUMMARY, to_json(summary))
    overview = [*ramachandran, *momentum_panel(folder, settings["temperature"])]
    traces = [partial(_logged(name, log, results).draw_trace, log["time_ps"], "time (ps)") for name in _TRACED]
    write_figure(folder.path / files.FIGURE, figure_of([overview, traces]))
    return summary


def _logged(name: str, log: dict[str, Array], results: Results) -> Series:
    result = results[name]
    return Series(name.replace("_", " "), result["unit"], log[name], result["converged"], result.get("target"))
