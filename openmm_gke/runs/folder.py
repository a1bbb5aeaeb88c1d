"""A run on disk. After an interruption it continues from its last checkpoint, with no frame lost or doubled."""

import io
import json
import os
import struct
import time
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import filelock
import numpy as np
import openmm
from openmm import app, unit

from .._files import write_atomically
from .._platforms import choose_platform
from ..integrators import Statistics, restore_integrator
from ..integrators.restore import with_current_program
from ..systems.model import copy_box, particle_topology

FOLDER_FORMAT = 1
SETTINGS, SYSTEM, INTEGRATOR, CHECKPOINT = "settings.json", "system.xml", "integrator.xml", "checkpoint.zip"
TOPOLOGY, TRAJECTORY, LOG, VELOCITIES = "topology.pdb", "trajectory.dcd", "log.csv", "velocities.f32"
SUMMARY, FIGURE, ANALYSIS, ANALYSIS_FIGURE = "summary.json", "summary.png", "analysis.json", "analysis.png"
_GROWING = (TRAJECTORY, LOG, VELOCITIES)
_FILES = (SETTINGS, SYSTEM, INTEGRATOR, CHECKPOINT, TOPOLOGY, *_GROWING, SUMMARY, FIGURE, ANALYSIS, ANALYSIS_FIGURE)

LOG_COLUMNS = (
    "step", "time_ps", "potential_energy", "kinetic_energy", "temperature", "volume",
    "hamiltonian_acceptance", "momentum_acceptance", "frozen_fraction",
)  # fmt: skip
_VELOCITIES_KEPT = 200_000  # particle-frames, enough for a histogram
_DCD_FRAME_COUNT, _DCD_LAST_STEP = 8, 20  # offsets in the header


class RunFolder:
    def __init__(self, path: Path) -> None:
        if path.exists() and not path.is_dir():
            raise ValueError(f"{path} is a file, not a folder")
        self.path = path

    @property
    def is_used(self) -> bool:
        return any((self.path / name).exists() for name in _FILES)

    @property
    def has_settings(self) -> bool:
        return (self.path / SETTINGS).exists()

    @property
    def has_results(self) -> bool:
        return any((self.path / name).exists() for name in (*_GROWING, SUMMARY))

    def lock(self) -> filelock.BaseFileLock:
        self.path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(self.path / ".lock")
        try:
            lock.acquire(blocking=False)
        except filelock.Timeout:
            raise ValueError(f"another run is writing to {self.path}") from None
        return lock

    def read_settings(self) -> dict[str, Any]:
        try:
            stored = json.loads((self.path / SETTINGS).read_bytes())
            version, settings = stored["format"], dict(stored["settings"])
        except FileNotFoundError:
            raise ValueError(f"{self.path} holds no run of openmm-gke: {SETTINGS} is missing") from None
        except (ValueError, KeyError, TypeError):
            raise ValueError(f"{self.path / SETTINGS} is damaged") from None
        if version != FOLDER_FORMAT:
            raise ValueError(f"{self.path} has format {version}, and this openmm-gke reads {FOLDER_FORMAT}; upgrade it")
        return settings

    def write_settings(self, settings: dict[str, Any]) -> None:
        write_atomically(self.path / SETTINGS, json.dumps({"format": FOLDER_FORMAT, "settings": settings}, indent=2))

    def read_object(self, name: str) -> Any:
        try:
            return openmm.XmlSerializer.deserialize((self.path / name).read_text(encoding="utf-8"))
        except (ValueError, openmm.OpenMMException):
            raise ValueError(f"{self.path / name} is damaged") from None

    def create(
        self, settings: dict[str, Any], topology: app.Topology, context: openmm.Context, integrator_xml: str
    ) -> None:
        """Replace any earlier run with one at step 0. Other files in the folder are left alone."""
        for name in _FILES:
            (self.path / name).unlink(missing_ok=True)
        write_atomically(self.path / SYSTEM, openmm.XmlSerializer.serialize(context.getSystem()))
        write_atomically(self.path / INTEGRATOR, integrator_xml)
        text = io.StringIO()
        app.PDBFile.writeFile(topology, context.getState(positions=True).getPositions(), text)
        write_atomically(self.path / TOPOLOGY, text.getvalue())
        self._save_checkpoint(context, dict.fromkeys(_GROWING, 0))
        self.write_settings(settings)  # last, since it marks the folder as resumable

    def _save_checkpoint(self, context: openmm.Context, sizes: dict[str, int]) -> None:
        # A checkpoint resumes exactly but suits one platform and version; the state opens anywhere.
        state = context.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            archive.writestr("progress.json", json.dumps({"step": context.getStepCount(), "sizes": sizes}))
            archive.writestr("context.chk", context.createCheckpoint())
            archive.writestr("state.xml", openmm.XmlSerializer.serialize(state))
        write_atomically(self.path / CHECKPOINT, data.getvalue())

    def _from_checkpoint(self, name: str) -> bytes:
        try:
            with zipfile.ZipFile(self.path / CHECKPOINT) as archive:
                return archive.read(name)
        except (zipfile.BadZipFile, KeyError):
            raise ValueError(f"{self.path / CHECKPOINT} is damaged") from None

    def progress(self) -> dict[str, Any]:
        return dict(json.loads(self._from_checkpoint("progress.json")))

    def reopen(self, settings: dict[str, Any]) -> openmm.Context:
        system, integrator = self.read_object(SYSTEM), restore_integrator(self.read_object(INTEGRATOR))
        integrator = with_current_program(integrator, system)
        # Were the checkpoint not to load, the first seed would replay the start of the run.
        integrator.setRandomNumberSeed(
            (integrator.getRandomNumberSeed() * 48271 + self.progress()["step"]) % (2**31 - 1) + 1
        )
        context = openmm.Context(
            system, integrator, *choose_platform(system.getNumParticles(), settings["platform"], settings["precision"])
        )
        try:
            context.loadCheckpoint(self._from_checkpoint("context.chk"))
        except openmm.OpenMMException:
            context.setState(openmm.XmlSerializer.deserialize(self._from_checkpoint("state.xml").decode()))
        return context

    def advance(self, context: openmm.Context, settings: dict[str, Any], on_steps: Callable[[int], object]) -> None:
        """Run from the last checkpoint to `settings["steps"]`."""
        integrator, steps, interval = context.getIntegrator(), settings["steps"], settings["interval"]
        stride = max(1, steps // interval * context.getSystem().getNumParticles() // _VELOCITIES_KEPT)
        with ExitStack() as stack:
            files = {
                name: stack.enter_context(self._cut(name, size)) for name, size in self.progress()["sizes"].items()
            }
            dcd = self._continue_trajectory(files[TRAJECTORY], context, settings)
            if not files[LOG].tell():
                files[LOG].write((",".join(LOG_COLUMNS) + "\n").encode())
            before, next_checkpoint = integrator.getStatistics(), 0.0
            while (step := context.getStepCount()) < steps:
                chunk = min(interval - step % interval, steps - step, max(1, 200 // integrator.getSubsteps()))
                integrator.step(chunk)
                on_steps(chunk)
                step += chunk
                if step % interval == 0:
                    state = context.getState(positions=True, velocities=True, energy=True)
                    dcd.writeModel(state.getPositions(asNumpy=True), periodicBoxVectors=state.getPeriodicBoxVectors())
                    now = integrator.getStatistics()
                    files[LOG].write(_log_line(context, state, now - before).encode())
                    before = now
                    if step // interval % stride == 0:
                        velocities = state.getVelocities(asNumpy=True).value_in_unit(unit.nanometer / unit.picosecond)
                        files[VELOCITIES].write(np.asarray(velocities, dtype="<f4").tobytes())
                if step == steps or (step % interval == 0 and time.monotonic() > next_checkpoint):
                    began = time.monotonic()
                    for file in files.values():
                        file.flush()
                        os.fsync(file.fileno())
                    self._save_checkpoint(context, {name: file.seek(0, os.SEEK_END) for name, file in files.items()})
                    next_checkpoint = time.monotonic() + max(1.0, 30 * (time.monotonic() - began))

    def _cut(self, name: str, size: int) -> BinaryIO:
        """Open a growing file without what was written after the checkpoint."""
        path = self.path / name
        path.touch()
        if path.stat().st_size < size:
            raise ValueError(f"{path} is shorter than its checkpoint records, so the run cannot continue")
        file = path.open("r+b")
        file.truncate(size)
        file.seek(size)
        return file

    def _continue_trajectory(self, file: BinaryIO, context: openmm.Context, settings: dict[str, Any]) -> app.DCDFile:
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
        state.getPeriodicBoxVolume() * context.getSystem().usesPeriodicBoundaryConditions(),
    )
    values = [quantity.value_in_unit_system(unit.md_unit_system) for quantity in quantities]
    values += [window.hamiltonian_acceptance, window.momentum_acceptance, window.frozen_fraction]
    return ",".join([str(context.getStepCount()), *(f"{value:.10g}" for value in values)]) + "\n"
