"""The one pass over a trajectory's chunks, from which `run` and `analyze` report."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .._on_demand import mdtraj
from ..analysis.conformation import Conformations
from ..analysis.observables import Observable, measured
from .backbone import Backbone
from .trajectory_file.molecules import with_guessed_bonds


@dataclass(frozen=True)
class Measured:
    """The observables in each frame, and the angles of the solute."""

    series: dict[str, Array]
    times: Array
    """As the chunks hold them."""
    backbone: Backbone
    conformations: Conformations

    @classmethod
    def along(
        cls, chunks: Iterable[mdtraj.Trajectory], frame: mdtraj.Trajectory, observables: dict[str, Observable]
    ) -> Measured:
        """Measure them. `frame` is any frame of the system."""
        parts: dict[str, list[Array]] = {name: [np.empty(0)] for name in observables}
        times, backbone, conformations = [np.empty(0)], Backbone(frame), Conformations(with_guessed_bonds(frame))
        for chunk in chunks:
            times.append(chunk.time)
            backbone.add(chunk)
            conformations.add(chunk)
            for name, observable in observables.items():
                parts[name].append(measured(name, observable, chunk))
        series = {name: np.concatenate(values) for name, values in parts.items()}
        return cls(series, np.concatenate(times), backbone, conformations)
