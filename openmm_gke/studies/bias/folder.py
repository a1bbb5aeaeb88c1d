"""Keeps the runs of a measurement on disk, so that it can be resumed or extended. Names and keys are a format."""

import io
import json
import zipfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..._arguments import Array, without_units
from ..._files import write_atomically
from .dynamics import Dynamics
from .runs import EXACT, Run
from .segments import ENERGY, Subject

FORMAT_VERSION = 1
RUNS, _DESCRIPTION = "bias-runs", "description.json"
_SAME, _SAME_ENERGY = 1e-5, 0.02  # relative, and in kJ/mol: platforms agree to that


class BiasFolder:
    """The subfolder of `directory` that holds the runs."""

    def __init__(self, directory: Path) -> None:
        self.path = directory / RUNS

    def begin(self, subject: Subject, dynamics: Dynamics, replicas: int, evaluate: Callable[[Subject], Array]) -> int:
        """Describe a new measurement, or check that it is the stored one. Return its number of replicas.

        Forces and observables are recognised by their values at the first positions, which `evaluate` gives.
        """
        setup, settings, path = subject.setup, _settings(subject, dynamics), self.path / _DESCRIPTION
        if not path.exists():
            if any(self.path.glob("*.zip")):
                raise self._damaged(path)
            start = {"positions": setup.positions, "box": setup.box, "values": evaluate(subject)}
            data = {"format": FORMAT_VERSION, "replicas": replicas, "settings": settings, **start}
            write_atomically(path, json.dumps(data, default=lambda array: array.tolist()))
            return replicas
        stored = self._description()
        changed = [name for name, value in settings.items() if stored["settings"].get(name) != value]
        if not changed:
            now = evaluate(replace(subject, setup=replace(setup, positions=stored["positions"], box=stored["box"])))
            slack = [_SAME_ENERGY if name == ENERGY else _SAME for name in subject.names]
            changed = np.compress(~np.isclose(now, stored["values"], _SAME, slack), subject.names).tolist()
        if changed:
            raise ValueError(
                f"{self.path.parent} holds another measurement, which differs in: {', '.join(changed)}. "
                "Choose another folder"
            )
        return int(stored["replicas"])

    def _description(self) -> dict[str, Any]:
        path = self.path / _DESCRIPTION
        try:
            data = json.loads(path.read_bytes())
            if data["format"] > FORMAT_VERSION:
                raise NotImplementedError
            arrays = {key: np.asarray_chkfinite(data[key], dtype=float) for key in ("positions", "box", "values")}
            settings = dict(data["settings"])
            shapes = [(settings["particles"], 3), (3, 3), (len(settings["quantities"]),)]
            if [array.shape for array in arrays.values()] != shapes or not 2 <= data["replicas"] < 1e6:
                raise ValueError
            return {"replicas": data["replicas"], "settings": settings, **arrays}
        except NotImplementedError:
            raise ValueError(f"{path} is from a later openmm-gke; upgrade it") from None
        except (ValueError, KeyError, TypeError, RecursionError):
            raise self._damaged(path) from None

    def _damaged(self, path: Path) -> ValueError:
        return ValueError(f"{path} is {'damaged' if path.exists() else 'missing'}; delete {self.path} to start again")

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
            if run.step == empty.step and values.shape[:2] == empty.values.shape[:2]:
                return run
        except Exception:  # zipfile fails in many ways on damaged bytes
            pass
        raise ValueError(f"{path} is damaged; delete it to do that run again")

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
