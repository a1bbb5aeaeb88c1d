"""A run on disk. After an interruption it continues from its last checkpoint, with no frame lost or doubled."""

import itertools
import json
import os
import shutil
import struct
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np
import openmm
from openmm import app, unit

from .. import _run_files as files
from .._files import locked, naming, open_cut, write_atomically
from .._platforms import choose_platform
from .._run_files import Checkpoint
from .._warnings import warn
from ..integrators import Statistics, restore_integrator
from ..integrators.restore import with_current_program
from ..systems.files.coordinates import read_coordinates
from ..systems.files.pdb import pdb_text
from ..systems.model import copy_box, particle_topology
from .health import Health
from .setup import reset_clock

_VELOCITIES_KEPT = 200_000  # particle-frames, enough for a histogram
_DCD_FRAME_COUNT, _DCD_LAST_STEP = 8, 20  # offsets in the header
_NUMBERS = ("steps", "interval", "substeps", "step_size", "temperature", "friction", "seed")
_NAMES = ("system", "integrator", "kinetic", "platform")


class CheckpointPace:
    """Allows a checkpoint every second, or less often if they would take over a thirtieth of the time."""

    def __init__(self) -> None:
        self._next = 0.0

    @property
    def is_due(self) -> bool:
        return time.monotonic() > self._next

    @contextmanager
    def saving(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._next = time.monotonic() + max(1.0, 30 * (time.monotonic() - began))


class RunFolder:
    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, not a folder")
        self.path = path

    @property
    def is_used(self) -> bool:
        return any((self.path / name).exists() for name in files.ALL)

    @property
    def has_settings(self) -> bool:
        return (self.path / files.SETTINGS).exists()

    @property
    def has_results(self) -> bool:
        return any((self.path / name).exists() for name in (*files.GROWING, files.SUMMARY))

    def lock(self) -> filelock.BaseFileLock:
        return locked(self.path)

    def read_settings(self) -> dict[str, Any]:
        damaged = ValueError(f"{self.path / files.SETTINGS} is damaged")
        try:
            stored = json.loads((self.path / files.SETTINGS).read_bytes())
            version, settings = stored["format"], dict(stored["settings"])
        except FileNotFoundError:
            raise ValueError(f"{self.path} holds no run of openmm-gke: {files.SETTINGS} is missing") from None
        except (ValueError, KeyError, TypeError):
            raise damaged from None
        if version != files.FOLDER_FORMAT:
            raise ValueError(
                f"{self.path} has format {version}, and this openmm-gke reads {files.FOLDER_FORMAT}; upgrade it"
            )
        kinds = dict.fromkeys(_NUMBERS, int | float) | dict.fromkeys(_NAMES, str)
        if not all(isinstance(settings.get(name), kind) for name, kind in kinds.items()) or settings["interval"] < 1:
            raise damaged
        return settings

    def write_settings(self, settings: dict[str, Any]) -> None:
        text = json.dumps({"format": files.FOLDER_FORMAT, "settings": settings}, indent=2)
        write_atomically(self.path / files.SETTINGS, text)

    def create(
        self, settings: dict[str, Any], structure: str, context: openmm.Context, integrator_xml: str
    ) -> Checkpoint:
        """Replace any earlier run with one at step 0, once that is written. Other files are left alone.

        `structure` is the text of a PDB file.
        """
        checkpoint = Checkpoint.at_start(context)
        stage = Path(tempfile.mkdtemp(prefix=".new", dir=self.path))
        try:
            write_atomically(stage / files.SYSTEM, openmm.XmlSerializer.serialize(context.getSystem()))
            write_atomically(stage / files.INTEGRATOR, integrator_xml)
            write_atomically(stage / files.TOPOLOGY, structure)
            checkpoint.save(stage)
            RunFolder(stage).write_settings(settings)
            self.clear()
            # The settings go last, since they mark the folder as resumable.
            for name in (files.SYSTEM, files.INTEGRATOR, files.TOPOLOGY, files.CHECKPOINT, files.SETTINGS):
                (stage / name).replace(self.path / name)
        except OSError as error:
            error.filename = str(self.path / Path(error.filename or "").name)
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)
        return checkpoint

    def clear(self) -> None:
        """Delete the files of a run, and no others."""
        for name in files.ALL:
            (self.path / name).unlink(missing_ok=True)

    def set_aside(self) -> Path:
        """Copy the run to a new folder within this one, and return that."""
        names = (f"{files.TRIAL}-{number}" if number > 1 else files.TRIAL for number in itertools.count(1))
        copy = next(self.path / name for name in names if not (self.path / name).exists())
        copy.mkdir()
        for name in files.ALL:
            if (self.path / name).exists():
                shutil.copy2(self.path / name, copy)
        return copy

    def start_again(self, context: openmm.Context, settings: dict[str, Any]) -> Checkpoint:
        """Make the present state step 0 of a run with these settings. `advance` then drops the earlier frames."""
        reset_clock(context)
        checkpoint = Checkpoint.at_start(context)
        checkpoint.save(self.path)
        (self.path / files.EARLIER_CHECKPOINT).unlink(missing_ok=True)
        self.write_settings(settings)
        return checkpoint

    def reopen(self, settings: dict[str, Any], checkpoint: Checkpoint) -> openmm.Context:
        system = files.read_object(self.path / files.SYSTEM)
        integrator = with_current_program(restore_integrator(files.read_object(self.path / files.INTEGRATOR)), system)
        # Were the checkpoint not to load, the first seed would replay the start of the run.
        integrator.setRandomNumberSeed((integrator.getRandomNumberSeed() * 48271 + checkpoint.step) % (2**31 - 1) + 1)
        context = openmm.Context(
            system, integrator, *choose_platform(system.getNumParticles(), settings["platform"], settings["precision"])
        )
        try:
            context.loadCheckpoint(checkpoint.exact)
        except openmm.OpenMMException:
            context.setState(checkpoint.state)
        return context

    def advance(
        self, context: openmm.Context, settings: dict[str, Any], start: Checkpoint, on_steps: Callable[[int], object]
    ) -> None:
        """Run from `start`, which `context` holds, to `settings["steps"]`."""
        integrator, steps, interval = context.getIntegrator(), settings["steps"], settings["interval"]
        stride = max(1, steps // interval * context.getSystem().getNumParticles() // _VELOCITIES_KEPT)
        (self.path / files.FINAL).unlink(missing_ok=True)
        with ExitStack() as stack:
            sizes = start.sizes | {files.VELOCITIES: self._velocities_left(start, context)}
            growing = {name: stack.enter_context(open_cut(self.path / name, size)) for name, size in sizes.items()}
            dcd = _continue_trajectory(growing[files.TRAJECTORY], context, settings)
            if not growing[files.LOG].tell():
                growing[files.LOG].write((",".join(files.LOG_COLUMNS) + "\n").encode())
            before, pace, health = integrator.getStatistics(), CheckpointPace(), Health(context, settings)
            while (step := context.getStepCount()) < steps:
                chunk = min(interval - step % interval, steps - step, health.steps_between_looks)
                now = health.step(chunk)
                on_steps(chunk)
                step += chunk
                if step % interval == 0:
                    state = context.getState(positions=True, velocities=True, energy=True)
                    dcd.writeModel(state.getPositions(asNumpy=True), periodicBoxVectors=state.getPeriodicBoxVectors())
                    growing[files.LOG].write(_log_line(context, state, now - before).encode())
                    before = now
                    if step // interval % stride == 0:
                        velocities = state.getVelocities(asNumpy=True).value_in_unit(unit.nanometer / unit.picosecond)
                        growing[files.VELOCITIES].write(np.asarray(velocities, dtype="<f4").tobytes())
                if step == steps or (step % interval == 0 and pace.is_due):
                    with pace.saving():
                        sizes = {name: _synced_size(file) for name, file in growing.items()}
                        Checkpoint.of(context, sizes).save(self.path)

    def _velocities_left(self, start: Checkpoint, context: openmm.Context) -> int:
        """They serve one plot only, so a run goes on without those that were deleted."""
        path, frame = self.path / files.VELOCITIES, 12 * context.getSystem().getNumParticles()
        return min(start.sizes[files.VELOCITIES], path.stat().st_size // frame * frame if path.exists() else 0)

    def write_final_structure(self, context: openmm.Context) -> None:
        try:
            text = pdb_text(read_coordinates(self.path / files.TOPOLOGY).topology, context.getState(positions=True))
        except ValueError as error:
            warn(f"{files.FINAL} is not written: {error}")
        else:
            write_atomically(self.path / files.FINAL, text)


def _synced_size(file: BinaryIO) -> int:
    with naming(file.name):
        file.flush()
        os.fsync(file.fileno())
    return file.seek(0, os.SEEK_END)


def _continue_trajectory(file: BinaryIO, context: openmm.Context, settings: dict[str, Any]) -> app.DCDFile:
    interval, system = settings["interval"], context.getSystem()
    frames, is_started = context.getStepCount() // interval, file.tell() > 0
    for offset, value in (
        ((_DCD_FRAME_COUNT, frames), (_DCD_LAST_STEP, min(frames * interval, 2**31 - 1))) if is_started else ()
    ):
        file.seek(offset)
        file.write(struct.pack("<i", value))
    topology = particle_topology(system.getNumParticles(), "UNK")  # DCDFile reads only its size and its box
    copy_box(system, topology)
    return app.DCDFile(file, topology, settings["step_size"], interval, interval, append=is_started)


def _log_line(context: openmm.Context, state: openmm.State, window: Statistics) -> str:
    quantities = (
        state.getTime(),
        state.getPotentialEnergy(),
        state.getKineticEnergy(),
        context.getIntegrator().computeSystemTemperature(),
        state.getPeriodicBoxVolume() if context.getSystem().usesPeriodicBoundaryConditions() else 0 * unit.nanometer**3,
    )
    values = [quantity.value_in_unit_system(unit.md_unit_system) for quantity in quantities]
    values += [window.hamiltonian_acceptance, window.momentum_acceptance, window.frozen_fraction]
    return ",".join([str(context.getStepCount()), *(f"{value:.10g}" for value in values)]) + "\n"
