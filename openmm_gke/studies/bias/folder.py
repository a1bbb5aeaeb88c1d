"""Keeps the runs of a measurement on disk, so that it can be resumed or extended. Names and keys are a format."""

import io
import json
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array, integer, without_units
from ..._files import write_atomically
from .dynamics import Dynamics
from .runs import EXACT, Run
from .segments import ENERGY, Subject

FORMAT_VERSION = 1
_DESCRIPTION = "description.json"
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

    def begin(self, dynamics: Dynamics, replicas: int) -> int:
        """Describe a new measurement, or check that it is the stored one. Return its number of replicas."""
        settings, path = _settings(self._subject, dynamics), self.path / _DESCRIPTION
        if not any(self.path.glob("*.zip")):
            write_atomically(path, json.dumps({"format": FORMAT_VERSION, "replicas": replicas, "settings": settings}))
            return replicas
        try:
            data = json.loads(path.read_bytes())
            if not (is_later := data["format"] > FORMAT_VERSION):
                stored, replicas = dict(data["settings"]), integer("replicas", data["replicas"], 2)
        except (FileNotFoundError, ValueError, KeyError, TypeError, RecursionError):
            raise ValueError(f"{path} is damaged or missing; delete {self.path} to start again") from None
        if is_later:
            raise ValueError(f"{path} is from a later openmm-gke; upgrade it")
        self._refuse_any([name for name, value in settings.items() if stored.get(name) != value])
        return replicas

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
        if not (path := self._file(empty.step)).exists():
            return None
        contents = path.read_bytes()
        try:
            with zipfile.ZipFile(io.BytesIO(contents)) as archive:
                values = np.load(io.BytesIO(archive.read("values.npy")))
                run = Run(values=values, **json.loads(archive.read("run.json")))
            is_whole = run.step == empty.step and values.shape[:2] == empty.values.shape[:2]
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
        write_atomically(self._file(run.step), contents.getvalue())


def _settings(subject: Subject, dynamics: Dynamics) -> dict[str, Any]:
    """Return what must stay the same besides the energy, in the form that JSON gives back."""
    setup, system = subject.setup, subject.setup.system
    masses = np.array([without_units(system.getParticleMass(index)) for index in range(system.getNumParticles())])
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
