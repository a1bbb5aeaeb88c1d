import collections
import contextlib
import itertools
import locale
import os
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import settings

# Tests run in parallel already, so each process gets one thread. PoCL compiles each kernel only once.
# Two settings to avoid: POCL_WORK_GROUP_METHOD=loops crashes in CCMA, and POCL_DEVICES=basic can deadlock.
for name, value in {
    "OMP_NUM_THREADS": "1",
    "OPENMM_CPU_THREADS": "1",
    "POCL_MAX_PTHREAD_COUNT": "1",
    "POCL_WORK_GROUP_SPECIALIZATION": "0",
    "MPLBACKEND": "Agg",
}.items():
    os.environ.setdefault(name, value)

# Tiny systems spend their time waking a worker thread, which is far quicker on the same core.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})


def pytest_addoption(parser):
    parser.addoption("--full-matrix", action="store_true", help="add OpenCL, nvcc and the slow repeats")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """By default, leave out most tests on PoCL, where a Context takes seconds, and some cases of the slow tests.

    Controls are left out too. They check a test, and not the package.
    """
    cases = collections.defaultdict(itertools.count)
    for item in items:
        if ("OpenCL" in item.name or item.name.startswith("test_control_")) and not item.get_closest_marker("core"):
            item.add_marker(pytest.mark.extended)
        share = item.get_closest_marker("one_case_in")
        if share and not item.get_closest_marker("extended") and next(cases[item.function]) % share.args[0]:
            item.add_marker(pytest.mark.extended)
    items.sort(key=lambda item: item.name != "test_check_passes[OpenCL]")  # the longest must not start last
    if not config.getoption("--full-matrix"):
        items[:] = [item for item in items if not item.get_closest_marker("extended")]


settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def same_locale():
    """Native code can leave the process in the C locale, in which later tests would decode text as ASCII."""
    before = locale.setlocale(locale.LC_CTYPE)
    yield
    locale.setlocale(locale.LC_CTYPE, before)


@pytest.fixture(autouse=True)
def cached_builds(request):
    """Write each program and read each force field only once, unless the test may patch the code that does so."""
    import caches  # only after the environment is set

    with contextlib.nullcontext() if "monkeypatch" in request.fixturenames else caches.in_use():
        yield


@pytest.fixture
def cli(tmp_path, capfd):
    from openmm_gke.cli import main  # only after the environment is set

    def run(line, status=0):
        capfd.readouterr()
        try:
            code = main(shlex.split(line))
        except SystemExit as exit:
            code = exit.code
        output = capfd.readouterr()
        assert code == status, output.err
        return output.err if status == 2 else output.out

    with contextlib.chdir(tmp_path):
        yield run


@pytest.fixture
def runner():
    from openmm_gke import studies

    with ThreadPoolExecutor(1) as executor:
        yield studies.Runner(executor)


@pytest.fixture
def without_the_test(monkeypatch):
    """GHMC accepts every finite proposal."""
    monkeypatch.setattr("openmm_gke.programs.metropolis.metropolis", lambda error, coin: 1 + 0 * coin)


@pytest.fixture
def no_jitter(monkeypatch):
    """A trajectory lasts for just its nominal time."""
    monkeypatch.setattr("openmm_gke.programs.metropolis._JITTER", 0)


@pytest.fixture
def unchecked_gradients(monkeypatch):
    """A PythonForce that counts its calls gets none from the one check of its gradient."""
    monkeypatch.setattr("openmm_gke.integrators.watching.watch.gradient_complaint", lambda context: None)


@pytest.fixture
def running_ahead(monkeypatch):
    """ExactLangevinIntegrator runs a whole interval in its first step, whatever the script asks for."""
    monkeypatch.setattr(
        "openmm_gke.integrators.link.stored_variables.StoredVariables.is_in_first_warm_up", lambda _: True
    )


@pytest.fixture
def without_retuning(monkeypatch):
    """ExactLangevinIntegrator keeps its first inner step."""
    monkeypatch.setattr("openmm_gke.integrators.driving.recovery.recover_if_needed", lambda *_: False)
