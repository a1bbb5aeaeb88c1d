"""Work in seeded batches, for any executor, with finished batches kept on disk."""

import hashlib
import json
import os
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._arguments import integer
from .._files import write_atomically
from .._platforms import platform_name
from .._progress import progress_bar
from .._workers import ThisProcess, as_they_end, available_cores, local_processes

# Raise this when a batch would give a different result for the same settings.
_BATCH_FORMAT = 1
# The same for GPUs alone. Without it, walkers with a PerAxis energy had wrong random numbers there.
_DEVICE_REVISION = 2


@dataclass(frozen=True)
class Batch:
    """A call of `function(seed=..., **settings)`. The settings and the result are JSON data."""

    function: Callable[..., Any]
    settings: dict[str, Any]
    seed: int
    index: int = 0
    seconds: float = 1.0
    """A rough cost on one core."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", integer("seed", self.seed, minimum=0))
        if "platform" in self.settings:
            object.__setattr__(self, "settings", self.settings | {"platform": platform_name(self.settings["platform"])})

    @property
    def key(self) -> str:
        identity = [_BATCH_FORMAT, self.function.__name__, self.settings, self.seed, self.index]
        if str(self.settings.get("platform")).lower() in ("opencl", "cuda", "hip"):
            identity.append(_DEVICE_REVISION)
        return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:24]


def split(
    function: Callable[..., Any], settings: dict[str, Any], seed: int, total: int, size: int, seconds_each: float
) -> list[Batch]:
    """Divide `total` realisations into batches of at most `size`, whatever the number of workers."""
    total = integer("realisations", total, minimum=2)
    counts = [min(size, total - start) for start in range(0, total, size)]
    return [Batch(function, settings | {"count": n}, seed, index, n * seconds_each) for index, n in enumerate(counts)]


def _execute(batch: Batch) -> Any:
    return batch.function(seed=int(batch.key, 16) % (2**31 - 1) + 1, **batch.settings)


class Runner:
    """Runs a study's batches.

    Parameters
    ----------
    executor
        Any `concurrent.futures.Executor`. The default is one local process for each core.
    directory
        Where finished batches are kept, so that an interrupted study resumes. By default none are kept.
    progress
        Show a progress bar.
    """

    def __init__(
        self, executor: Executor | None = None, directory: str | os.PathLike[str] | None = None, progress: bool = False
    ) -> None:
        self._executor = executor
        self._directory = None if directory is None else Path(directory)
        self._progress = progress

    def _run(self, label: str, groups: dict[Any, Sequence[Batch]]) -> dict[Any, list[Any]]:
        """Return the results of each group's batches, in order."""
        batches = {batch.key: batch for group in groups.values() for batch in group}
        results = {key: result for key in batches if (result := self._load(key)) is not None}
        # The longest go first, so that no worker is left alone with one at the end.
        pending = sorted((batch for key, batch in batches.items() if key not in results), key=lambda b: -b.seconds)
        calls = {batch.key: (_execute, batch) for batch in pending}
        own_pool = local_processes(min(len(calls), available_cores()))
        with (
            own_pool if calls and not self._executor else nullcontext(self._executor or ThisProcess()) as pool,
            progress_bar(desc=label, total=sum(batch.seconds for batch in pending), disable=not self._progress) as bar,
        ):
            for key, result in as_they_end(pool, calls):
                results[key] = result
                self._save(batches[key], result)
                bar.update(batches[key].seconds)
        return {name: [results[batch.key] for batch in group] for name, group in groups.items()}

    def _load(self, key: str) -> Any:
        if self._directory is None:
            return None
        try:
            stored = json.loads((self._directory / f"{key}.json").read_bytes())
            return stored["result"] if stored["key"] == key else None
        except (OSError, ValueError, KeyError, TypeError):
            return None  # missing or damaged, so it is computed again

    def _save(self, batch: Batch, result: Any) -> None:
        if self._directory is not None:
            self._directory.mkdir(parents=True, exist_ok=True)
            record = {"key": batch.key, "settings": batch.settings, "seed": batch.seed, "result": result}
            write_atomically(self._directory / f"{batch.key}.json", json.dumps(record))


def run_batches(runner: Runner | None, label: str, groups: dict[Any, Sequence[Batch]]) -> dict[Any, list[Any]]:
    if runner is not None and not isinstance(runner, Runner):
        raise ValueError(f"runner must be a studies.Runner, such as Runner(executor); got {runner!r}")
    return (runner or Runner())._run(label, groups)


class _Planned(Exception):
    pass


class _Planner(Runner):
    def _run(self, label: str, groups: dict[Any, Sequence[Batch]]) -> dict[Any, list[Any]]:
        raise _Planned(sum(b.seconds for group in groups.values() for b in group if self._load(b.key) is None))


def core_seconds(study: Callable[..., Any], directory: Path | None, **options: Any) -> float:
    """Return the rough cost of the batches that `study` still has to run, without running any."""
    try:
        study(runner=_Planner(directory=directory), **options)
    except _Planned as planned:
        return float(planned.args[0])
    return 0.0
