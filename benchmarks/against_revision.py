"""Time per step against an earlier commit: python benchmarks/against_revision.py [REVISION [CASE ...]]

Each version runs in a process of its own, and the two take turns. Keep the machine otherwise idle.
"""

import io
import multiprocessing
import os
import subprocess
import sys
import tarfile
import tempfile
import time
import warnings
from pathlib import Path

ROOT = Path(__file__).parent.parent
FIRST_RELEASE = "faf37e4"
ROUNDS, SECONDS_PER_ROUND = 100, 0.04
# The system, whether there is a test, the kinetic energy, the substeps and the platform.
CASES = {
    "well": ("well", True, "component", 1, "Reference"),
    "wca-64": ("wca-64", True, "component", 1, "CPU"),
    "wca-64-particle": ("wca-64", True, "particle", 1, "CPU"),
    "wca-4096": ("wca-4096", True, "component", 1, "CPU"),
    "wca-4096-opencl": ("wca-4096", True, "component", 1, "OpenCL"),
    "wca-4096-particle": ("wca-4096", True, "particle", 1, "CPU"),
    "wca-4096-substeps": ("wca-4096", True, "component", 8, "CPU"),
    "wca-4096-unadjusted": ("wca-4096", False, "component", 1, "CPU"),
    "water": ("tip3p", True, None, 1, "CPU"),
    "water-substeps": ("tip3p", True, None, 16, "CPU"),
    "water-substeps-opencl": ("tip3p", True, None, 16, "OpenCL"),
    "water-unadjusted": ("tip3p", False, None, 1, "CPU"),
    "4-site-water": ("tip4pew", True, None, 1, "CPU"),
    "4-site-water-substeps": ("tip4pew", True, None, 16, "CPU"),
    "peptide-hbonds": ("HBonds", True, None, 1, "Reference"),
    "peptide-hbonds-substeps": ("HBonds", True, None, 16, "Reference"),
    "peptide-allbonds": ("AllBonds", True, None, 1, "Reference"),
    "peptide-allbonds-substeps": ("AllBonds", True, None, 16, "Reference"),
}


def simulation_for(name):
    from common import simulation_of, water
    from openmm import app

    import openmm_gke as gke

    system, is_tested, energy, substeps, platform = CASES[name]
    if system.startswith("tip"):
        model = water(steps=100, model=system)
    elif system.endswith("Bonds"):
        model = gke.systems.alanine_dipeptide("implicit", getattr(app, system))
    else:
        model = gke.systems.double_well_2d() if system == "well" else gke.systems.wca_fluid(int(system[4:]))
    shape = energy and gke.kinetic.Relativistic(2, per_particle=energy == "particle")
    kind = gke.GHMCIntegrator if is_tested else gke.GeneralizedLangevinIntegrator
    integrator = kind(120 if energy else 300, 1, 0.002 * substeps, model.system, shape, substeps=substeps)
    return simulation_of(model, integrator, platform, **{"Threads": "1"} if platform == "CPU" else {})


def serve(source, pipe):
    sys.path.insert(0, str(source))
    warnings.simplefilter("ignore")
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])  # cores can differ in speed
    while request := pipe.recv():
        if isinstance(request, str):
            simulation, request = simulation_for(request), 10
        began = time.perf_counter()
        simulation.step(request)
        simulation.context.getState(positions=True)
        pipe.send((time.perf_counter() - began) / request)


def main(revision=FIRST_RELEASE, *names):
    from common import report

    with tempfile.TemporaryDirectory() as earlier:
        archive = subprocess.run(["git", "archive", revision, "openmm_gke"], cwd=ROOT, capture_output=True, check=True)
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(earlier, filter="data")
        spawn, pipes = multiprocessing.get_context("spawn"), []
        for source in (ROOT, earlier):
            ours, theirs = spawn.Pipe()
            spawn.Process(target=serve, args=(source, theirs), daemon=True).start()
            pipes.append(ours)

        def ask(request):
            return [pipe.send(request) or pipe.recv() for pipe in pipes]

        for name in names or CASES:
            ask(name)
            steps = max(1, round(SECONDS_PER_ROUND / ask(10)[0]))
            report(f"{name}: time per step / {revision}", *zip(*(ask(steps) for _ in range(ROUNDS)), strict=True))
        for pipe in pipes:
            pipe.send(None)


if __name__ == "__main__":
    main(*sys.argv[1:])
