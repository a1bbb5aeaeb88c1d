"""Run a simulation into a folder."""

import argparse
import os
import secrets
import time
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import app

from .. import _run_files as files
from .._platforms import CPU_PRECISION, choose_platform
from .._progress import progress_bar
from .._tables import aligned
from ..integrators.recovery import NO_STABLE_STEP
from ..programs.plan import SPLITTINGS
from ..runs import start
from ..runs.averages import table_of
from ..runs.catalogue import is_molecule
from ..runs.description import describe
from ..runs.folder import CheckpointPace, RunFolder
from ..runs.health import Health, Unhealthy
from ..runs.kinds import GHMC, KINDS, kind_of
from ..runs.setup import Setup, new_seed
from ..runs.summary import summarize
from ..systems.files.pdb import pdb_text
from . import calls, system, values
from .lengths import MOST, check_frames, in_steps
from .messages import flag
from .options import given
from .progress import working
from .resume import advice_to_resume, reopen, resumed_settings

_DEFAULTS = {"kinetic": "quadratic", "steps": 10_000, "substeps": 1, "splitting": "FHF", "momentum_update": "auto"}
_SETTINGS = (*system.SETTINGS, *_DEFAULTS, "integrator", "step_size", "interval", "seed", "platform", "precision")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the run folder")
    parser.add_argument("--kinetic", help='such as "relativistic(c=2)" or "custom(z^4/4)"; default quadratic')
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--steps", type=values.count(MOST["steps"]), help="default 10000")
    length.add_argument("--time", dest="steps", type=values.Duration.read, metavar="TIME", help="ps, or as 5ns")
    parser.add_argument(
        "--step-size", type=values.measure(values.TIME), help="ps, or as 2fs; the default suits the system"
    )
    parser.add_argument(
        "--interval",
        type=values.steps_or_duration(MOST["interval"]),
        help="steps between frames, or a time such as 10ps; default: 0.5 ps with exact and 10 steps otherwise",
    )
    parser.add_argument(
        "--integrator",
        **values.choice(KINDS),
        help="exact tunes itself and is the default for molecules; ghmc is set by hand; langevin has no test",
    )
    by_hand = parser.add_argument_group("settings that select --integrator ghmc")
    by_hand.add_argument(
        "--substeps", type=values.count(MOST["substeps"]), help="force evaluations per step; default 1"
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
        settings = resumed_settings(folder, requested)
    else:
        _check_free(folder, options)
        settings, structure, context, integrator_xml = _new_run(folder, options, requested)
    lock = folder.lock()
    try:
        if is_resumed:
            context, checkpoint = reopen(folder, settings)
        else:
            _check_free(folder, options)  # another run may have begun there meanwhile
            checkpoint = folder.create(settings, structure, context, integrator_xml)
        with advice_to_resume(folder):
            if start.needs_warm_up(settings, context, checkpoint.step):
                checkpoint = _warm_up_in(folder, context, settings)
            summary = _finish(folder, context, settings, checkpoint)
        _report(summary, folder)
    finally:
        lock.release()


def _new_run(
    folder: RunFolder, options: argparse.Namespace, requested: dict[str, Any]
) -> tuple[dict[str, Any], str, openmm.Context, str]:
    """Return its settings, its first structure, its Context and its integrator's XML. Nothing is written."""
    try:
        settings, topology, context, integrator_xml = _prepare(options, requested)
        structure = pdb_text(topology, context.getState(positions=True))
        # An earlier run is replaced only by one that has shown that it can step.
        if folder.is_used and start.needs_warm_up(settings, context):
            with progress_bar(desc="warm-up", unit="step") as bar:
                start.warm_up(context, settings, bar.update)
        elif folder.is_used:
            Health(context, settings).try_first_steps()
    except KeyboardInterrupt:
        raise KeyboardInterrupt("Nothing was written yet, so repeat the same command.") from None
    return settings, structure, context, integrator_xml


def _warm_up_in(folder: RunFolder, context: openmm.Context, settings: dict[str, Any]) -> files.Checkpoint:
    """Finish the warm-up with checkpoints. If its input is at fault, free the folder for a better run."""
    pace = CheckpointPace()

    def on_steps(steps: int) -> None:
        bar.update(steps)
        if pace.is_due and start.needs_warm_up(settings, context):
            with pace.saving():
                files.Checkpoint.at_start(context).save(folder.path)

    try:
        with progress_bar(desc="warm-up", unit="step", initial=context.getStepCount()) as bar:
            start.warm_up(context, settings, on_steps)
    except (Unhealthy, openmm.OpenMMException) as error:
        if isinstance(error, Unhealthy) or str(error) == NO_STABLE_STEP:  # any other, as of a device, may pass
            folder.clear()
        raise
    return folder.start_again(context, settings)


def _finish(
    folder: RunFolder, context: openmm.Context, settings: dict[str, Any], checkpoint: files.Checkpoint
) -> dict[str, Any]:
    integrator = context.getIntegrator()
    if inner_step := kind_of(settings).inner_step(integrator):
        print(f"The inner step is {1000 * inner_step:.3g} fs.")
    print("Running {steps} steps of {step_size:g} ps on {platform}, seed {seed}.".format(**settings), flush=True)
    began = time.monotonic()
    with progress_bar(unit="step", total=settings["steps"], initial=checkpoint.step) as bar:
        folder.advance(context, settings, checkpoint, bar.update)
    nanoseconds = (settings["steps"] - checkpoint.step) * settings["step_size"] / 1000
    speed = nanoseconds * 86_400 / (time.monotonic() - began) if nanoseconds else float("nan")
    folder.write_final_structure(context)
    return summarize(folder, integrator, speed)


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
        raise ValueError(f"run needs a SYSTEM, or --resume{system.hint_at_swallowed_system(options)}")
    nearest = next(path for path in (folder.path.absolute(), *folder.path.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise ValueError(f"cannot write to {nearest}; give another folder with --out")
    # A run that was killed while its folder was being written has no frame yet, and may start again.
    is_unborn = options.resume and not folder.has_settings and not folder.has_results
    if folder.is_used and not options.overwrite and not is_unborn:
        raise ValueError(f"{options.out} already holds a run; use --resume, --overwrite, or another --out")


def _integrator_name(settings: dict[str, Any], requested: dict[str, Any]) -> str:
    by_hand = [name for name in GHMC.hand_settings if name in requested]
    if requested.get("integrator") == "exact" and by_hand:
        raise ValueError(f"{flag(by_hand[0])} does not apply to --integrator exact, which tunes itself")
    tunes_itself = (is_molecule(settings) or "prepare" in settings) and not by_hand
    return str(requested.get("integrator", "exact" if tunes_itself else "ghmc"))


def _prepare(
    options: argparse.Namespace, requested: dict[str, Any]
) -> tuple[dict[str, Any], app.Topology, openmm.Context, str]:
    settings: dict[str, Any] = _DEFAULTS | {"seed": secrets.randbelow(2**31)} | system.settings_of(options) | requested
    settings["integrator"] = _integrator_name(settings, requested)
    rng, kind = np.random.default_rng(settings["seed"]), kind_of(settings)
    energy = calls.kinetic_energy(settings["kinetic"], settings.get("w", 1.0))
    model = system.build_model(settings, new_seed(rng), kind.force_groups)
    settings = in_steps(settings, settings.setdefault("step_size", kind.usual_step(settings, model.system)))
    if "interval" not in settings:
        settings |= {"interval": start.usual_interval(settings), "default_interval": True}
    check_frames(settings)
    with working("writing the integrator's program"):
        integrator = kind.new_integrator(settings, model.system, energy)
    platform, properties = choose_platform(model.system.getNumParticles(), options.platform, options.precision)
    settings["platform"] = platform.getName()
    settings["precision"] = properties.get("Precision") or CPU_PRECISION[settings["platform"]]
    print(aligned(describe(model.system, model.system.getDefaultPeriodicBoxVectors(), integrator, settings)))
    print("Minimizing, then warming up." if system.will_minimize(settings) else "Warming up.", flush=True)
    bath = (settings[name] for name in ("temperature", "friction", "platform", "precision"))
    setup = Setup.of(system.ready(settings, model), *bath)
    with working("starting the simulation"):
        context, integrator_xml = start.started(settings, setup, integrator, rng)
    return settings, model.topology, context, integrator_xml
