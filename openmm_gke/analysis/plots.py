"""Plots that check a run: its momentum law, and free-energy profiles."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Amount, Array, integer, thermal_energy, without_units
from ..integrators.velocities import reduced_momenta
from ..kinetic import KineticEnergy
from ..kinetic.base import checked_energy
from ..programs.particles import Particles, assign_energy
from .efficiency import estimate

if TYPE_CHECKING:
    import openmm
    from matplotlib.axes import Axes

_EXACT_DRAWS = 400_000


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def plot_momentum_law(
    velocities: ArrayLike,
    system: openmm.System,
    kinetic_energy: KineticEnergy,
    temperature: Amount,
    ax: Axes | None = None,
) -> Axes:
    """Plot the sampled law of one component of z against exp(−U/kT), for each shape in use.

    `velocities` are OpenMM's, in nm/ps, with the shape (frames, particles, 3). Constrained atoms are left out.
    """
    kT, particles = thermal_energy(temperature), Particles.of(system)
    layout = assign_energy(checked_energy("kinetic_energy", kinetic_energy), particles)
    frames = np.array(without_units(velocities), dtype=float, ndmin=3)
    if frames.shape[1:] != layout.codes.shape:
        raise ValueError(f"velocities must have the shape (frames, {len(layout.codes)}, 3), got {frames.shape}")
    z = reduced_momenta(frames, particles.masses, layout, kT)
    free = ((particles.masses > 0) & ~particles.constrained)[:, None]
    if layout.modes:
        groups = [(layout.modes.shape, np.array([layout.modes.project(frame) for frame in z]))]
    else:
        groups = [(shape, z[:, free & (layout.codes == code)]) for code, shape in enumerate(layout.shapes)]
    ax = _axes(ax)
    for shape, sampled in groups:
        if not sampled.size:
            continue
        # The marginal of a joint shape has no formula, so every exact curve comes from the exact sampler.
        exact = shape.sample(_EXACT_DRAWS, shape.beta(kT), np.random.default_rng(0)).ravel()
        edges = np.linspace(-1, 1, 62) * np.quantile(np.abs(exact), 0.9995)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        (line,) = ax.plot(centres, np.histogram(exact, edges)[0] / (exact.size * width), label="exp(−U/kT)")
        density = np.histogram(sampled, edges)[0] / (sampled.size * width)
        ax.plot(centres, density, "o", markersize=3, color=line.get_color(), label="sampled")
    ax.set(xlabel="z, one component", ylabel="probability density")
    if ax.lines:
        ax.legend()
    return ax


def free_energy_profile(series: ArrayLike, bins: int = 40) -> tuple[Array, Array, Array]:
    """Return the centres of the visited bins, −ln of their probability (in kT, 0 at the lowest), and its error."""
    values, bins = np.array(without_units(series), dtype=float, ndmin=2), integer("bins", bins)
    edges = np.histogram_bin_edges(values, bins)
    index = np.clip(np.digitize(values, edges) - 1, 0, bins - 1)
    visited = np.unique(index)
    weights = [estimate(index == number) for number in visited]
    probability, error = np.array([(weight.mean, weight.stderr) for weight in weights]).T
    return ((edges[visited] + edges[visited + 1]) / 2, np.log(probability.max() / probability), error / probability)


def plot_free_energy(series: ArrayLike, ax: Axes | None = None, *, bins: int = 40, label: str | None = None) -> Axes:
    """Plot the free-energy profile of a time series, or of replicas in rows, with error bars."""
    ax = _axes(ax)
    centres, free_energy, error = free_energy_profile(series, bins)
    ax.errorbar(centres, free_energy, error, marker=".", label=label)
    ax.set_ylabel("free energy (kT)")
    return ax
