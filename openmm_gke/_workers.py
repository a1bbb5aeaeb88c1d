"""Sends work to worker processes or to the user's executor, or does it in this process."""

import os
import queue
import signal
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any, TypeVar

from ._progress import progress_bar

# OpenMM has one random generator for the whole process, so threads must take turns.
_ONE_SIMULATION_AT_A_TIME = threading.Lock()
# These end by killing their workers, which in loky fails on a future that was cancelled.
_OWN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()
_SECONDS_BETWEEN_LOOKS = 0.5
# A quantum code would start a thread for each core in each worker, and those would wait for each other.
_THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

Key = TypeVar("Key")


class ThisProcess(Executor):
    """Does each piece of work at once."""

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Future:
        future: Future = Future()
        future.set_result(function(*arguments, **keywords))
        return future


def available_cores() -> int:
    import loky

    return int(loky.cpu_count())


@contextmanager
def local_processes(workers: int | None = None) -> Iterator[Executor]:
    # Unlike the standard pool, loky's does not run the user's script again in each worker.
    import loky

    workers = workers or available_cores()
    threads = {name: os.environ.get(name, str(max(1, available_cores() // workers))) for name in _THREAD_COUNTS}
    pool = loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=threads)
    _OWN_POOLS.add(pool)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _start_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and end with it. One that is killed cannot end its workers."""

    def end_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":  # elsewhere a process keeps its parent's id, and a launcher may stand between the two
        threading.Thread(target=end_with_the_parent, daemon=True).start()


def checked_executor(executor: Any) -> Executor:
    if not callable(getattr(executor, "submit", None)):
        raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
    return executor


def as_they_end(pool: Executor, calls: Mapping[Key, tuple]) -> Iterator[tuple[Key, Any]]:
    """Run each function with its arguments in `pool`, and yield its key and its result as soon as that is known.

    Work that has not begun is dropped if the caller stops, so that a user's executor is free again.
    """
    keys, ended = dict[Future, Key](), queue.SimpleQueue[Future]()
    try:
        for number, (key, call) in enumerate(calls.items(), start=1):
            keys[future := submit(pool, *call)] = key
            future.add_done_callback(ended.put)
            while keys and (number == len(calls) or not ended.empty()):
                yield keys.pop(done := ended.get()), done.result()
    finally:
        for future in () if pool in _OWN_POOLS else keys:
            future.cancel()


def results_of(pool: Executor, calls: Mapping[Key, tuple], label: str = "") -> dict[Key, Any]:
    """Return them all, in the order of `calls`. With a `label`, show a progress bar."""
    with progress_bar(iterable=as_they_end(pool, calls), desc=label, total=len(calls), disable=not label) as ended:
        return dict.fromkeys(calls) | dict(iter(ended))


def submit(pool: Executor, function: Callable[..., Any], *arguments: Any) -> Future:
    """Start one simulation. The arguments may hold lambdas, which the standard pickle cannot send."""
    import cloudpickle

    if isinstance(pool, ThisProcess):
        return pool.submit(function, *arguments)
    return pool.submit(_call_pickled, cloudpickle.dumps((function, arguments)))


def _call_pickled(payload: bytes) -> Any:
    import cloudpickle

    function, arguments = cloudpickle.loads(payload)
    with _ONE_SIMULATION_AT_A_TIME:
        return function(*arguments)
