"""Run a simulation into a folder."""

import argparse
import secrets
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from .._platforms import HOST_PRECISION, choose_platform
from .._tables import aligned
from ..integrators import GeneralizedLangevinIntegrator, GHMCIntegrator
from ..programs.plan import SPLITTINGS
from ..runs.catalogue import default_inner_step
from ..runs.folder import RunFolder
from ..runs.setup import Setup, new_seed
from ..runs.summary import summarize, table_of
from ..studies.tuning import warmed_up
from . import calls
from . import options as shared

_INTEGRATORS = {"ghmc": GHMCIntegrator, "langevin": GeneralizedLangevinIntegrator}
_DEFAULTS = {
    "kinetic": "quadratic",
    "steps": 10_000,
    "substeps": 1,
    "integrator": "ghmc",
    "splitting": "FHF",
    "momentum_update": "auto",
    "friction": 1.0,
}
_SETTINGS = (
    "system",
    *_DEFAULTS,
    "step_size",
    "interval",
    "temperature",
    "seed",
    "platform",
    "precision",
    *shared.SYSTEM_OPTIONS,
)
_FREE_ON_RESUME = ("steps", "platform", "precision")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument("--kinetic", help='such as "relativistic(c=2)" or "custom(z^4/4)"; default quadratic')
    parser.add_argument("--steps", type=shared.count, help="default 10000")
    parser.add_argument("--step-size", type=shared.positive_number, help="ps per step; the default suits the system")
    parser.add_argument("--substeps", type=shared.count, help="force evaluations per step; default 1")
    parser.add_argument(
        "--interval", type=shared.count, help="steps between frames; default: 10, or more for long runs"
    )
    parser.add_argument("--integrator", choices=_INTEGRATORS, help="default ghmc; langevin has no Hamiltonian test")
    parser.add_argument("--splitting", choices=SPLITTINGS, help="default FHF")
    parser.add_argument("--momentum-update", choices=("auto", "hmc", "mala", "ou"), help="default auto")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--resume", action="store_true", help="continue the run in DIR; --steps may extend it")
    either.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    shared.add_system(parser, optional=True)


def execute(options: argparse.Namespace) -> None:
    from tqdm import tqdm

    folder, requested = RunFolder(options.out), shared.given(options, _SETTINGS)
    is_resumed = options.resume and (folder.has_settings or options.system is None)
    if is_resumed:
        settings = _resumed_settings(folder, requested)
    else:
        _check_free(folder, options)
        settings, topology, context, integrator_xml = _prepare(options, requested)
    lock = folder.lock()
    try:
        if is_resumed:
            context = folder.reopen(settings)
            folder.write_settings(settings)
        else:
            _check_free(folder, options)  # another run may have begun there meanwhile
            folder.create(settings, topology, context, integrator_xml)
        print("Running {steps} steps of {step_size:g} ps on {platform}, seed {seed}.".format(**settings))
        pace = 0.2 if sys.stderr.isatty() else 10
        with tqdm(total=settings["steps"], initial=context.getStepCount(), unit="step", mininterval=pace) as bar:
            folder.advance(context, settings, bar.update)
        summary = summarize(folder, context.getIntegrator().getStatistics())
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Continue with: openmm-gke run --resume --out {options.out}") from None
    finally:
        lock.release()
    print(aligned(table_of(summary["results"])))
    print(f"Wrote {summary['frames']} frames, log.csv, summary.json and summary.png to {options.out}")


def _check_free(folder: RunFolder, options: argparse.Namespace) -> None:
    if options.system is None:
        raise ValueError("run needs a SYSTEM, or --resume")
    # A run that was killed while its folder was being written has no frame yet, and may start again.
    is_unborn = options.resume and not folder.has_settings and not folder.has_results
    if folder.is_used and not options.overwrite and not is_unborn:
        raise ValueError(f"{options.out} already holds a run; use --resume, --overwrite, or another --out")


def _resumed_settings(folder: RunFolder, requested: dict[str, Any]) -> dict[str, Any]:
    stored = folder.read_settings()
    for name, value in requested.items():
        if name not in _FREE_ON_RESUME and value != stored.get(name):
            label = "SYSTEM" if name == "system" else shared.flag(name)
            raise ValueError(
                f"the run in {folder.path} has {label} {stored.get(name, 'at its default')}, not {value}; "
                "leave it out to resume"
            )
    settings = (
        stored
        | ({"precision": None} if requested.get("platform", stored["platform"]) != stored["platform"] else {})
        | requested
    )
    if settings["steps"] < (done := folder.progress()["step"]):
        raise ValueError(f"--steps is the total, and the run in {folder.path} has taken {done} already")
    return settings


def _prepare(options: argparse.Namespace, requested: dict[str, Any]) -> tuple[dict[str, Any], Any, openmm.Context, str]:
    settings: dict[str, Any] = (
        _DEFAULTS | {"seed": secrets.randbelow(2**31), "temperature": shared.temperature(options)} | requested
    )
    rng = np.random.default_rng(settings["seed"])
    energy = calls.kinetic_energy(settings["kinetic"], **shared.given(options, ("w",)))
    model = shared.build_model(options, new_seed(rng))
    settings.setdefault("step_size", settings["substeps"] * default_inner_step(options.system, model.system, requested))
    settings.setdefault("interval", max(min(10, settings["steps"] // 20), settings["steps"] // 10_000, 1))
    if settings["interval"] > settings["steps"]:
        raise ValueError("--interval is larger than --steps, so no frame would be written")
    platform, properties = choose_platform(model.system.getNumParticles(), options.platform, options.precision)
    settings["platform"] = platform.getName()
    settings["precision"] = properties.get("Precision") or HOST_PRECISION[settings["platform"]]
    integrator = _INTEGRATORS[settings["integrator"]](
        settings["temperature"], settings["friction"], settings["step_size"], model.system, energy,
        settings["splitting"], settings["momentum_update"], settings["substeps"],
    )  # fmt: skip
    print("Preparing the system.", flush=True)
    setup = Setup.of(
        shared.ready(options, model), *(settings[name] for name in ("temperature", "friction", "platform", "precision"))
    )
    with warnings.catch_warnings(action="ignore"):
        setup = setup.at(warmed_up(setup, energy, rng, rounds=15))
    integrator.setRandomNumberSeed(new_seed(rng))
    integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
    return settings, model.topology, setup.start(integrator, rng), integrator_xml
