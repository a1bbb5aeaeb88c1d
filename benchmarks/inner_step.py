"""How repeatable ExactLangevinIntegrator's inner step is: python benchmarks/inner_step.py [NAME ...]

Each seed warms up from the same minimised structure. Results are added to build/inner_step.jsonl as they come, and
a second run goes on from there; delete the file to start afresh. test.pdb takes about five minutes for each seed.
"""

import sys
import warnings

import numpy as np
import openmm
from common import SCRIPT, Results, simulation_of, villin, water
from openmm import app

import openmm_gke as gke

# The builder, the platform and the number of seeds.
CASES = {
    "alanine-dipeptide": (lambda: gke.systems.alanine_dipeptide(constraints=app.HBonds), "Reference", 20),
    "water": (lambda: water(steps=0, **SCRIPT), "CPU", 8),
    "test.pdb": (villin, "CPU", 8),
}


def inner_step(model, platform, seed):
    """In fs."""
    integrator = gke.ExactLangevinIntegrator(300, 1, 0.002, model.system)
    integrator.setRandomNumberSeed(1000 * seed)
    simulation = simulation_of(model, integrator, platform)
    simulation.minimizeEnergy(maxIterations=50)
    with warnings.catch_warnings(action="ignore"):
        while not integrator.isWarmedUp():
            simulation.step(250)
    return integrator.getInnerStepSize().value_in_unit(openmm.unit.femtosecond)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown system {unknown.pop()}; choose from {', '.join(CASES)}")
    results = Results("inner_step")
    for name in sys.argv[1:] or CASES:
        build, platform, seeds = CASES[name]
        model = build()
        steps = np.array([results.get(f"{name} {k}", inner_step, model, platform, k) for k in range(1, seeds + 1)])
        low, high = steps.min() / steps.mean() - 1, steps.max() / steps.mean() - 1
        spread = f"standard deviation {steps.std(ddof=1) / steps.mean():.1%}, range {low:+.1%} to {high:+.1%}"
        print(f"{name}, {seeds} seeds: {steps.mean():.2f} fs, {spread}", flush=True)
