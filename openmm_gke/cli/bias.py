"""Measure how much a time step biases a system's averages, against exact sampling."""

import argparse
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import openmm
from openmm import app

from .. import _run_files as files
from .._arguments import as_array
from .._interrupts import if_interrupted
from .._outputs import Outputs
from .._platforms import choose_platform
from ..integrators import restore_integrator
from ..integrators.link.description import is_ours
from ..runs.models import build_model, ready
from ..studies import measure_bias
from ..studies.bias.dynamics import temperature_of
from ..studies.bias.runs import MOST_REPLICAS
from ..studies.results import file_names
from ..systems.residues import frame_of
from . import observables, system, values
from . import options as shared

_UNITS = {"potential_energy": values.ENERGY}
_REMEDY = "move it away, or give another --out. --overwrite would replace it, and discard any runs there too"


def _tolerance(text: str) -> tuple[str, float]:
    name, _, amount = text.rpartition("=")
    return name, values.measure(_UNITS.get(name, {}))(amount)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    parser.add_argument(
        "--step-size", **several, type=values.measure(values.TIME), help="such as 2fs 4fs; default 2fs for molecules"
    )
    parser.add_argument(
        "--integrator", type=Path, metavar="XML", help="a serialized integrator; default LangevinMiddleIntegrator"
    )
    observables.add_argument(parser)
    parser.add_argument(
        "--budget", type=values.measure(values.WALL_TIME), default=600.0, help="s, or as 1h; default 10min"
    )
    parser.add_argument(
        "--tolerance",
        **several,
        type=_tolerance,
        help="the bias that you accept: a share of each standard deviation, or amounts such as potential_energy=5",
    )
    parser.add_argument("--replicas", type=values.count(MOST_REPLICAS, least=2), help="default: one for each worker")
    parser.add_argument("--out", type=Path, metavar="DIR", help="keep the runs there, with bias.csv, .json and .png")
    parser.add_argument("--overwrite", action="store_true", help="discard the runs in DIR, instead of continuing them")
    parser.add_argument("--json", action="store_true", help="print JSON")
    shared.add_executor(parser)
    system.add_arguments(parser)


def execute(options: argparse.Namespace) -> None:
    settings, tolerance = system.settings_of(options), _one_tolerance(options.tolerance)
    integrator = _read_integrator(options) if options.integrator else None
    if integrator:
        settings = replace(settings, temperature=temperature_of(integrator))
    if outputs := options.out and Outputs(options.out, ["bias.json", *file_names("bias")], options.overwrite, _REMEDY):
        outputs.check()
    model = build_model(settings, system.note)
    # An RMSD refers to the structure as it was given, which a resumed measurement finds unchanged.
    frame = frame_of(as_array(model.positions), model.topology)
    chosen = observables.read(options.observable, settings.first_system, frame) if options.observable else None
    step = max(options.step_size or [settings.usual_step(model.system)])
    integrator = integrator or openmm.LangevinMiddleIntegrator(settings.temperature, settings.friction, step)
    platform = choose_platform(model.system.getNumParticles(), options.platform, options.precision)
    model = ready(settings, model)
    simulation = app.Simulation(model.topology, model.system, integrator, *platform)
    simulation.context.setPositions(model.positions)
    is_placed = options.workers or options.scheduler
    workers_at_hand = shared.executor(options) if is_placed else nullcontext((None, 0))
    advice = "The same command continues the runs." if options.out else ""
    with if_interrupted(advice), workers_at_hand as (executor, workers):
        result = measure_bias(
            simulation,
            options.step_size,
            chosen,
            options.budget,
            tolerance=tolerance,
            directory=options.out,
            overwrite=options.overwrite,
            replicas=options.replicas or (max(workers, 2) if workers else None),
            seed=options.seed,
            executor=executor,
        )
    print(result.to_json() if options.json else result)
    if outputs:
        with outputs.writing() as out:
            result.save(out)


def _one_tolerance(given: list[tuple[str, float]] | None) -> float | dict[str, float] | None:
    if not given:
        return None
    if "" not in dict(given):
        return dict(given)
    if len(given) > 1:
        raise ValueError("--tolerance must be one number, or amounts with names such as potential_energy=5 volume=0.01")
    return given[0][1]


def _read_integrator(options: argparse.Namespace) -> openmm.Integrator:
    if shared.given(options, ("temperature", "beta", "friction")):
        raise ValueError("the file of --integrator sets the temperature and the friction; leave those options out")
    integrator = files.read_object(options.integrator)
    if not isinstance(integrator, openmm.Integrator):
        raise ValueError(f"{options.integrator} holds a {type(integrator).__name__}, and no integrator")
    return restore_integrator(integrator) if is_ours(integrator) else integrator
