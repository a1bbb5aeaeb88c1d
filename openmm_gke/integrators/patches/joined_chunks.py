"""Lets Simulation.step hand its integrator all the steps up to the next report, and not ten at a time."""

from collections.abc import Callable
from typing import Any

from openmm import app

from ..link.description import is_ours

# So many steps wait at most. Counting them takes milliseconds, so even an endless run starts at once.
_MOST_WAITING = 100_000


class JoinedChunks:
    """Stands in for a Simulation, and for its integrator, inside OpenMM's own `Simulation._simulate`.

    The steps that it is given wait until that method next looks at the Simulation, which it does only at the end
    of a stretch. A run that `ends_by_the_clock` keeps few waiting. Those are dropped when its time is up.
    """

    def __init__(self, simulation: app.Simulation, ends_by_the_clock: bool) -> None:
        self._simulation, self._ends_by_the_clock = simulation, ends_by_the_clock
        self._waiting = self._most_waiting = 0

    @property
    def integrator(self) -> "JoinedChunks":
        return self

    def step(self, steps: int) -> None:
        """Take note of a chunk."""
        if not self._waiting:
            interval = self._simulation.integrator.getInterval()
            self._most_waiting = 2 * interval * (1 if self._ends_by_the_clock else 1 + _MOST_WAITING // (2 * interval))
        self._waiting += steps
        while self._waiting > self._most_waiting:
            self._run(self._most_waiting // 2)

    def _run(self, steps: int) -> None:
        self._waiting -= steps
        self._simulation.integrator.step(steps)

    @property
    def reporters(self) -> list["_Reporter"]:
        return [_Reporter(reporter, self._simulation) for reporter in self.__getattr__("reporters")]

    def __getattr__(self, name: str) -> Any:
        if self._waiting:
            self._run(self._waiting)
        return getattr(self._simulation, name)


class _Reporter:
    """Shows a reporter the real Simulation."""

    def __init__(self, reporter: Any, simulation: app.Simulation) -> None:
        self._reporter, self._simulation = reporter, simulation

    def describeNextReport(self, _: JoinedChunks) -> Any:
        return self._reporter.describeNextReport(self._simulation)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._reporter, name)


def simulate(
    original: Callable[..., None], simulation: app.Simulation, endStep: int | None = None, endTime: Any = None
) -> None:
    """Stand in for `Simulation._simulate`, where each call of the integrator would end a trajectory."""
    has_trajectories = hasattr(simulation.integrator, "getInterval") and is_ours(simulation.integrator)
    original(JoinedChunks(simulation, endTime is not None) if has_trajectories else simulation, endStep, endTime)
