"""Runs today's package and an earlier commit's side by side, each in a process of its own."""

import contextlib
import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

ROOT = Path(__file__).parent.parent


def _start(source):
    import openmm_gke

    if not Path(openmm_gke.__file__).is_relative_to(source):
        raise RuntimeError(f"the process has imported {openmm_gke.__file__}, and not the package in {source}")
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # cores can differ in speed


@contextlib.contextmanager
def today_and(revision):
    """Yield an executor with one process for each of the two."""
    with tempfile.TemporaryDirectory() as earlier, contextlib.ExitStack() as stack:
        archive = subprocess.run(["git", "archive", revision, "openmm_gke"], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        pools = [stack.enter_context(ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))) for _ in range(2)]
        for pool, source in zip(pools, (ROOT, earlier), strict=True):
            with mock.patch.object(sys, "path", [str(source), *sys.path]):  # a new process inherits it
                pool.submit(_start, source).result()
        yield pools
