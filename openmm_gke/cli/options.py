"""Options that several commands share: where the work runs."""

import argparse
from collections.abc import Iterable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from typing import Any

from .._platforms import PLATFORMS, PRECISIONS
from .._workers import available_cores, local_processes
from . import values

_MOST_WORKERS = 1000


def given(options: argparse.Namespace, names: Iterable[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def add_platform(parser: argparse.ArgumentParser, precision: bool = True) -> None:
    parser.add_argument("--platform", **values.choice(PLATFORMS), help="default: the fastest that suits")
    if precision:
        parser.add_argument("--precision", **values.choice(PRECISIONS), help="default: mixed on a GPU")


def add_executor(parser: argparse.ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument(
        "--workers", type=values.count(_MOST_WORKERS), help="local processes; default: one for each core"
    )
    either.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


@contextmanager
def executor(options: argparse.Namespace) -> Iterator[tuple[Executor, int]]:
    """Yield the executor and its number of workers."""
    if options.scheduler is None:
        with local_processes(options.workers) as pool:
            yield pool, options.workers or available_cores()
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install it with: pip install distributed") from None
    with Client(options.scheduler, timeout=10) as client:
        yield client.get_executor(pure=False), max(1, len(client.nthreads()))
