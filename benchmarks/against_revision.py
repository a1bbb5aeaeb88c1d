"""Time per step against an earlier commit: python benchmarks/against_revision.py [REVISION [CASE ...]]

Each version runs in a process of its own, and the two take turns. Keep the machine otherwise idle.
"""

import functools
import sys
import time

from common import report, simulation_of, water
from openmm import app
from revisions import today_and

import openmm_gke as gke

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


@functools.lru_cache(maxsize=1)
def simulation_for(name):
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


def seconds_per_step(name, steps):
    simulation, began = simulation_for(name), time.perf_counter()
    simulation.step(steps)
    simulation.context.getState(positions=True)
    return (time.perf_counter() - began) / steps


def main(revision=FIRST_RELEASE, *names):
    with today_and(revision) as pools:

        def ask(name, steps):
            return [pool.submit(seconds_per_step, name, steps).result() for pool in pools]

        for name in names or CASES:
            ask(name, 10)
            steps = max(1, round(SECONDS_PER_ROUND / ask(name, 10)[0]))
            rounds = [ask(name, steps) for _ in range(ROUNDS)]
            report(f"{name}: time per step / {revision}", *zip(*rounds, strict=True))


if __name__ == "__main__":
    main(*sys.argv[1:])
