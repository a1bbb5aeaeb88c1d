"""The bias of LangevinMiddleIntegrator on rigid SPC/E water, from 1 to 5 fs: python benchmarks/water_bias.py [ERROR]

It runs until the energy's difference at every step has a standard error of at most ERROR, in kJ/mol for each molecule.
It keeps its runs in build/water-bias, and the same command resumes them. The figure goes there too.
"""

import functools
import sys

import openmm
from common import BUILD, simulation_of, water
from molecules import kept
from openmm import unit

import openmm_gke as gke

ERROR = 0.02
STEPS = [1, 2, 3, 4, 5] * unit.femtoseconds
FOLDER = BUILD / "water-bias"
SHARED_SECONDS = 9000  # for all steps, and for the volume as much as for the energy
FURTHER_SECONDS = 240  # at a time, for the step whose energy is least certain


def main(error=ERROR):
    FOLDER.mkdir(parents=True, exist_ok=True)
    model = kept(FOLDER / "start.pickle", lambda: water(model="spce"))
    model.system.addForce(openmm.MonteCarloBarostat(1, 300))
    simulation = simulation_of(model, openmm.LangevinMiddleIntegrator(300, 1, 0.004))
    count = model.topology.getNumResidues()
    measure = functools.partial(gke.measure_bias, simulation, directory=FOLDER, replicas=2, seed=1)
    while True:
        result = measure(STEPS, budget=SHARED_SECONDS)
        errors = [result.bias("potential_energy", step).stderr / count for step in STEPS]
        print(f"After {result.seconds:.0f} s, the errors are", *(f"{one:.4f}" for one in errors), flush=True)
        if max(errors) <= float(error):
            break
        worst = STEPS[errors.index(max(errors))]
        stored = measure(worst, budget=1, progress=False).seconds  # a budget includes the time that is stored
        measure(worst, budget=stored + FURTHER_SECONDS, progress=False)
    print(result)
    result.save(FOLDER)
    print_for_each_molecule(result, count)


def print_for_each_molecule(result, count):
    print(f"For each of the {count} molecules, in kJ/mol and in Å³:")
    for row in result.rows:
        scale = (1000 if row["quantity"] == "volume" else 1) / count
        figures = [
            f"{name} {scale * row[name]:.4f} +- {scale * row[f'{name}_stderr']:.4f}"
            for name in ("bias", "fitted_bias", "offset", "exact_mean")
        ]
        print(f"  {row['quantity']}, {1000 * row['step_size_ps']:g} fs: {'; '.join(figures)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
