"""Where a study's simulations run: in worker processes, on the user's executor, or in this process."""

import signal
import threading
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

from .._platforms import CPU_PRECISION, choose_platform
from ..integrators.forces import unknown_kinds
from ..runs.setup import Setup

# OpenMM has one random generator for the whole process, so threads must take turns.
ONE_SIMULATION_AT_A_TIME = threading.Lock()
# These end by killing their workers, which in loky fails on a future that was cancelled.
OWN_POOLS: weakref.WeakSet[Executor] = weakref.WeakSet()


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

    # Ctrl-C reaches the workers too, and each would print a traceback.
    pool = loky.ProcessPoolExecutor(
        workers or available_cores(), initializer=signal.signal, initargs=(signal.SIGINT, signal.SIG_IGN)
    )
    OWN_POOLS.add(pool)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


@contextmanager
def pool_for(setup: Setup, executor: Executor | None) -> Iterator[Executor]:
    """Yield `executor`, or else local processes, or else this process if the System cannot be sent to those."""
    if executor is not None:
        if not callable(getattr(executor, "submit", None)):
            raise ValueError(f"executor must be a concurrent.futures.Executor, got {executor!r}")
        yield executor
        return
    with local_processes() as pool:
        yield pool if not unknown_kinds(setup.system) or _can_receive(pool, setup) else ThisProcess()


def _can_receive(pool: Executor, setup: Setup) -> bool:
    """A worker lacks the plugins that the script has imported, and the functions that it has defined."""
    try:
        return bool(submit(pool, bool, setup).result())
    except Exception:  # pickling fails in many ways
        return False


def useful_workers(pool: Executor, setup: Setup) -> int:
    """Return how many simulations of `setup` this machine can run side by side."""
    platform = choose_platform(len(setup.positions), setup.platform, setup.precision)[0].getName()
    return available_cores() if platform in CPU_PRECISION and not isinstance(pool, ThisProcess) else 1


def submit(pool: Executor, function: Callable[..., Any], *arguments: Any) -> Future:
    """Start a simulation in `pool`. The arguments may hold lambdas, which the standard pickle cannot send."""
    import cloudpickle

    if isinstance(pool, ThisProcess):
        return pool.submit(function, *arguments)
    return pool.submit(_call_pickled, cloudpickle.dumps((function, arguments)))


def _call_pickled(payload: bytes) -> Any:
    import cloudpickle

    function, arguments = cloudpickle.loads(payload)
    with ONE_SIMULATION_AT_A_TIME:
        return function(*arguments)
