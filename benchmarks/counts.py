"""Force evaluations and host synchronisations per step. These counts carry over to a real GPU."""

import re

import numpy as np
import openmm

Kind = openmm.CustomIntegrator


def counted(integrator, n_particles, steps=200):
    """Run a copy of the program that counts what a GPU would wait for. Return three counts per step."""
    calls = []

    def harmonic(state):
        calls.append(1)
        x = state.getPositions(asNumpy=True)._value
        return float(np.sum(x**2) / 2), -x

    system = openmm.System()
    for _ in range(n_particles):
        system.addParticle(1)
    system.addForce(openmm.PythonForce(harmonic))
    twin = _instrumented(integrator)
    context = openmm.Context(system, twin, openmm.Platform.getPlatform("Reference"))
    context.setPositions(np.random.default_rng(0).normal(size=(n_particles, 3)))
    names = [twin.getGlobalVariableName(i) for i in range(twin.getNumGlobalVariables())]
    for _ in range(steps // 10):  # as Simulation.step calls it
        if "gke_driver" in names:
            twin.setGlobalVariableByName("gke_driver", 3)
            twin.setGlobalVariableByName("gke_stale", 1)
        twin.step(10)
    return len(calls) / steps, *(twin.getGlobalVariableByName(name) / steps for name in ("downloads", "uploads"))


def _instrumented(integrator):
    twin = Kind(integrator.getStepSize())
    names = [integrator.getGlobalVariableName(i) for i in range(integrator.getNumGlobalVariables())]
    for name in names:
        twin.addGlobalVariable(name, integrator.getGlobalVariableByName(name))
    for name in ("downloads", "uploads", "changed", "known"):
        twin.addGlobalVariable(name, 0)
    for i in range(integrator.getNumPerDofVariables()):
        twin.addPerDofVariable(integrator.getPerDofVariableName(i), 0)
    for i in range(integrator.getNumComputations()):
        kind, target, text = integrator.getComputationStep(i)
        words = set(re.findall(r"\w+", text))
        if "energy" in words:
            twin.addComputeGlobal("downloads", "downloads + 1 - known")
            twin.addComputeGlobal("known", "1")
        if kind in (Kind.ComputePerDof, Kind.ComputeSum) and words & set(names):
            twin.addComputeGlobal("uploads", "uploads + changed")
            twin.addComputeGlobal("changed", "0")
        add, arguments = {
            Kind.ComputeGlobal: (twin.addComputeGlobal, (target, text)),
            Kind.ComputePerDof: (twin.addComputePerDof, (target, text)),
            Kind.ComputeSum: (twin.addComputeSum, (target, text)),
            Kind.ConstrainPositions: (twin.addConstrainPositions, ()),
            Kind.ConstrainVelocities: (twin.addConstrainVelocities, ()),
            Kind.UpdateContextState: (twin.addUpdateContextState, ()),
            Kind.IfBlockStart: (twin.beginIfBlock, (text,)),
            Kind.WhileBlockStart: (twin.beginWhileBlock, (text,)),
            Kind.BlockEnd: (twin.endBlock, ()),
        }[kind]
        add(*arguments)
        if kind == Kind.ComputeSum:
            twin.addComputeGlobal("downloads", "downloads + 1")
        if kind in (Kind.ComputeGlobal, Kind.ComputeSum):
            twin.addComputeGlobal("changed", "1")
        if target == "x" or kind == Kind.ConstrainPositions:
            twin.addComputeGlobal("known", "0")
    return twin
