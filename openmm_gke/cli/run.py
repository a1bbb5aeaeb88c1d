"""Run a simulation into a folder."""

import argparse
import os
import secrets
import shlex
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from .. import _run_files as files
from .._platforms import HOST_PRECISION, choose_platform
from .._tables import aligned
from ..programs.plan import SPLITTINGS
from ..runs import start
from ..runs.averages import table_of
from ..runs.catalogue import is_molecule
from ..runs.description import describe
from ..runs.folder import RunFolder
from ..runs.health import Health, Unhealthy
from ..runs.setup import Setup, new_seed
from ..runs.summary import summarize
from . import calls, system, values
from .messages import flag
from .options import given

# A DCD file counts its frames, and the steps between them, in 32 bits.
_MOST = {"steps": 10**12, "interval": 10**9, "frames": 10**9, "substeps": 10**5}
_HAND_SETTINGS = ("splitting", "momentum_update", "substeps")
_DEFAULTS = {"kinetic": "quadratic", "steps": 10_000, "substeps": 1, "splitting": "FHF", "momentum_update": "auto"}
_SETTINGS = (*system.SETTINGS, *_DEFAULTS, "integrator", "step_size", "interval", "seed", "platform", "precision")
_FREE_ON_RESUME = ("steps", "platform", "precision")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument("--kinetic", help='such as "relativistic(c=2)" or "custom(z^4/4)"; default quadratic')
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--steps", type=values.count(_MOST["steps"]), help="default 10000")
    length.add_argument("--time", dest="steps", type=values.Duration.read, metavar="TIME", help="ps, or as 5ns")
    parser.add_argument(
        "--step-size", type=values.measure(values.TIME), help="ps, or as 2fs; the default suits the system"
    )
    parser.add_argument(
        "--interval",
        type=values.steps_or_duration(_MOST["interval"]),
        help="steps between frames, or a time such as 10ps; default: 0.5 ps with exact and 10 steps otherwise",
    )
    parser.add_argument(
        "--integrator",
        **values.choice(start.INTEGRATORS),
        help="exact tunes itself and is the default for molecules; ghmc is set by hand; langevin has no test",
    )
    by_hand = parser.add_argument_group("settings that select --integrator ghmc")
    by_hand.add_argument(
        "--substeps", type=values.count(_MOST["substeps"]), help="force evaluations per step; default 1"
    )
    by_hand.add_argument("--splitting", **values.choice(SPLITTINGS), help="default FHF")
    by_hand.add_argument("--momentum-update", **values.choice(("auto", "hmc", "mala", "ou")), help="default auto")
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--resume", action="store_true", help="continue the run in DIR; --steps or --time extends it")
    either.add_argument("--overwrite", action="store_true", help="replace the run in DIR")
    system.add_arguments(parser, optional=True)


def execute(options: argparse.Namespace) -> None:
    folder, requested = RunFolder(options.out), given(options, _SETTINGS)
    is_resumed = options.resume and (folder.has_settings or options.system is None)
    if is_resumed:
        settings = _resumed_settings(folder, requested)
    else:
        _check_free(folder, options)
        settings, topology, context, integrator_xml = _prepare(options, requested)
        if folder.is_used and settings["integrator"] != "exact":  # whose warm-up was such a trial
            Health(context, settings).try_first_steps()
    lock = folder.lock()
    try:
        if is_resumed:
            context, checkpoint = _reopen(folder, settings)
        else:
            _check_free(folder, options)  # another run may have begun there meanwhile
            checkpoint = folder.create(settings, topology, context, integrator_xml)
        _report(_finish(folder, context, settings, checkpoint), folder)
    finally:
        lock.release()


def _finish(
    folder: RunFolder, context: openmm.Context, settings: dict[str, Any], checkpoint: files.Checkpoint
) -> dict[str, Any]:
    quoted = (shlex.join if os.name == "posix" else subprocess.list2cmdline)([str(folder.path)])
    resume = f"openmm-gke run --resume --out{'=' if quoted.startswith('-') else ' '}{quoted}"
    print("Running {steps} steps of {step_size:g} ps on {platform}, seed {seed}.".format(**settings), flush=True)
    try:
        began = time.monotonic()
        with _progress(total=settings["steps"], initial=checkpoint.step) as bar:
            folder.advance(context, settings, checkpoint, bar.update)
        nanoseconds = (settings["steps"] - checkpoint.step) * settings["step_size"] / 1000
        speed = nanoseconds * 86_400 / (time.monotonic() - began) if nanoseconds else float("nan")
        folder.write_final_structure(context)
        return summarize(folder, context.getIntegrator().getStatistics(), speed)
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Continue with: {resume}") from None
    except OSError as error:
        error.add_note(f"Once that is mended, continue with: {resume}")
        raise
    except Unhealthy as error:
        error.add_note(f"What was written is still in {folder.path}.")
        raise


def _progress(**options: Any) -> Any:
    from tqdm import tqdm

    # In a log file, a bar appears only for long work, and then seldom.
    return tqdm(unit="step", leave=False, **{} if sys.stderr.isatty() else {"mininterval": 10, "delay": 10}, **options)


def _report(summary: dict[str, Any], folder: RunFolder) -> None:
    settings, table = summary["settings"], table_of(summary["results"])
    print(aligned(table))
    if any(row[-1] == "not converged" for row in table):
        print("A row that is not converged has too small an error bar. --resume with a longer --time extends the run.")
    speed = f" at {summary['ns_per_day']:,.4g} ns/day" if summary["ns_per_day"] > 0 else ""
    print(f"Simulated {settings['steps'] * settings['step_size']:g} ps{speed}.")
    written = f"{files.FINAL}, {files.LOG}, {files.SUMMARY} and {files.FIGURE}"
    print(f"Wrote {summary['frames']} frames, {written} to {folder.path}")


def _check_free(folder: RunFolder, options: argparse.Namespace) -> None:
    if options.system is None:
        raise ValueError("run needs a SYSTEM, or --resume")
    nearest = next(path for path in (folder.path.absolute(), *folder.path.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise ValueError(f"cannot write to {nearest}; give another folder with --out")
    # A run that was killed while its folder was being written has no frame yet, and may start again.
    is_unborn = options.resume and not folder.has_settings and not folder.has_results
    if folder.is_used and not options.overwrite and not is_unborn:
        raise ValueError(f"{options.out} already holds a run; use --resume, --overwrite, or another --out")


def _in_steps(settings: dict[str, Any], step_size: float) -> dict[str, Any]:
    """Turn each time into the nearest number of steps."""
    counts = {}
    for name, value in settings.items():
        if isinstance(value, values.Duration):
            counts[name] = round(value.picoseconds / step_size)
            if not 1 <= counts[name] <= _MOST[name]:
                raise ValueError(
                    f"{'--time' if name == 'steps' else flag(name)} {value.picoseconds:g} ps must be 1 to "
                    f"{_MOST[name]:.0e} steps, and a step is {step_size:g} ps"
                )
    return settings | counts


def _check_frames(settings: dict[str, Any]) -> None:
    if settings["interval"] > settings["steps"]:
        raise ValueError("--interval is longer than the run, so no frame would be written")
    if settings["steps"] // settings["interval"] > _MOST["frames"]:
        raise ValueError(f"the run would write more than {_MOST['frames']:.0e} frames; it needs a larger --interval")


def _resumed_settings(folder: RunFolder, requested: dict[str, Any]) -> dict[str, Any]:
    stored = folder.read_settings()
    requested = _in_steps(requested, stored["step_size"])
    for name, value in requested.items():
        if name not in _FREE_ON_RESUME and value != stored.get(name):
            label = "SYSTEM" if name == "system" else flag(name)
            raise ValueError(
                f"the run in {folder.path} has {label} {stored.get(name, 'at its default')}, not {value}; "
                "leave it out to resume"
            )
    is_moved = requested.get("platform", stored["platform"]) != stored["platform"]
    return stored | ({"precision": None} if is_moved else {}) | requested


def _reopen(folder: RunFolder, settings: dict[str, Any]) -> tuple[openmm.Context, files.Checkpoint]:
    checkpoint = files.latest_checkpoint(folder.path, to_resume=True)
    if settings["steps"] < checkpoint.step:
        raise ValueError(
            f"--steps or --time is the total, and the run in {folder.path} has taken {checkpoint.step} steps already"
        )
    _check_frames(settings)
    context = folder.reopen(settings, checkpoint)
    folder.write_settings(settings)
    box = context.getState().getPeriodicBoxVectors()
    print(aligned(describe(context.getSystem(), box, context.getIntegrator(), settings)))
    return context, checkpoint


def _integrator_name(settings: dict[str, Any], requested: dict[str, Any]) -> str:
    by_hand = [name for name in _HAND_SETTINGS if name in requested]
    if requested.get("integrator") == "exact" and by_hand:
        raise ValueError(f"{flag(by_hand[0])} does not apply to --integrator exact, which tunes itself")
    tunes_itself = (is_molecule(settings) or "prepare" in settings) and not by_hand
    return str(requested.get("integrator", "exact" if tunes_itself else "ghmc"))


def _prepare(
    options: argparse.Namespace, requested: dict[str, Any]
) -> tuple[dict[str, Any], app.Topology, openmm.Context, str]:
    settings: dict[str, Any] = _DEFAULTS | {"seed": secrets.randbelow(2**31)} | system.settings_of(options) | requested
    settings["integrator"] = _integrator_name(settings, requested)
    rng = np.random.default_rng(settings["seed"])
    energy = calls.kinetic_energy(settings["kinetic"], settings.get("w", 1.0))
    model = system.build_model(settings, new_seed(rng), None if settings["integrator"] == "exact" else False)
    settings = _in_steps(settings, settings.setdefault("step_size", start.usual_step(settings, model.system)))
    settings.setdefault("interval", start.usual_interval(settings))
    _check_frames(settings)
    integrator = start.new_integrator(settings, model.system, energy)
    platform, properties = choose_platform(model.system.getNumParticles(), options.platform, options.precision)
    settings["platform"] = platform.getName()
    settings["precision"] = properties.get("Precision") or HOST_PRECISION[settings["platform"]]
    print(aligned(describe(model.system, model.system.getDefaultPeriodicBoxVectors(), integrator, settings)))
    print("Minimizing, then warming up." if system.will_minimize(settings) else "Warming up.", flush=True)
    bath = (settings[name] for name in ("temperature", "friction", "platform", "precision"))
    setup = Setup.of(system.ready(settings, model), *bath)
    with _progress(desc="warm-up") as bar:
        context, integrator_xml = start.started(setup, integrator, settings, rng, bar.update)
    return settings, model.topology, context, integrator_xml
