"""Warnings that point at the user's own line."""

import inspect
import itertools
import os
import warnings
from pathlib import Path

import openmm

_LIBRARIES = tuple(f"{Path(file).parent}{os.sep}" for file in (__file__, openmm.__file__))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    files = (frame.filename for frame in inspect.stack(context=0))
    depth = sum(1 for _ in itertools.takewhile(lambda file: file.startswith(_LIBRARIES), files))
    warnings.warn(message, category, stacklevel=depth + 1)


class Warned(set[str]):
    """The kinds of warning that have been given."""

    def once(self, kind: str, message: str | None, category: type[Warning] = UserWarning) -> None:
        """Warn if there is a `message`, unless one of its kind has been given."""
        if message and kind not in self:
            self.add(kind)
            warn(message, category)
