"""The bias of LangevinMiddleIntegrator on rigid SPC/E water, from 1 to 5 fs: python benchmarks/water_bias.py [HOURS]

It keeps its runs in build/water-bias, and the same command resumes them. The figure goes there too.
"""

import sys

import openmm
from common import BUILD, simulation_of, water
from molecules import kept
from openmm import unit

import openmm_gke as gke

HOURS = 2.5  # on two cores
STEPS = [1, 2, 3, 4, 5] * unit.femtoseconds
FOLDER = BUILD / "water-bias"


def main(hours=HOURS):
    FOLDER.mkdir(parents=True, exist_ok=True)
    model = kept(FOLDER / "start.pickle", lambda: water(model="spce"))
    model.system.addForce(openmm.MonteCarloBarostat(1, 300))
    simulation = simulation_of(model, openmm.LangevinMiddleIntegrator(300, 1, 0.004))
    result = gke.measure_bias(simulation, STEPS, budget=3600 * float(hours), directory=FOLDER, replicas=2, seed=1)
    print(result)
    result.save(FOLDER)
    count = model.topology.getNumResidues()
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
