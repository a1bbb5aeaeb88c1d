"""Continuing and extending the run in a folder."""

import os
import shlex
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import openmm

from .. import _run_files as files
from .._tables import aligned
from ..runs import start
from ..runs.description import describe
from ..runs.folder import RunFolder
from ..runs.health import Unhealthy
from .lengths import check_frames, in_steps
from .messages import flag

_FREE_ON_RESUME = ("steps", "platform", "precision")


@contextmanager
def advice_to_resume(folder: RunFolder) -> Iterator[None]:
    quoted = (shlex.join if os.name == "posix" else subprocess.list2cmdline)([str(folder.path)])
    resume = f"openmm-gke run --resume --out{'=' if quoted.startswith('-') else ' '}{quoted}"
    try:
        yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(f"Continue with: {resume}") from None
    except OSError as error:
        error.add_note(f"Once that is mended, continue with: {resume}")
        raise
    except Unhealthy as error:
        if folder.is_used:
            error.add_note(f"What was written is still in {folder.path}.")
        raise


def resumed_settings(folder: RunFolder, requested: dict[str, Any]) -> dict[str, Any]:
    stored = folder.read_settings()
    requested = in_steps(requested, stored["step_size"])
    for name, value in requested.items():
        if name not in _FREE_ON_RESUME and value != stored.get(name):
            label = "SYSTEM" if name == "system" else flag(name)
            raise ValueError(
                f"the run in {folder.path} has {label} {stored.get(name, 'at its default')}, not {value}; "
                "leave it out to resume"
            )
    is_moved = requested.get("platform", stored["platform"]) != stored["platform"]
    return stored | ({"precision": None} if is_moved else {}) | requested


def reopen(folder: RunFolder, settings: dict[str, Any]) -> tuple[openmm.Context, files.Checkpoint]:
    checkpoint = files.latest_checkpoint(folder.path, to_resume=True)
    if settings["steps"] < checkpoint.step:
        raise ValueError(
            f"--steps or --time is the total, and the run in {folder.path} has taken {checkpoint.step} steps already"
        )
    check_frames(settings)
    context = folder.reopen(settings, checkpoint)
    if start.outgrows_its_frames(settings) and settings["steps"] > checkpoint.step:
        checkpoint = _space_out_frames(folder, context, settings, checkpoint)
    folder.write_settings(settings)
    box = context.getState().getPeriodicBoxVectors()
    print(aligned(describe(context.getSystem(), box, context.getIntegrator(), settings)))
    return context, checkpoint


def _space_out_frames(
    folder: RunFolder, context: openmm.Context, settings: dict[str, Any], checkpoint: files.Checkpoint
) -> files.Checkpoint:
    """Each frame ends a trajectory, so the crowded frames of a short trial would slow its extension for good."""
    crowded, usual = settings["interval"], start.usual_interval(settings)
    if not settings.get("default_interval"):  # the user may have asked for them
        print(
            f"A frame every {crowded} steps slows this run, since each ends a proposal. For full speed, start a new "
            f"run from its end with a frame every {usual} steps: give {folder.path} as SYSTEM, and another --out."
        )
        return checkpoint
    settings["interval"] = usual
    if start.needs_warm_up(settings, context, checkpoint.step):
        return checkpoint
    print(
        f"The short run had a frame every {crowded} steps, which would slow a long one. It is kept in "
        f"{folder.set_aside()}, and this run starts at step 0 from its end, with a frame every {usual} steps."
    )
    return folder.start_again(context, settings)
