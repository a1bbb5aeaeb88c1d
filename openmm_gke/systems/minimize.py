"""Bringing a structure from a file to where a simulation can start."""

import math

import openmm

from .._states import energy_of
from .model import Model


def relaxed(model: Model, minimize: bool = True, iterations: int = 300) -> Model:
    """Apply the constraints, place the virtual sites, and minimize the energy."""
    # OpenMM's minimizer crashes on some OpenCL implementations, so it always runs on the CPU. One
    # thread makes the result repeatable, which only large systems cannot afford.
    threads = {"Threads": "1"} if model.system.getNumParticles() < 2000 else {}
    context = openmm.Context(model.system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("CPU"), threads)
    context.setPositions(model.positions)
    context.computeVirtualSites()
    if not math.isfinite(energy_of(context)):
        raise ValueError(
            "the energy of the structure is not finite; move apart the atoms that lie on top of each other"
        )
    if minimize:
        openmm.LocalEnergyMinimizer.minimize(context, maxIterations=iterations)
    else:
        context.applyConstraints(1e-8)
    return Model(model.system, model.topology, context.getState(positions=True).getPositions(asNumpy=True))
