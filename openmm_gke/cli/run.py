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
from ..integrators import ExactLangevinIntegrator, GeneralizedLangevinIntegrator, GHMCIntegrator
from ..integrators.base import KineticIntegrator
from ..kinetic import KineticEnergy
from ..programs.plan import SPLITTINGS
from ..programs.warm_up import default_interval
from ..runs.catalogue import default_inner_step, default_step
from ..runs.folder import RunFolder
from ..runs.setup import Setup, finish_warm_up, new_seed
from ..runs.summary import summarize, table_of
from ..studies.tuning import warmed_up
from ..systems import Model
from . import calls
from . import options as shared

_BY_HAND = {"ghmc": GHMCIntegrator, "langevin": GeneralizedLangevinIntegrator}
_HAND_SETTINGS = ("splitting", "momentum_update", "substeps")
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
        "--interval",
        type=shared.count,
        help="steps between frames; default: 10 (0.5 ps with exact), or more for long runs",
    )
    parser.add_argument(
        "--integrator",
        choices=("exact", *_BY_HAND),
        help="default ghmc, or exact with --prepare; exact tunes itself, and langevin has no Hamiltonian test",
    )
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
    by_hand = [name for name in _HAND_SETTINGS if name in requested]
    chosen = {"seed": secrets.randbelow(2**31), "temperature": shared.temperature(options)}
    settings: dict[str, Any] = _DEFAULTS | chosen | ({"integrator": "exact"} if options.prepare and not by_hand else {})
    settings |= requested
    if (is_exact := settings["integrator"] == "exact") and by_hand:
        raise ValueError(f"{shared.flag(by_hand[0])} does not apply to --integrator exact, which tunes itself")
    rng = np.random.default_rng(settings["seed"])
    energy = calls.kinetic_energy(settings["kinetic"], **shared.given(options, ("w",)))
    model = shared.build_model(options, new_seed(rng), force_groups=None if is_exact else False)
    integrator = (_self_tuning if is_exact else _set_by_hand)(settings, model, energy)
    if settings["interval"] > settings["steps"]:
        raise ValueError("--interval is larger than --steps, so no frame would be written")
    platform, properties = choose_platform(model.system.getNumParticles(), options.platform, options.precision)
    settings["platform"] = platform.getName()
    settings["precision"] = properties.get("Precision") or HOST_PRECISION[settings["platform"]]
    print("Preparing the system.", flush=True)
    setup = Setup.of(
        shared.ready(options, model), *(settings[name] for name in ("temperature", "friction", "platform", "precision"))
    )
    if not is_exact:
        with warnings.catch_warnings(action="ignore"):
            setup = setup.at(warmed_up(setup, energy, rng, rounds=15))
    integrator.setRandomNumberSeed(new_seed(rng))
    integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
    context = setup.start(integrator, rng)
    if is_exact:
        finish_warm_up(context)
    return settings, model.topology, context, integrator_xml


def _set_by_hand(settings: dict[str, Any], model: Model, energy: KineticEnergy) -> KineticIntegrator:
    inner_step = default_inner_step(settings["system"], model.system, settings)
    settings.setdefault("step_size", settings["substeps"] * inner_step)
    settings.setdefault("interval", max(min(10, settings["steps"] // 20), settings["steps"] // 10_000, 1))
    return _BY_HAND[settings["integrator"]](
        settings["temperature"], settings["friction"], settings["step_size"], model.system, energy,
        settings["splitting"], settings["momentum_update"], settings["substeps"],
    )  # fmt: skip


def _self_tuning(settings: dict[str, Any], model: Model, energy: KineticEnergy) -> KineticIntegrator:
    """Each frame follows a trajectory of its own."""
    step_size = settings.setdefault("step_size", default_step(settings["system"], model.system, settings))
    usual = default_interval(step_size)
    settings.setdefault("interval", min(settings["steps"], usual * max(1, settings["steps"] // usual // 10_000)))
    integrator = ExactLangevinIntegrator(settings["temperature"], settings["friction"], step_size, model.system, energy)
    integrator.setInterval(min(settings["interval"], usual))
    return integrator
