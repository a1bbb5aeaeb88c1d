"""A reporter for acceptance rates."""

import os
from pathlib import Path
from typing import Any, TextIO

import openmm
from openmm import app, unit

from .._arguments import integer
from .link.description import Description
from .statistics import Statistics, read_statistics

_HEADERS = (
    "Step",
    "Time (ps)",
    "Hamiltonian Acceptance",
    "Momentum Acceptance",
    "Frozen Fraction",
    "Non-finite Proposals",
)


class AcceptanceReporter:
    """Writes acceptance rates and the frozen fraction over each interval, in the format of StateDataReporter.

    Parameters
    ----------
    file
        A file name, or an open file such as `sys.stdout`.
    reportInterval
        Steps between reports. A rate that was not observed in an interval is nan; 10 steps are enough.
    separator
        Between columns.
    append
        Add to an existing file, with no header.
    """

    def __init__(
        self, file: str | os.PathLike[str] | TextIO, reportInterval: int, separator: str = ",", append: bool = False
    ) -> None:
        self._opened: TextIO | None = None
        self._interval = integer("reportInterval", reportInterval)
        if isinstance(file, str | os.PathLike):
            file = self._opened = Path(file).open("a" if append else "w")  # noqa: SIM115
        self._out = file
        self._separator = separator
        self._needs_header = not append
        self._previous: Statistics | None = None

    def describeNextReport(self, simulation: app.Simulation) -> dict[str, Any]:
        """Return the steps until the next report. OpenMM calls this.

        Parameters
        ----------
        simulation
            The Simulation that is reported on.
        """
        now = _statistics(simulation.integrator)
        if self._previous is None or now.steps < self._previous.steps:
            self._previous = now
        return {"steps": self._interval - simulation.currentStep % self._interval, "periodic": None, "include": []}

    def report(self, simulation: app.Simulation, state: openmm.State) -> None:
        """Write one line. OpenMM calls this.

        Parameters
        ----------
        simulation, state
            The Simulation that is reported on, and its present State.
        """
        if self._needs_header:
            print("#" + self._separator.join(f'"{header}"' for header in _HEADERS), file=self._out)
            self._needs_header = False
        now = _statistics(simulation.integrator)
        window, self._previous = now - self._previous if self._previous else now, now
        row = (
            simulation.currentStep,
            state.getTime().value_in_unit(unit.picosecond),
            window.hamiltonian_acceptance,
            window.momentum_acceptance,
            window.frozen_fraction,
            window.nonfinite_proposals,
        )
        print(*row, sep=self._separator, file=self._out, flush=True)

    def __del__(self) -> None:
        if self._opened:
            self._opened.close()


def _statistics(integrator: openmm.Integrator) -> Statistics:
    if isinstance(integrator, openmm.CompoundIntegrator):
        integrator = integrator.getIntegrator(integrator.getCurrentIntegrator())
    if not hasattr(integrator, "getStatistics"):
        Description.read(integrator)  # refuses an integrator from elsewhere
    return read_statistics(integrator)
