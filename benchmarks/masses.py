"""The measurements behind prepare_system's masses: python benchmarks/masses.py (about 5 minutes)

The variance of the energy error adds over atoms and grows about as the fourth power of the step. So one run on a small
system gives the step at which a large one reaches a given variance.
"""

import loky
import numpy as np
import openmm
from common import simulation_of, villin_in_vacuum, water
from openmm import app

import openmm_gke as gke
from openmm_gke.programs.stages import TUNED
from openmm_gke.systems import masses

VARIANCE = 0.1  # kT² per 1,000 atoms, which is about the best for 9,000 atoms
TRAJECTORIES, LENGTH = 120, 40
# The masses of O and H in Da, and a step in fs that is near the result.
WATERS = [(16, 1, 3.3), (13, 2.5, 5), (8, 3, 5), (6, 6, 5.3)]
# The mass of hydrogen, whether bonded forces have a fast group, and such a step.
PROTEINS = [(1, False, 2.9), (3, False, 3), (1, True, 3.6), (2, True, 4.2), (3, True, 4.5), (4, True, 4.5)]


def best_step(model, femtoseconds):
    integrator = gke.ExactLangevinIntegrator(300, 20, femtoseconds / 1000, model.system)
    integrator.setInterval(LENGTH)
    for name, value in (("gke_trials", TUNED), ("gke_inner_step", femtoseconds / 1000)):
        integrator.setGlobalVariableByName(name, value)
    simulation, errors = simulation_of(model, integrator, Threads="1"), []
    for _ in range(TRAJECTORIES + 10):
        simulation.step(LENGTH)
        errors.append(integrator.getGlobalVariableByName("gke_error"))
    squares = np.square(errors[10:]) * 1000 / model.system.getNumParticles()
    step = femtoseconds * LENGTH / integrator.getSubsteps() * (VARIANCE / squares.mean()) ** 0.25
    return step, squares.std() / squares.mean() / np.sqrt(len(squares)) / 4


def diffusion(model, femtoseconds):
    """Return the growth of the mean squared displacement in nm²/ps, between 200 and 600 steps."""
    integrator = openmm.LangevinMiddleIntegrator(300, 1, femtoseconds / 1000)
    simulation, frames = simulation_of(model, integrator, Threads="1"), []
    for _ in range(60):
        simulation.step(100)
        frames.append(simulation.context.getState(positions=True).getPositions(asNumpy=True)._value[::3])
    frames = np.array(frames[3:]) - np.mean(frames[3:], axis=1, keepdims=True)
    near, far = (np.mean(np.sum((frames[lag:] - frames[:-lag]) ** 2, axis=-1)) for lag in (2, 6))
    return (far - near) / (0.4 * femtoseconds)


def of_water(oxygen, hydrogen, femtoseconds):
    model = water(1.9, nonbondedMethod=app.PME, nonbondedCutoff=0.9, ewaldErrorTolerance=1e-4)
    for atom in range(model.system.getNumParticles()):
        model.system.setParticleMass(atom, hydrogen if atom % 3 else oxygen)
    (step, error), rate = best_step(model, femtoseconds), diffusion(model, femtoseconds)
    return (
        f"water, O {oxygen}, H {hydrogen}: {step:.1f} +- {step * error:.1f} fs, {1e2 * rate * step:.0f}e-5 nm^2 a step"
    )


def of_protein(hydrogen, is_split, femtoseconds):
    model, masses.HYDROGEN_MASS = villin_in_vacuum(), hydrogen
    gke.prepare_system(model.system, hydrogens=hydrogen > 1, force_groups=is_split)
    step, error = best_step(model, femtoseconds)
    return f"villin, H up to {hydrogen}{', fast group' * is_split}: {step:.1f} +- {step * error:.1f} fs"


if __name__ == "__main__":
    print(f"The inner step at which the variance is {VARIANCE} for 1,000 atoms")
    with loky.ProcessPoolExecutor(2, env={"OPENMM_CPU_THREADS": "1"}) as pool:
        jobs = [pool.submit(of_protein, *case) for case in PROTEINS] + [pool.submit(of_water, *case) for case in WATERS]
        for job in jobs:
            print(job.result(), flush=True)
