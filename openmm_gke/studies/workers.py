"""Where a study's simulations run: in worker processes, on the user's executor, or in this process."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager

from .._platforms import CPU_PRECISION, choose_platform
from .._workers import ThisProcess, available_cores, checked_executor, local_processes, submit
from ..forces.kinds import unknown_kinds
from ..runs.setup import Setup


@contextmanager
def pool_for(setup: Setup, executor: Executor | None) -> Iterator[Executor]:
    """Yield `executor`, or else local processes, or else this process if the System cannot be sent to those."""
    if executor is not None:
        yield checked_executor(executor)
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
