"""Kinetic energies as JSON data. Class and argument names are a stored format."""

import inspect
from typing import Any

from .base import KineticEnergy
from .composite import ByAtoms, PerAxis
from .custom import Custom
from .elementary import DoubleWell, LogCosh, PowerLaw, Quadratic, Relativistic
from .modes import AlongModes
from .restrained import AdaptivelyRestrained, OriginalRestrained

_ALL: list[type[KineticEnergy]] = [
    AdaptivelyRestrained, AlongModes, ByAtoms, Custom, DoubleWell, LogCosh,
    OriginalRestrained, PerAxis, PowerLaw, Quadratic, Relativistic,
]  # fmt: skip
CLASSES = {cls.__name__: cls for cls in _ALL}


def to_data(value: Any) -> Any:
    if isinstance(value, KineticEnergy):
        name = next(cls.__name__ for cls in type(value).__mro__ if cls in _ALL)
        return {"type": name} | {key: to_data(item) for key, item in value._arguments().items()}
    return [to_data(item) for item in value] if isinstance(value, list | tuple) else value


def from_data(data: Any) -> Any:
    if isinstance(data, dict):
        if data["type"] not in CLASSES:
            raise ValueError(f"the kinetic energy {data['type']} is from a later openmm-gke; upgrade to read it")
        kind, arguments = CLASSES[data["type"]], {key: from_data(item) for key, item in data.items() if key != "type"}
        if unknown := sorted(arguments.keys() - inspect.signature(kind).parameters.keys()):
            raise ValueError(
                f"{kind.__name__}'s argument {unknown[0]!r} is from a later openmm-gke; upgrade to read it"
            )
        return kind(**arguments)
    return [from_data(item) for item in data] if isinstance(data, list) else data
