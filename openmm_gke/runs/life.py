"""A run's life: it is created or reopened, warms up, writes its frames, and sums them up."""

import os
import secrets
import shlex
import subprocess
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import openmm

from .._arguments import new_seed
from .._interrupts import if_interrupted
from .._platforms import CPU_PRECISION, choose_platform
from .._progress import progress_bar, working
from .._run_files import Checkpoint, latest_checkpoint
from .._states import box_of
from ..integrators.driving.recovery import NO_STABLE_STEP
from ..kinetic import KineticEnergy
from ..systems.files.pdb import pdb_text
from .description import describe
from .folder import CheckpointPace, RunFolder
from .health import Health, Unhealthy
from .kinds import GHMC, kind_of
from .models import build_model, ready, will_minimize
from .settings import OF_A_SYSTEM, Settings
from .setup import Setup, finish_warm_up
from .summary import summarize

_AS_REQUESTED = ("kinetic", *GHMC.hand_settings, "jumps", "step_size", "seed")
REQUESTS = (*OF_A_SYSTEM, *_AS_REQUESTED, "integrator", "steps", "interval", "platform", "precision")
_FREE_ON_RESUME = ("steps", "platform", "precision")


@dataclass(frozen=True)
class Caller:
    """What a run needs from the one who starts it."""

    tell: Callable[[object], None]
    """Shows a line about its progress."""
    note: Callable[[object], None]
    """Shows the report of `prepare_system`."""
    kinetic_energy: Callable[[str, Settings], KineticEnergy]
    """Reads that setting."""


def run(path: Path, requested: dict[str, Any], caller: Caller, resume: bool, overwrite: bool) -> dict[str, Any]:
    """Run in the folder `path`, and return the summary. `requested` holds those of `REQUESTS` that were given."""
    life = _Life(RunFolder(path), caller)
    with ExitStack() as stack:
        if resume and (life.folder.has_settings or "system" not in requested):
            life.read_settings(requested)
            stack.callback(life.folder.lock().release)
            life.reopen()
        else:
            life.folder.check_free(overwrite, may_start_again=resume)
            texts = life.prepare(requested)
            stack.callback(life.folder.lock().release)
            life.folder.check_free(overwrite, may_start_again=resume)  # another run may have begun there meanwhile
            life.checkpoint = life.folder.create(life.settings, life.context, *texts)
        with _advice_to_resume(life.folder):
            if life.needs_warm_up:
                life.warm_up_with_checkpoints()
            return life.finish()


class _Life:
    settings: Settings
    context: openmm.Context
    checkpoint: Checkpoint
    """From which the frames go on."""

    def __init__(self, folder: RunFolder, caller: Caller) -> None:
        self.folder, self._caller, self._tell = folder, caller, caller.tell

    @property
    def needs_warm_up(self) -> bool:
        return not self.checkpoint.step and kind_of(self.settings).needs_warm_up(self.context.getIntegrator())

    def prepare(self, requested: dict[str, Any]) -> tuple[str, str]:
        """Make a new run's Context, and write nothing. Return its first structure, and its integrator's XML."""
        with if_interrupted("Nothing was written yet, so repeat the same command."):
            texts, health = self._start(requested), Health(self.context, self.settings)
            # An earlier run is replaced only by one that has shown that it can step.
            if self.folder.is_used and kind_of(self.settings).needs_warm_up(self.context.getIntegrator()):
                self._warm_up(lambda: None)
            elif self.folder.is_used:
                health.try_first_steps()
        return texts

    def _start(self, requested: dict[str, Any]) -> tuple[str, str]:
        given = {name: requested[name] for name in _AS_REQUESTED if name in requested}
        settings = replace(Settings.of_system(requested), seed=secrets.randbelow(2**31))
        settings = replace(settings, **given, integrator=_integrator_name(settings, requested))
        rng, kind = np.random.default_rng(settings.seed), kind_of(settings)
        energy = self._caller.kinetic_energy(settings.kinetic, settings)
        model = build_model(settings, self._caller.note, new_seed(rng), kind.force_groups)
        step_size = settings.step_size or kind.usual_step(settings, model.system)
        settings = replace(settings, step_size=step_size).with_lengths(requested)
        if not settings.interval:
            settings = replace(settings, interval=kind.usual_interval(settings), default_interval=True)
        settings.check_frames()
        with working("writing the integrator's program"):
            integrator = kind.new_integrator(settings, model, energy)
        platform, properties = choose_platform(len(model.positions), *map(requested.get, ("platform", "precision")))
        precision = properties.get("Precision") or CPU_PRECISION[platform.getName()]
        self.settings = settings = replace(settings, platform=platform.getName(), precision=precision)
        self._tell(describe(model.system, model.system.getDefaultPeriodicBoxVectors(), integrator, settings))
        self._tell("Minimizing, then warming up." if will_minimize(settings) else "Warming up.")
        setup = Setup.of(ready(settings, model), settings.temperature, settings.friction, platform, precision)
        with working("starting the simulation"):
            setup = kind.equilibrated(setup, energy, rng)
            integrator.setRandomNumberSeed(new_seed(rng))
            integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
            self.context = setup.start(integrator, rng)
        return pdb_text(model.topology, self.context.getState(positions=True)), integrator_xml

    def read_settings(self, requested: dict[str, Any]) -> None:
        """Take the stored settings, with the few changes that a resumed run allows."""
        stored = Settings.read(self.folder.path)
        lengths, kept = stored.with_lengths(requested), stored.flat()
        for name, value in (requested | {"interval": lengths.interval}).items():
            if name not in _FREE_ON_RESUME and value != kept.get(name):
                raise ValueError(
                    f"the run in {self.folder.path} has {'SYSTEM' if name == 'system' else f'{name}='} "
                    f"{kept.get(name, 'at its default')}, not {value}; leave it out to resume"
                )
        platform = requested.get("platform", stored.platform)
        precision = requested.get("precision", stored.precision if platform == stored.platform else None)
        self.settings = replace(lengths, platform=platform, precision=precision)

    def reopen(self) -> None:
        folder, kind = self.folder, kind_of(self.settings)
        self.checkpoint = latest_checkpoint(folder.path, to_resume=True)
        folder.check_resumable()
        if self.settings.steps < (taken := self.checkpoint.step):
            raise ValueError(f"--steps or --time is the total, and {folder.path} has taken {taken} steps already")
        self.settings.check_frames()
        self.context = context = folder.reopen(self.settings, self.checkpoint)
        trajectory, usual = kind.steps_per_trajectory(self.settings.step_size), kind.usual_interval(self.settings)
        if self.settings.interval < trajectory <= usual and self.settings.steps > taken:
            self._space_out_frames(self.settings.interval, usual)
        self.settings.write(folder.path)
        self._tell(describe(context.getSystem(), box_of(context), context.getIntegrator(), self.settings))

    def _space_out_frames(self, crowded: int, usual: int) -> None:
        """Each frame ends a trajectory, so the crowded frames of a short trial would slow its extension for good."""
        if not self.settings.default_interval:  # the user may have asked for them
            return self._tell(
                f"A frame every {crowded} steps slows this run, since each ends a proposal. For full speed, start a "
                f"new run from its end with a frame every {usual} steps: give {self.folder.path} as SYSTEM, and "
                "another --out."
            )
        self.settings = replace(self.settings, interval=usual)
        if not self.needs_warm_up:
            kept = self.folder.set_aside()
            self._tell(
                f"The short run had a frame every {crowded} steps, which would slow a long one. It is kept in {kept}, "
                f"and this run starts at step 0 from its end, with a frame every {usual} steps."
            )
            self.checkpoint = self.folder.start_again(self.context, self.settings)

    def _warm_up(self, save: Callable[[], None]) -> None:
        """Run the warm-up, and stop it if it would go on for very long."""
        health = Health(self.context, self.settings)
        with progress_bar(desc="warm-up", unit="step", initial=self.context.getStepCount()) as bar:

            def after(steps: int) -> None:
                health.check_inner_step()
                bar.update(steps)
                save()

            finish_warm_up(self.context, after)

    def warm_up_with_checkpoints(self) -> None:
        """If the input is at fault, this frees the folder for a better run."""
        pace = CheckpointPace()

        def save() -> None:
            if pace.is_due and self.needs_warm_up:
                with pace.saving():
                    Checkpoint.at_start(self.context).save(self.folder.path)

        try:
            self._warm_up(save)
        except (Unhealthy, openmm.OpenMMException) as error:
            if isinstance(error, Unhealthy) or str(error) == NO_STABLE_STEP:  # any other, as of a device, may pass
                self.folder.abandon()
            raise
        self.checkpoint = self.folder.start_again(self.context, self.settings)

    def finish(self) -> dict[str, Any]:
        """Write the remaining frames and the results."""
        settings, integrator, first = self.settings, self.context.getIntegrator(), self.checkpoint.step
        if inner_step := kind_of(settings).inner_step(integrator):
            self._tell(f"The inner step is {1000 * inner_step:.3g} fs.")
        self._tell("Running {steps} steps of {step_size:g} ps on {platform}, seed {seed}.".format(**vars(settings)))
        began = time.monotonic()
        with progress_bar(unit="step", total=settings.steps, initial=first) as bar:
            self.folder.advance(self.context, settings, self.checkpoint, bar.update)
        nanoseconds = (settings.steps - first) * settings.step_size / 1000
        speed = nanoseconds * 86_400 / (time.monotonic() - began) if nanoseconds else float("nan")
        with self.folder.results.writing() as out:
            self.folder.write_final_structure(self.context, out)
            return summarize(self.folder.path, integrator, speed, out)


def _integrator_name(settings: Settings, requested: dict[str, Any]) -> str:
    by_hand = [name for name in GHMC.hand_settings if name in requested]
    if requested.get("integrator") == "exact" and by_hand:
        raise ValueError(f"{by_hand[0]}= does not apply to --integrator exact, which tunes itself")
    tunes_itself = (settings.is_molecule or settings.prepare) and not by_hand
    return str(requested.get("integrator", "exact" if tunes_itself else "ghmc"))


@contextmanager
def _advice_to_resume(folder: RunFolder) -> Iterator[None]:
    quoted = (shlex.join if os.name == "posix" else subprocess.list2cmdline)([str(folder.path)])
    resume = f"openmm-gke run --resume --out{'=' if quoted.startswith('-') else ' '}{quoted}"
    try:
        with if_interrupted(f"Continue with: {resume}"):
            yield
    except OSError as error:
        error.add_note(f"Once that is mended, continue with: {resume}")
        raise
    except Unhealthy as error:
        if folder.is_used:
            error.add_note(f"What was written is still in {folder.path}.")
        raise
