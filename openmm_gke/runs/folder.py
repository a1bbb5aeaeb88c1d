"""A run on disk. After an interruption it continues from its last checkpoint, with no frame lost or doubled."""

import itertools
import os
import shutil
import struct
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import BinaryIO

import filelock
import openmm
from openmm import app

from .. import _run_files as files
from .._arguments import without_units
from .._files import locked, naming, open_cut, write_atomically
from .._outputs import Outputs
from .._platforms import choose_platform
from .._run_files import Checkpoint
from .._states import velocities_of
from .._warnings import warn
from ..integrators import Statistics, restore_integrator
from ..integrators.restore import with_current_program
from ..systems.files.coordinates import read_coordinates
from ..systems.files.pdb import pdb_text
from ..systems.model import copy_box, particle_topology
from .frames import frames_of
from .health import Health
from .settings import Settings
from .setup import reset_clock

_VELOCITIES_KEPT = 200_000  # particle-frames, enough for a histogram
_DCD_FRAME_COUNT, _DCD_LAST_STEP = 8, 20  # offsets in the header
_DCD_START, _DCD_TITLE, _DCD_HEADER_SIZE = b"T\0\0\0CORD", b"Created by OpenMM", 276
_LOG_HEADER = (",".join(files.LOG_COLUMNS) + "\n").encode()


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
        self.results = Outputs(path, files.AT_THE_END, remedy="move it away, and continue with --resume")

    @property
    def is_used(self) -> bool:
        return bool(self._present())

    def _present(self) -> list[str]:
        return [name for name in files.ALL if os.path.lexists(self.path / name)]

    @property
    def has_settings(self) -> bool:
        return (self.path / files.SETTINGS).exists()

    def check_free(self, overwrite: bool, may_start_again: bool) -> None:
        """Raise unless a new run can go here. One that was killed while it was being created `may_start_again`."""
        Outputs(self.path, files.ALL, overwrite=True).check()
        started = Outputs(self.path, files.AT_THE_START)
        in_the_way = [name for name in self._present() if not (may_start_again and started.has_written(name))]
        if overwrite or not in_the_way:
            return
        try:
            Settings.read(self.path)
        except ValueError:
            raise ValueError(
                f"{self.path} holds no run that can be resumed, and a new one would replace its "
                f"{', '.join(in_the_way)}; give another --out, or pass --overwrite"
            ) from None
        raise ValueError(f"{self.path} already holds a run; use --resume, --overwrite, or another --out")

    def check_resumable(self) -> None:
        """Raise if going on would change a file that the run did not write."""
        self.results.check()
        log, trajectory = self.path / files.LOG, self.path / files.TRAJECTORY
        are_ours = {
            log: _starts_with(log, _LOG_HEADER[:-1], len(_LOG_HEADER)),
            trajectory: _starts_with(trajectory, _DCD_TITLE, _DCD_HEADER_SIZE)
            and (log.exists() or not trajectory.exists() or not trajectory.stat().st_size),
        }
        for path in (path for path, is_ours in are_ours.items() if not is_ours):
            raise ValueError(f"{path} is not the file that this run wrote; put that back, or move this one away")

    def lock(self) -> filelock.BaseFileLock:
        return locked(self.path)

    def create(self, settings: Settings, context: openmm.Context, structure: str, integrator_xml: str) -> Checkpoint:
        """Replace any earlier run with one at step 0, once that is written. Other files are left alone.

        `structure` is the text of a PDB file.
        """
        checkpoint = Checkpoint.at_start(context)
        with Outputs(self.path, files.AT_THE_START, overwrite=True).writing() as stage:
            write_atomically(stage / files.SYSTEM, openmm.XmlSerializer.serialize(context.getSystem()))
            write_atomically(stage / files.INTEGRATOR, integrator_xml)
            write_atomically(stage / files.TOPOLOGY, structure)
            checkpoint.save(stage)
            settings.write(stage)
            self._delete(files.ALL)
        return checkpoint

    def abandon(self) -> None:
        """Delete a run that has no frame yet."""
        self._delete([*reversed(files.AT_THE_START), files.EARLIER_CHECKPOINT])

    def _delete(self, names: Iterable[str]) -> None:
        for name in names:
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

    def start_again(self, context: openmm.Context, settings: Settings) -> Checkpoint:
        """Make the present state step 0 of a run with these settings. `advance` then drops the earlier frames."""
        reset_clock(context)
        checkpoint = Checkpoint.at_start(context)
        checkpoint.save(self.path)
        (self.path / files.EARLIER_CHECKPOINT).unlink(missing_ok=True)
        settings.write(self.path)
        return checkpoint

    def reopen(self, settings: Settings, checkpoint: Checkpoint) -> openmm.Context:
        system = files.read_object(self.path / files.SYSTEM)
        integrator = with_current_program(restore_integrator(files.read_object(self.path / files.INTEGRATOR)), system)
        # Were the checkpoint not to load, the first seed would replay the start of the run.
        integrator.setRandomNumberSeed((integrator.getRandomNumberSeed() * 48271 + checkpoint.step) % (2**31 - 1) + 1)
        context = openmm.Context(
            system, integrator, *choose_platform(system.getNumParticles(), settings.platform, settings.precision)
        )
        try:
            context.loadCheckpoint(checkpoint.exact)
        except openmm.OpenMMException:
            context.setState(checkpoint.state)
        return context

    def advance(
        self, context: openmm.Context, settings: Settings, start: Checkpoint, on_steps: Callable[[int], object]
    ) -> None:
        """Run from `start`, which `context` holds, to the run's end."""
        integrator, steps, interval = context.getIntegrator(), settings.steps, settings.interval
        stride = max(1, steps // interval * context.getSystem().getNumParticles() // _VELOCITIES_KEPT)
        if self.results.has_written(files.FINAL):
            (self.path / files.FINAL).unlink()
        with ExitStack() as stack:
            sizes = start.sizes | {files.VELOCITIES: self._velocities_left(start, context)}
            growing = {name: stack.enter_context(open_cut(self.path / name, size)) for name, size in sizes.items()}
            dcd = _continue_trajectory(growing[files.TRAJECTORY], context, settings)
            if not growing[files.LOG].tell():
                growing[files.LOG].write(_LOG_HEADER)
            before, pace, health = integrator.getStatistics(), CheckpointPace(), Health(context, settings, on_steps)

            def save() -> None:
                with pace.saving():
                    Checkpoint.of(context, {name: _synced_size(file) for name, file in growing.items()}).save(self.path)

            ends = range(start.step // interval * interval + interval, steps + 1, interval)
            strides = (end - context.getStepCount() for end in ends)
            for state in frames_of(context, strides, health.step, velocities=True, energy=True):
                dcd.writeModel(state.getPositions(asNumpy=True), periodicBoxVectors=state.getPeriodicBoxVectors())
                before, earlier = integrator.getStatistics(), before
                growing[files.LOG].write(_log_line(context, state, before - earlier).encode())
                if state.getStepCount() // interval % stride == 0:
                    growing[files.VELOCITIES].write(velocities_of(state).astype("<f4").tobytes())
                if pace.is_due and state.getStepCount() < steps:
                    save()
            health.step(steps - context.getStepCount())
            if steps > start.step:
                save()

    def _velocities_left(self, start: Checkpoint, context: openmm.Context) -> int:
        """They serve one plot only, so a run goes on without those that were deleted."""
        path, frame = self.path / files.VELOCITIES, 12 * context.getSystem().getNumParticles()
        return min(start.sizes[files.VELOCITIES], path.stat().st_size // frame * frame if path.exists() else 0)

    def write_final_structure(self, context: openmm.Context, out: Path) -> None:
        try:
            text = pdb_text(read_coordinates(self.path / files.TOPOLOGY).topology, context.getState(positions=True))
        except ValueError as error:
            warn(f"{files.FINAL} is not written: {error}")
        else:
            write_atomically(out / files.FINAL, text)


def _starts_with(path: Path, pattern: bytes, size: int) -> bool:
    """Return whether its first `size` bytes hold `pattern`. A run that was killed may have left fewer, or no file."""
    if not path.exists():
        return True
    with path.open("rb") as file:
        start = file.read(size)
    return pattern in start or (len(start) < size and (pattern.startswith(start) or start.startswith(_DCD_START)))


def _synced_size(file: BinaryIO) -> int:
    with naming(file.name):
        file.flush()
        os.fsync(file.fileno())
    return file.seek(0, os.SEEK_END)


def _continue_trajectory(file: BinaryIO, context: openmm.Context, settings: Settings) -> app.DCDFile:
    interval, system = settings.interval, context.getSystem()
    frames, is_started = context.getStepCount() // interval, file.tell() > 0
    for offset, value in (
        ((_DCD_FRAME_COUNT, frames), (_DCD_LAST_STEP, min(frames * interval, 2**31 - 1))) if is_started else ()
    ):
        file.seek(offset)
        file.write(struct.pack("<i", value))
    topology = particle_topology(system.getNumParticles(), "UNK")  # DCDFile reads only its size and its box
    copy_box(system, topology)
    return app.DCDFile(file, topology, settings.step_size, interval, interval, append=is_started)


def _log_line(context: openmm.Context, state: openmm.State, window: Statistics) -> str:
    quantities = (
        state.getTime(),
        state.getPotentialEnergy(),
        state.getKineticEnergy(),
        context.getIntegrator().computeSystemTemperature(),
        state.getPeriodicBoxVolume() if context.getSystem().usesPeriodicBoundaryConditions() else 0,
    )
    rates = window.hamiltonian_acceptance, window.momentum_acceptance, window.frozen_fraction
    values = [*map(without_units, quantities), *rates]
    return ",".join([str(context.getStepCount()), *(f"{value:.10g}" for value in values)]) + "\n"
