"""Evaluates the expensive Forces on the frames of a fit, in this process or on an executor."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor

import openmm

from .._arguments import Array
from .._platforms import platform_name
from .._workers import as_they_end, checked_executor
from ..forces.lending import system_with_only
from .expensive import ExpensiveEnergy, are_different
from .frames import Frame, Label, LabelledFrames

_SECONDS_IN_A_TASK, _FEWEST_TASKS = 2, 16  # each task carries the Forces, which may hold a large model
_TRIES = 5
_IN_THIS_PROCESS = "leave out executor= to evaluate them in this process"


class Workers:
    """An `executor`, and the `forces` of `system` in a form that can be sent to it.

    Create it before the first evaluation. A calculator that has been used may no longer be fit to pickle.
    """

    def __init__(
        self,
        executor: Executor,
        system: openmm.System,
        forces: list[openmm.Force],
        platform: str | openmm.Platform | None,
    ) -> None:
        self.executor, self.platform = checked_executor(executor), platform and platform_name(platform)
        try:
            self.xml = openmm.XmlSerializer.serialize(system_with_only(forces, system))
        except Exception as error:  # pickling fails in many ways
            raise ValueError(f"the expensive Forces cannot be sent to workers ({error}); {_IN_THIS_PROCESS}") from None


class Labelling:
    """Labels frames of `atoms`, with the other atoms as in `rest`. One evaluation takes so many `seconds`."""

    def __init__(
        self, expensive: ExpensiveEnergy, atoms: list[int], rest: Array, workers: Workers | None, seconds: float
    ) -> None:
        self.expensive, self._atoms, self._rest, self._workers, self._seconds = expensive, atoms, rest, workers, seconds

    def __call__(self, frames: Iterable[Frame], on_labels: Callable[[int], object]) -> LabelledFrames:
        """Return them in their order, less those that fail. `on_labels` is told how many more are done."""
        if self._workers:
            drawn = list(frames)
            return LabelledFrames.of(zip(drawn, self._from(self._workers, drawn, on_labels), strict=True))
        pairs = []
        for frame in frames:
            pairs.append((frame, _label(self.expensive, frame, self._atoms, self._rest)))
            on_labels(1)
        return LabelledFrames.of(pairs)

    def check_fit_the_potential(self, frames: LabelledFrames) -> None:
        """Refuse stored frames whose energies are those of another potential. That takes one evaluation."""
        for positions, energy in zip(frames.positions[:_TRIES], frames.energies, strict=False):
            if label := _label(self.expensive, Frame(positions), self._atoms, self._rest):
                if are_different(label[0], energy):
                    raise ValueError(
                        f"the guide to improve is for another potential: a frame of its fit had {energy:.1f} kJ/mol, "
                        f"and now has {label[0]:.1f}. Leave out improve= to fit a new one"
                    )
                return
        raise ValueError(f"the expensive Forces fail on the frames of the guide to improve: {self.expensive.failure}")

    def _from(
        self, workers: Workers, frames: list[Frame], on_labels: Callable[[int], object]
    ) -> Iterator[Label | None]:
        size = max(1, min(math.floor(_SECONDS_IN_A_TASK / self._seconds), len(frames) // _FEWEST_TASKS))
        shared = workers.xml, workers.platform, self._atoms, self._rest
        calls = {start: (_task, frames[start : start + size], *shared) for start in range(0, len(frames), size)}
        results = {}
        for start, (labels, failure) in as_they_end(workers.executor, calls):
            results[start] = labels
            self.expensive.evaluations += len(labels)
            self.expensive.failure = failure or self.expensive.failure
            on_labels(len(labels))
        return (label for start in calls for label in results[start])


def _label(expensive: ExpensiveEnergy, frame: Frame, atoms: list[int], rest: Array) -> Label | None:
    everything = rest.copy()
    everything[atoms] = frame.positions
    result = expensive(everything)
    return result and (result[0], result[1][atoms])


def _task(
    frames: list[Frame], xml: str, platform: str | None, atoms: list[int], rest: Array
) -> tuple[list[Label | None], str]:
    expensive = _received(xml, platform)
    return [_label(expensive, frame, atoms, rest) for frame in frames], expensive.failure


@functools.lru_cache(maxsize=1)
def _received(xml: str, platform: str | None) -> ExpensiveEnergy:
    try:
        system = openmm.XmlSerializer.deserialize(xml)
    except Exception as error:  # a worker lacks the script's functions, and the plugins that it has imported
        raise ValueError(f"a worker cannot load the expensive Forces ({error}); {_IN_THIS_PROCESS}") from None
    return ExpensiveEnergy(system, system.getForces(), platform)
