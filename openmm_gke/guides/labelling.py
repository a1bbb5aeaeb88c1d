"""Evaluates the expensive Forces on frames, in this process or on an executor."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from typing import Self, TypeAlias, TypeVar

import cloudpickle
import openmm

from .._arguments import Array
from .._platforms import platform_name
from .._workers import as_they_end, checked_executor, submit
from ..forces.kinds import has_energy
from ..forces.lending import system_with_only
from .expensive import ExpensiveEnergy, are_different
from .frames import Frame, Label, LabelledFrames

Packed = TypeVar("Packed")
OnLabel: TypeAlias = Callable[[int, Frame, Label | None], object]
"""Is told of each frame as soon as it has been evaluated: its place, the frame, and its label, or None if it failed."""

_SECONDS_IN_A_TASK, _FEWEST_TASKS = 2, 16  # each task carries the Forces, which may hold a large model
_TRIES = 5
_IN_THIS_PROCESS = "leave out executor= to evaluate them in this process"


class Workers:
    """An `executor`, whose workers `build` the System with the expensive Forces once each."""

    def __init__(
        self, executor: Executor, build: Callable[[], openmm.System], platform: str | openmm.Platform | None
    ) -> None:
        self.executor, self.platform = checked_executor(executor), platform and platform_name(platform)
        self.recipe: bytes = _sendable(lambda: cloudpickle.dumps(build))

    @classmethod
    def of(
        cls,
        executor: Executor,
        system: openmm.System,
        forces: list[openmm.Force],
        platform: str | openmm.Platform | None,
    ) -> Self:
        """Send these `forces` themselves. Do so before they are evaluated: a used calculator may not pickle."""
        xml = _sendable(lambda: openmm.XmlSerializer.serialize(system_with_only(forces, system)))
        return cls(executor, functools.partial(_deserialized, xml), platform)

    def check(self) -> None:
        """Raise unless a worker can build the System."""
        submit(self.executor, _task, [], self.recipe, self.platform, [], None).result()


class Labelling:
    """Labels frames of `atoms`, with the other atoms as in `rest`. One evaluation takes so many `seconds`."""

    def __init__(
        self, expensive: ExpensiveEnergy, atoms: list[int], rest: Array, workers: Workers | None, seconds: float
    ) -> None:
        self.expensive, self._atoms, self._rest, self._workers, self._seconds = expensive, atoms, rest, workers, seconds

    def __call__(self, frames: Iterable[Frame], on_label: OnLabel) -> LabelledFrames:
        """Return them in their order, less those that fail."""
        pairs = {}
        for place, frame, label in self._from(self._workers, list(frames)) if self._workers else self._here(frames):
            on_label(place, frame, label)
            pairs[place] = frame, label
        return LabelledFrames.of(pairs[place] for place in sorted(pairs))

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

    def _here(self, frames: Iterable[Frame]) -> Iterator[tuple[int, Frame, Label | None]]:
        for place, frame in enumerate(frames):
            yield place, frame, _label(self.expensive, frame, self._atoms, self._rest)

    def _from(self, workers: Workers, frames: list[Frame]) -> Iterator[tuple[int, Frame, Label | None]]:
        size = max(1, min(math.floor(_SECONDS_IN_A_TASK / self._seconds), len(frames) // _FEWEST_TASKS))
        shared = workers.recipe, workers.platform, self._atoms, self._rest
        calls = {start: (_task, frames[start : start + size], *shared) for start in range(0, len(frames), size)}
        for start, (labels, failure) in as_they_end(workers.executor, calls):
            self.expensive.evaluations += len(labels)
            self.expensive.failure = failure or self.expensive.failure
            yield from ((place, frames[place], label) for place, label in enumerate(labels, start))


def _sendable(pack: Callable[[], Packed]) -> Packed:
    try:
        return pack()
    except Exception as error:  # pickling fails in many ways
        raise ValueError(f"the expensive Forces cannot be sent to workers ({error}); {_IN_THIS_PROCESS}") from None


def _label(expensive: ExpensiveEnergy, frame: Frame, atoms: list[int], rest: Array) -> Label | None:
    everything = rest.copy()
    everything[atoms] = frame.positions
    result = expensive(everything)
    return result and (result[0], result[1][atoms])


def _task(
    frames: list[Frame], recipe: bytes, platform: str | None, atoms: list[int], rest: Array
) -> tuple[list[Label | None], str]:
    expensive = _received(recipe, platform)
    return [_label(expensive, frame, atoms, rest) for frame in frames], expensive.failure


def _deserialized(xml: str) -> openmm.System:
    return openmm.XmlSerializer.deserialize(xml)


@functools.lru_cache(maxsize=1)
def _received(recipe: bytes, platform: str | None) -> ExpensiveEnergy:
    try:
        system = cloudpickle.loads(recipe)()
    except Exception as error:  # a worker lacks the script's functions, and the plugins that it has imported
        raise ValueError(f"a worker cannot load the expensive Forces ({error}); {_IN_THIS_PROCESS}") from None
    return ExpensiveEnergy(system, [*filter(has_energy, system.getForces())], platform)
