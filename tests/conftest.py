import os

from hypothesis import settings

# Tests run in parallel already, so each process gets one thread. PoCL compiles each kernel only once.
for name, value in {
    "OMP_NUM_THREADS": "1",
    "OPENMM_CPU_THREADS": "1",
    "POCL_MAX_PTHREAD_COUNT": "1",
    "POCL_WORK_GROUP_METHOD": "loops",
    "POCL_WORK_GROUP_SPECIALIZATION": "0",
    "MPLBACKEND": "Agg",
}.items():
    os.environ.setdefault(name, value)

# Tiny systems spend their time waking a worker thread, which is far quicker on the same core.
if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
    cores = sorted(os.sched_getaffinity(0))
    os.sched_setaffinity(0, {cores[int(worker.removeprefix("gw")) % len(cores)]})

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")
