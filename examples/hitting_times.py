"""Time the crossing of a 1D double well with 2,000 independent walkers for each kinetic energy."""

import openmm_gke as gke
from openmm_gke import kinetic, systems

for energy in (kinetic.Quadratic(), kinetic.DoubleWell()):
    walkers = gke.Walkers(
        "2*(x^2 - 1)^2", systems.reduced_temperature(), friction=1, step_size=0.05, kinetic_energy=energy
    )
    result = walkers.hitting_times(start=[1], target="x <= -1", n_walkers=2000, max_time=10_000, seed=1)
    print(f"{energy}: {result.mean:.1f} +- {result.stderr:.1f}")
