"""Keeps the runs of a measurement on disk, so that it can be resumed or extended. Names and keys are a format."""

import hashlib
import io
import json
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array, integer, without_units
from ..._files import write_atomically
from ..._warnings import warn
from ...programs.particles import masses_of
from .dynamics import Dynamics
from .runs import EXACT, MOST_REPLICAS, Run
from .stretches import ENERGY, Subject

FORMAT_VERSION = 1
_DEFINITION = "integrator's definition"
_SAME, _SAME_ENERGY = 2e-5, 0.02  # a share or an amount, and kJ/mol: platforms agree to that


def runs_path(directory: Path) -> Path:
    """Return the subfolder that holds the runs."""
    return directory / "bias-runs"


class BiasFolder:
    """Reads and writes the runs in `directory`, and refuses those of another measurement.

    `evaluate` returns the quantities in a serialized State. Forces and observables are recognised by those values.
    """

    def __init__(self, directory: Path, subject: Subject, evaluate: Callable[[str], Array]) -> None:
        self.path, self._subject, self._evaluate = runs_path(directory), subject, evaluate
        self._new_description: dict[str, Any] | None = None  # until a new measurement has stored its first run

    def begin(self, dynamics: Dynamics, replicas: int, overwrite: bool) -> int:
        """Check that this measurement is the stored one, if that is to go on. Return its number of replicas.

        Nothing is written or deleted until there is a run to store.
        """
        settings, details = _settings(self._subject, dynamics), _details(self._subject, dynamics)
        stored = None if overwrite or not (self._runs() or self._description.exists()) else self._read_description()
        if not (stored and self._runs()):
            self._new_description = {"format": FORMAT_VERSION, "replicas": replicas, "settings": settings | details}
            return replicas
        replicas, known = stored
        settings |= {name: value for name, value in details.items() if name in known}
        self._refuse_any([name for name, value in settings.items() if known.get(name) != value])
        if _DEFINITION not in known and dynamics.has_a_program:
            warn(
                f"An earlier openmm-gke stored the runs in {self.path.parent}, and did not record the program of their "
                f"{dynamics.name}. They are taken to be of this one. If they are not, choose another folder."
            )
        return replicas

    @property
    def _description(self) -> Path:
        return self.path / "description.json"

    def _runs(self) -> list[Path]:
        return [path for path in self.path.glob("*.zip") if re.fullmatch(r"(exact|[\d.e+-]+fs)\.zip", path.name)]

    def _read_description(self) -> tuple[int, dict[str, Any]]:
        """Return the number of replicas, and the settings."""
        try:
            data = json.loads(self._description.read_bytes())
            if not data["format"] > FORMAT_VERSION:
                return integer("replicas", data["replicas"], 2, MOST_REPLICAS), dict(data["settings"])
        except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{self._description} is damaged or missing; delete {self.path} to start again") from None
        raise ValueError(f"{self._description} is from a later openmm-gke; upgrade it")

    def _refuse_any(self, changed: list[str]) -> None:
        if changed:
            raise ValueError(
                f"{self.path.parent} holds another measurement, which differs in: {', '.join(changed)}. "
                "Choose another folder"
            )

    def _file(self, step: float) -> Path:
        return self.path / ("exact.zip" if step == EXACT else f"{1000 * step:.12g}fs.zip")

    def read(self, empty: Run) -> Run | None:
        """Return the stored run with the step and the shape of `empty`, if there is one."""
        if self._new_description or not (path := self._file(empty.step)).exists():
            return None
        contents = path.read_bytes()
        try:
            with zipfile.ZipFile(io.BytesIO(contents)) as archive:
                values = np.load(io.BytesIO(archive.read("values.npy")))
                run = Run(values=values, **json.loads(archive.read("run.json")))
            is_whole = run.step == empty.step and values.shape[:2] == empty.values.shape[:2] and run.is_consistent()
        except Exception:  # zipfile fails in many ways on damaged bytes
            is_whole = False
        if not is_whole:
            raise ValueError(f"{path} is damaged; delete it to do that run again")
        if run.states:
            names = self._subject.names
            slack = [_SAME_ENERGY if name == ENERGY else _SAME for name in names]
            is_same = np.isclose(self._evaluate(run.states[0]), run.last_values, _SAME, slack)
            self._refuse_any(np.compress(~is_same, names).tolist())
        return run

    def write(self, run: Run) -> None:
        contents, values = io.BytesIO(), io.BytesIO()
        np.save(values, run.values)
        with zipfile.ZipFile(contents, "w") as archive:
            archive.writestr("values.npy", values.getvalue())
            archive.writestr("run.json", json.dumps({key: v for key, v in vars(run).items() if key != "values"}))
        if self._new_description:
            for path in self._runs():
                path.unlink()
            write_atomically(self._description, json.dumps(self._new_description))
            self._new_description = None
        write_atomically(self._file(run.step), contents.getvalue())


def _settings(subject: Subject, dynamics: Dynamics) -> dict[str, Any]:
    """Return what must stay the same besides the energy, in the form that JSON gives back."""
    setup, system, masses = subject.setup, subject.setup.system, masses_of(subject.setup.system)
    return {
        "particles": len(masses),
        "masses": f"{np.sum(masses * np.sqrt(1 + np.arange(len(masses)))):.9g}",  # it changes if any mass moves
        "constraints": system.getNumConstraints(),
        "quantities": subject.names,
        "temperature": f"{setup.temperature:.9g}",
        "parameters": {name: f"{value:.9g}" for name, value in setup.parameters.items()},
        "integrator": dynamics.name,
        "integrator's settings": dynamics.settings,
    }


def _details(subject: Subject, dynamics: Dynamics) -> dict[str, Any]:
    """Return more of that, which versions up to 0.4.2 did not store."""
    system = subject.setup.system
    rows = map(system.getConstraintParameters, range(system.getNumConstraints()))
    constraints = [(i, j, f"{without_units(length):.6g}") for i, j, length in rows]
    # A force group matters to multiple time steps, and a CMMotionRemover has no energy that would show it.
    forces = sorted([type(force).__name__, force.getForceGroup()] for force in system.getForces())
    return {
        _DEFINITION: _digest(dynamics.definition),
        "constrained atoms and lengths": _digest(constraints),
        "kinds and groups of the Forces": forces,
        "integrated force groups": subject.setup.force_groups,
    }


def _digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]
