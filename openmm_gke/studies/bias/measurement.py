"""Extends the runs round by round, until the budget is spent."""

import math
import time
from collections.abc import Callable
from concurrent.futures import Executor

import numpy as np

from ..._arguments import Array
from ..._workers import as_they_end
from ...analysis.observables import ANGLE, label_of
from .dynamics import Dynamics
from .folder import BiasFolder
from .inference import Findings
from .runs import EXACT, Average, Run
from .schedule import next_run, round_length
from .stretches import EXACT_FRICTION, BlowUp, Start, Stretch, Subject, run_stretch

_MOST_ADDED_STEPS = 2
_LEFT_FOR_AN_ADDED_STEP = 0.25  # of the budget
_ENDS_FOR_A_PACE, _SECONDS_FOR_A_PACE = 8, 1


class Measurement:
    """The exact run, a run for each step that was `asked` for, and those at shorter steps that it adds itself."""

    def __init__(
        self, subject: Subject, own: Dynamics, asked: list[float], replicas: int, folder: BiasFolder | None
    ) -> None:
        self.subject, self.own, self.asked, self._folder = subject, own, asked, folder
        self._units = subject.units
        self._no_values: Array = np.empty((replicas, len(self._units), 0))
        self.runs: dict[float, Run] = {}
        self._averages: dict[float, list[Average]] = {}
        for step in (EXACT, *asked):
            self._put(self._stored(step) or Run(step, self._no_values))
        while (step := self._shorter_step()) and (run := self._stored(step)):
            self._put(run)

    @property
    def seconds(self) -> float:
        return sum(run.seconds for run in self.runs.values())

    def quantities(self) -> list[Findings]:
        unstable = min((step for step, run in self.runs.items() if run.blow_up), default=math.inf)
        labels = {name: label_of(name, function) for name, function in self.subject.observables.items()}
        averages = [{step: of[index] for step, of in self._averages.items()} for index in range(len(self._units))]
        return [
            Findings(name, labels.get(name, name), unit, of_it, unstable, self.own.is_second_order)
            for (name, unit), of_it in zip(self._units.items(), averages, strict=True)
        ]

    def spend(self, budget: float, exact: Dynamics, pool: Executor, seed: int, show: Callable[[Run], None]) -> None:
        """Run until all rounds, those of earlier calls too, have taken `budget` seconds."""
        while True:
            left, shorter = budget - self.seconds, self._shorter_step()
            is_in_doubt = any(quantity.needs_a_shorter_step for quantity in self.quantities())
            if shorter and is_in_doubt and left > _LEFT_FOR_AN_ADDED_STEP * budget:
                self._put(Run(shorter, self._no_values))
            run = next_run(self.runs, self.quantities(), self.asked, budget)
            if not (run and (length := round_length(run, len(self.runs), budget, left))):
                return
            show(run)
            self._extend(run, exact if run.step == EXACT else self.own, length, pool, seed, budget)

    def _extend(self, run: Run, dynamics: Dynamics, length: int, pool: Executor, seed: int, budget: float) -> None:
        began, frames = time.monotonic(), run.make_room(length)
        states = run.states or self.runs[EXACT].states or [""] * len(run.values)
        call = (run_stretch, self.subject, dynamics, run.step or dynamics.own_step)
        identity = [seed, round(1e15 * run.step), len(run.rounds)]
        work = [
            (*call, Start(state, bool(run.states)), frames, run.thinning, [*identity, index])
            for index, state in enumerate(states)
        ]
        # Only a first round can overrun the budget, since the later ones are fitted to the time that is left.
        stretches = _run_round(pool, work, math.inf if self.seconds else budget)
        run.add(stretches, frames, time.monotonic() - began)
        if run.step == EXACT and run.blow_up:
            raise ValueError(f"the exact run has failed {run.blow_up}. Minimize and equilibrate the System first")
        if self._folder:
            self._folder.write(run)
        self._put(run)

    def _stored(self, step: float) -> Run | None:
        return self._folder.read(Run(step, self._no_values)) if self._folder else None

    def _put(self, run: Run) -> None:
        """Take a new or extended run, and estimate its averages."""
        friction = EXACT_FRICTION if run.step == EXACT else self.subject.setup.friction or EXACT_FRICTION
        self.runs[run.step] = run
        units = enumerate(self._units.values())
        self._averages[run.step] = [run.average(index, unit == ANGLE, friction) for index, unit in units]

    def _shorter_step(self) -> float:
        """Return the step that may be added next, or 0."""
        may_add = self.own.can_change_step and len(self.runs) - 1 - len(self.asked) < _MOST_ADDED_STEPS
        return min(step for step in self.runs if step != EXACT) / 2 if may_add else 0


def _run_round(pool: Executor, work: list[tuple], seconds: float) -> list[Stretch | BlowUp]:
    """Run a stretch for each replica. Give up once their pace shows that the others would not be done in `seconds`."""
    results, ends = dict[int, Stretch | BlowUp](), list[float]()
    for index, result in as_they_end(pool, dict(enumerate(work))):
        results[index] = result
        ends.append(time.monotonic())
        elapsed = ends[-1] - ends[0]  # the first to end has also waited for its worker to start
        needed = elapsed * (len(work) - len(ends)) / max(len(ends) - 1, 1)
        if len(ends) >= _ENDS_FOR_A_PACE and elapsed > _SECONDS_FOR_A_PACE and needed > seconds:
            raise ValueError(
                f"replicas must be fewer: {len(work)} would take {needed + elapsed:.0f} s just to start, and the "
                f"budget is {seconds:g} s. One for each worker is enough"
            )
    return [results[index] for index in range(len(work))]
