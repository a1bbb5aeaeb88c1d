"""Plots that check a run: its momentum law, and free energies."""

import numpy as np
import openmm
from numpy.typing import ArrayLike

from .._arguments import Amount, Array, integer, thermal_energy, without_units
from .._on_demand import Axes
from ..integrators.link.velocities import reduced_momenta
from ..kinetic import KineticEnergy
from ..kinetic.base import checked_energy
from ..kinetic.shape import Shape
from ..molecules.geometry import wrapped
from ..programs.particles import Particles, assign_energy
from .efficiency import checked_weights, estimate, weighted

_DRAWS_FOR_THE_RANGE = 50_000
_GRID_POINTS = {1: 601, 2: 301, 3: 121}  # along each axis, by the dimension of a shape
_HIGHEST_FREE_ENERGY = 8  # kT


def axes_or_current(ax: Axes | None) -> Axes:
    """Return `ax`, or else Matplotlib's current axes."""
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
    """Plot the sampled law of one component of z against exp(−U/kT), for each shape in use, and the Gaussian.

    Parameters
    ----------
    velocities
        OpenMM's, in nm/ps, with the shape (frames, particles, 3). Constrained atoms are left out.
    system, kinetic_energy, temperature
        Those of the run. The temperature is in kelvin.
    ax
        Matplotlib's axes to draw on. The default is the current ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    kT, particles = thermal_energy(temperature), Particles.of(system)
    layout = assign_energy(checked_energy("kinetic_energy", kinetic_energy), particles)
    frames = np.array(without_units(velocities), dtype=float, ndmin=3)
    if frames.shape[1:] != layout.shape_indices.shape:
        raise ValueError(f"velocities must have the shape (frames, {len(layout.shape_indices)}, 3), got {frames.shape}")
    z = reduced_momenta(frames, particles.masses, layout, kT)
    free = particles.free[:, None]
    if layout.modes:
        groups = [(layout.modes.shape, np.array([layout.modes.project(frame) for frame in z]))]
    else:
        groups = [(shape, z[:, free & (layout.shape_indices == index)]) for index, shape in enumerate(layout.shapes)]
    ax = axes_or_current(ax)
    reaches: dict[float, float] = {}
    for shape, sampled in groups:
        if not sampled.size:
            continue
        draws = shape.sample(_DRAWS_FOR_THE_RANGE, shape.beta(kT), np.random.default_rng(0))
        edges = np.linspace(-1, 1, 62) * np.quantile(np.abs(draws), 0.9995)
        centres, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
        (line,) = ax.plot(*_law_of_a_component(shape, shape.beta(kT), edges[-1]), label="exact, exp(−U/kT)")
        density = np.histogram(sampled, edges)[0] / (sampled.size * width)
        ax.plot(centres, density, "o", markersize=3, color=line.get_color(), label="sampled")
        reaches[shape.beta(kT)] = max(edges[-1], reaches.get(shape.beta(kT), 0))
    for beta, reach in reaches.items():
        grid = np.linspace(-reach, reach, 200)
        gaussian = np.sqrt(beta / (2 * np.pi)) * np.exp(-beta * grid**2 / 2)
        ax.plot(grid, gaussian, "--", color="0.5", linewidth=1, label="Gaussian")
    scale = "kT" if set(reaches) <= {1} else "ε"
    ax.set(xlabel=f"momentum along one axis, z = p/√(m·{scale})", ylabel="probability density")
    if reaches:
        ax.set_ylim(top=1.3 * ax.get_ylim()[1])  # room for the legend
        ax.legend(loc="upper right", fontsize="small")
    else:
        ax.text(0.5, 0.5, "every atom is constrained", ha="center", transform=ax.transAxes)
    return ax


def _law_of_a_component(shape: Shape, beta: float, reach: float) -> tuple[Array, Array]:
    """Return a grid up to ±`reach`, and the density there. For a joint shape it is the mean over its components."""
    grid, axes = np.linspace(-reach, reach, _GRID_POINTS[shape.dimension]), set(range(shape.dimension))
    density = np.exp(shape.log_density(np.stack(np.meshgrid(*[grid] * len(axes)), axis=-1), beta))
    marginals = [density.sum(axis=tuple(axes - {axis})) for axis in axes]
    return grid, np.mean(marginals, axis=0) * (grid[1] - grid[0]) ** (len(axes) - 1)


def plot_ramachandran(phi: ArrayLike, psi: ArrayLike, ax: Axes | None = None, *, bins: int = 48) -> Axes:
    """Plot the free energy of the backbone angles in kT, against both in degrees. What was never sampled stays white.

    Parameters
    ----------
    phi, psi
        In radians, as mdtraj gives them, and of one shape. Several residues are pooled.
    ax
        Matplotlib's axes to draw on. The default is the current ones.
    bins
        The number of bins along each angle.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    angles = [np.asarray(without_units(values), dtype=float) for values in (phi, psi)]
    if angles[0].shape != angles[1].shape or not angles[0].size:
        raise ValueError(
            f"phi and psi must have one shape, and not be empty; got {angles[0].shape} and {angles[1].shape}"
        )
    if not np.abs(angles).max() <= 2 * np.pi:
        raise ValueError("phi and psi must be finite, and in radians")
    edges = np.linspace(-180, 180, integer("bins", bins) + 1)
    x, y = ((np.degrees(values).ravel() + 180) % 360 - 180 for values in angles)
    counts = np.histogram2d(x, y, edges)[0]
    ax, free_energy = axes_or_current(ax), np.ma.masked_where(counts == 0, np.log(counts.max() / np.maximum(counts, 1)))
    top = float(np.clip(free_energy.max(), 1, _HIGHEST_FREE_ENERGY))
    mesh = ax.pcolormesh(edges, edges, free_energy.T, cmap="viridis", vmin=0, vmax=top)
    ax.figure.colorbar(mesh, ax=ax, label="free energy (kT)")
    ticks = range(-180, 181, 90)
    ax.set(xlabel="φ (degrees)", ylabel="ψ (degrees)", xticks=ticks, yticks=ticks, aspect="equal")
    return ax


def free_energy_profile(
    series: ArrayLike, bins: int = 40, *, weights: ArrayLike | None = None, circular: bool = False
) -> tuple[Array, Array, Array]:
    """Compute the free-energy profile of an observable.

    Parameters
    ----------
    series
        Numbers or Quantities: one series, or replicas of equal length in rows.
    bins
        The number of bins. Those that were never visited are left out.
    weights
        One for each value, if the run was biased.
    circular
        Take the series as angles in radians, in periodic bins that cover the circle from −π to π.

    Returns
    -------
    tuple of numpy.ndarray
        The centres of the bins, −ln of their probability (in kT, 0 at the lowest), and its standard error.
    """
    profile = profile_of(series, bins, weights, circular)
    centres, free_energy, error = profile[:, np.isfinite(profile[1])]
    return centres, free_energy, error


def profile_of(series: ArrayLike, bins: int, weights: ArrayLike | None, circular: bool) -> Array:
    """Return rows of centres, free energies and errors, with NaN for a bin that was never visited."""
    values, bins = np.array(without_units(series), dtype=float, ndmin=2), integer("bins", bins)
    weights, values = checked_weights(weights, values.shape), wrapped(values) if circular else values
    if not np.isfinite(values).all():
        raise ValueError("series must hold finite numbers")
    edges = np.histogram_bin_edges(values, bins, (-np.pi, np.pi) if circular else None)
    index = np.clip(np.digitize(values, edges) - 1, 0, bins - 1)
    probability, error = np.full((2, bins), np.nan)
    for number in np.unique(index if weights is None else index[weights > 0]):
        share = estimate(weighted(index == number, weights))
        probability[number], error[number] = share.mean, share.stderr
    return np.array([(edges[:-1] + edges[1:]) / 2, np.log(np.nanmax(probability) / probability), error / probability])


def plot_free_energy(
    series: ArrayLike,
    ax: Axes | None = None,
    *,
    bins: int = 40,
    label: str | None = None,
    weights: ArrayLike | None = None,
    circular: bool = False,
) -> Axes:
    """Plot the free-energy profile of an observable in kT, with error bars. The line breaks where nothing was sampled.

    Parameters
    ----------
    series
        Numbers or Quantities: one series, or replicas of equal length in rows.
    ax
        Matplotlib's axes to draw on. The default is the current ones.
    bins
        The number of bins.
    label
        For the legend.
    weights, circular
        As for `free_energy_profile`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = axes_or_current(ax)
    centres, free_energy, error = profile_of(series, bins, weights, circular)
    ax.errorbar(centres, free_energy, error, marker=".", label=label)
    ax.set_ylabel("free energy (kT)")
    return ax
