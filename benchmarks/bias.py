"""The figure of what exactness buys: python benchmarks/bias.py docs/figures/bias.png"""

import sys

import numpy as np
import openmm
from matplotlib.figure import Figure
from scipy import integrate

import openmm_gke as gke
from openmm_gke import analysis, systems

TEMPERATURE = systems.reduced_temperature()


def potential(x):
    return (x**2 - 1) ** 2


def mean_potential(make_integrator, copies, frames, interval):
    """Return the estimate of ⟨V⟩ in the 1D double well, or None if the run blew up."""
    system, force = openmm.System(), openmm.CustomExternalForce("(x^2 - 1)^2")
    for _ in range(copies):
        force.addParticle(system.addParticle(1), [])
    system.addForce(force)
    integrator = make_integrator(system)
    integrator.setRandomNumberSeed(1)
    context = openmm.Context(system, integrator, openmm.Platform.getPlatform("Reference"))
    context.setPositions(np.tile([1.0, 0, 0], (copies, 1)))
    integrator.step(100 * interval)
    values = []
    for _ in range(frames):
        integrator.step(interval)
        values.append(context.getState(energy=True).getPotentialEnergy()._value / copies)
    return analysis.estimate(values) if np.isfinite(values).all() else None


if __name__ == "__main__":
    weights = [integrate.quad(lambda x, n=n: potential(x) ** n * np.exp(-potential(x)), -5, 5)[0] for n in (1, 0)]
    exact = weights[0] / weights[1]
    figure = Figure(figsize=(6, 3.8), dpi=150, layout="constrained")
    ax, steps = figure.subplots(), np.arange(0.05, 0.51, 0.05)
    # GHMC has one test for the whole System, so it runs one copy for longer.
    samplers = {
        "LangevinMiddleIntegrator": (lambda s, dt: openmm.LangevinMiddleIntegrator(TEMPERATURE, 1, dt), 100, 10_000),
        "GHMCIntegrator": (lambda s, dt: gke.GHMCIntegrator(TEMPERATURE, 1, dt, s), 1, 200_000),
    }
    for name, (make, copies, frames) in samplers.items():
        results = {
            dt: mean_potential(lambda s, dt=dt, make=make: make(s, dt), copies, frames, round(1.5 / dt)) for dt in steps
        }
        points = np.array([(dt, 100 * (r.mean / exact - 1), 100 * r.stderr / exact) for dt, r in results.items() if r])
        ax.errorbar(*points.T, marker="o", capsize=3, label=name)
        print(name, points.round(2).tolist())
        if len(points) < len(steps):
            ax.axvspan(points[-1, 0] + 0.025, steps[-1] + 0.025, color="0.92", label=f"{name} blows up")
    ax.axhline(0, color="k", linewidth=0.8)
    ax.set(xlabel="step size", ylabel="bias of the mean potential energy (%)", xlim=(0, steps[-1] + 0.025))
    ax.legend(loc="upper right", fontsize=9)
    figure.savefig(sys.argv[1])
