"""The figure of what exactness buys: python benchmarks/bias.py docs/figures/bias.png"""

import sys

import loky
import numpy as np
import openmm
from matplotlib.figure import Figure
from scipy import integrate

import openmm_gke as gke
from openmm_gke import analysis, systems

TEMPERATURE = systems.reduced_temperature()
STEPS = np.arange(0.05, 0.51, 0.05)
BIASED, EXACT = "LangevinMiddleIntegrator", "GHMCIntegrator"
# Copies of the particle, and frames. GHMC has one test for the whole System, so it runs fewer for longer.
SIZES = {BIASED: (100, 10_000), EXACT: (5, 200_000)}


def potential(x):
    return (x**2 - 1) ** 2


def mean_potential(name, step, seed):
    """Return the estimate of ⟨V⟩ in the 1D double well, or None if the run blew up."""
    (copies, frames), interval = SIZES[name], round(1.5 / step)
    system, force = openmm.System(), openmm.CustomExternalForce("(x^2 - 1)^2")
    for _ in range(copies):
        force.addParticle(system.addParticle(1), [])
    system.addForce(force)
    bath = (TEMPERATURE, 1, step)
    integrator = gke.GHMCIntegrator(*bath, system) if name == EXACT else openmm.LangevinMiddleIntegrator(*bath)
    integrator.setRandomNumberSeed(seed)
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
    ax = figure.subplots()
    with loky.ProcessPoolExecutor(2) as pool:
        jobs = {n: [pool.submit(mean_potential, n, dt, seed) for seed, dt in enumerate(STEPS, 1)] for n in SIZES}
    for name in SIZES:
        results = zip(STEPS, (job.result() for job in jobs[name]), strict=True)
        points = np.array([(dt, 100 * (r.mean / exact - 1), 100 * r.stderr / exact) for dt, r in results if r])
        ax.errorbar(*points.T, marker="o", capsize=3, label=name)
        print(name, points.round(2).tolist())
        if len(points) < len(STEPS):
            ax.axvspan(points[-1, 0] + 0.025, STEPS[-1] + 0.025, color="0.92")
            ax.text(0.98, 0.96, f"{name}\nblows up", ha="right", va="top", fontsize=9, transform=ax.transAxes)
    ax.axhline(0, color="k", linewidth=0.8)
    ax.set(xlabel="step size", ylabel="bias of the mean potential energy (%)", xlim=(0, STEPS[-1] + 0.025))
    figure.legend(loc="outside upper center", ncols=2, fontsize=9, frameon=False)
    figure.savefig(sys.argv[1])
