"""The files of a run folder, and its checkpoints. Names and contents are a stored format."""

import io
import json
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import openmm

from ._files import write_atomically
from ._warnings import warn

FOLDER_FORMAT = 1
SETTINGS, SYSTEM, INTEGRATOR, TOPOLOGY = "settings.json", "system.xml", "integrator.xml", "topology.pdb"
CHECKPOINT, EARLIER_CHECKPOINT = "checkpoint.zip", "checkpoint.previous.zip"
AT_THE_START = (SYSTEM, INTEGRATOR, TOPOLOGY, CHECKPOINT, SETTINGS)  # the settings mark a folder as a run, so are last
GROWING = TRAJECTORY, LOG, VELOCITIES = "trajectory.dcd", "log.csv", "velocities.f32"
SUMMARY, FIGURE, FINAL = "summary.json", "summary.png", "final_structure.pdb"
ANALYSIS, ANALYSIS_FIGURE = "analysis.json", "analysis.png"
SERIES, PROFILES = "analysis_series.csv", "analysis_profiles.csv"
COVERAGE = ("summary_coverage.csv", "summary_coverage.png")  # these two pairs are for molecules only
ANALYSIS_COVERAGE = ("analysis_coverage.csv", "analysis_coverage.png")
AT_THE_END = (SUMMARY, FIGURE, *COVERAGE, FINAL)
OF_AN_ANALYSIS = (ANALYSIS, ANALYSIS_FIGURE, SERIES, PROFILES, *ANALYSIS_COVERAGE)
ALL = (*AT_THE_START[::-1], EARLIER_CHECKPOINT, *GROWING, *AT_THE_END, *OF_AN_ANALYSIS)
TRIAL = "trial"  # the folder to which a short run moves when a long one takes its place
LOG_COLUMNS = (
    "step", "time_ps", "potential_energy", "kinetic_energy", "temperature", "volume",
    "hamiltonian_acceptance", "momentum_acceptance", "frozen_fraction",
)  # fmt: skip


def read_object(path: Path) -> Any:
    try:
        return openmm.XmlSerializer.deserialize(path.read_text(encoding="utf-8-sig"))
    except (ValueError, openmm.OpenMMException):
        raise ValueError(f"{path} is damaged") from None


@dataclass(frozen=True)
class Checkpoint:
    """`exact` resumes exactly but suits one platform and version of OpenMM. `state_xml` opens anywhere."""

    step: int
    sizes: dict[str, int]
    """Of the growing files."""
    exact: bytes
    state_xml: str

    @classmethod
    def of(cls, context: openmm.Context, sizes: dict[str, int]) -> "Checkpoint":
        state = context.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
        return cls(context.getStepCount(), sizes, context.createCheckpoint(), openmm.XmlSerializer.serialize(state))

    @classmethod
    def at_start(cls, context: openmm.Context) -> "Checkpoint":
        """Return one from before the first recorded step. During a warm-up, the Context's own count is ahead of it."""
        return replace(cls.of(context, dict.fromkeys(GROWING, 0)), step=0)

    @classmethod
    def read(cls, path: Path) -> "Checkpoint":
        with zipfile.ZipFile(path) as archive:
            progress = json.loads(archive.read("progress.json"))
            sizes = {name: int(progress["sizes"][name]) for name in GROWING}
            return cls(int(progress["step"]), sizes, archive.read("context.chk"), archive.read("state.xml").decode())

    @property
    def state(self) -> openmm.State:
        return openmm.XmlSerializer.deserialize(self.state_xml)

    def save(self, folder: Path) -> None:
        data = io.BytesIO()
        with zipfile.ZipFile(data, "w") as archive:
            archive.writestr("progress.json", json.dumps({"step": self.step, "sizes": self.sizes}))
            archive.writestr("context.chk", self.exact)
            archive.writestr("state.xml", self.state_xml)
        write_atomically(folder / CHECKPOINT, data.getvalue(), keep_old_as=folder / EARLIER_CHECKPOINT)


def latest_checkpoint(folder: Path, to_resume: bool = False) -> Checkpoint:
    """Return the newest one that is whole. To resume, the log and the trajectory must reach as far as it does."""
    faults: list[str] = []
    for name in (CHECKPOINT, EARLIER_CHECKPOINT):
        try:
            checkpoint = Checkpoint.read(folder / name)
        except Exception as error:  # zipfile fails in many ways on damaged bytes
            faults.append(f"{folder / name} is {'missing' if isinstance(error, FileNotFoundError) else 'damaged'}")
            continue
        if to_resume and (short := next(_files_cut_short(folder, checkpoint), None)):
            faults.append(f"{short} is shorter than its checkpoint records")
            continue
        if faults:
            warn(f"{faults[0]}, so the checkpoint before it is used, from step {checkpoint.step}.")
        return checkpoint
    raise ValueError(
        f"{faults[0]}, and no earlier checkpoint can be used. `openmm-gke analyze` still reads the frames, and a new "
        f"run can start from {FINAL} or {TOPOLOGY} with the System in {SYSTEM}"
    )


def _files_cut_short(folder: Path, checkpoint: Checkpoint) -> Iterator[Path]:
    for path in (folder / TRAJECTORY, folder / LOG):
        if (path.stat().st_size if path.exists() else 0) < checkpoint.sizes[path.name]:
            yield path
