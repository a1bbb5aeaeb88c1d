"""Section 4.2.1: the weak order of the momentum update, and of the whole scheme."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..._arguments import Array
from ..._on_demand import Figure
from ..._tables import with_error
from ...integrators import Walkers
from ...kinetic import DoubleWell, KineticEnergy, Quadratic
from ...systems import reduced_temperature
from ...systems.wells import POTENTIAL_1D
from ..batches import Runner, run_batches, split
from ..results import StudyResult, columns
from .common import HEADINGS, fit_logarithm, pooled, sums

_BATCH_SIZE = 120_000
_SECONDS_PER_STEP = 2.5e-7
_ORDERS = {"hmc": 1.5, "mala": 1.0}
_ENERGIES: dict[str, KineticEnergy] = {"quadratic": Quadratic(), "U = V": DoubleWell()}


def variance_batch(step_size: float, platform: str, count: int, seed: int) -> dict[str, list[float]]:
    """Return the error of p(1)² for each update. The exact update under the same noise cancels most of the scatter."""

    def squares(method: str) -> Array:
        walkers = Walkers(
            "0", reduced_temperature(), 1, step_size, splitting="FH", momentum_update=method, platform=platform
        )
        return walkers.run([0], count, round(1 / step_size), seed=seed).velocities ** 2

    exact = squares("ou")
    return {method: sums((squares(method) - exact) / (1 - math.exp(-2))) for method in _ORDERS}


def momentum_order(
    *,
    realisations: int | None = None,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return the relative error of E[p(1)²] from p = 0 against the step, for the HMC-like update and for MALA.

    Parameters
    ----------
    realisations
        Independent paths for each point. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    step_sizes = (0.02, 0.01, 0.005) if full else (0.2, 0.1, 0.05, 0.02)
    total = (10**8 if full else 1_200_000) if realisations is None else realisations
    groups: dict = {
        dt: split(
            variance_batch,
            {"step_size": dt, "platform": platform},
            seed,
            total,
            _BATCH_SIZE,
            3 * _SECONDS_PER_STEP / dt,
        )
        for dt in step_sizes
    }
    results = run_batches(runner, "momentum-order", groups)
    rows = []
    for method, dt in itertools.product(_ORDERS, step_sizes):
        error, stderr = pooled([result[method] for result in results[dt]])
        rows.append({"update": method, "step_size": dt, "relative_error": error, "stderr": stderr})
    data = {method: columns(rows, "step_size", "relative_error", "stderr", update=method) for method in _ORDERS}
    table: list[tuple[str, ...]] = [HEADINGS]
    for method, (sizes, errors, bars) in data.items():
        table.append((f"order, {method}", f"{_ORDERS[method]:g}", fit_logarithm(np.log(sizes), errors, bars).order()))

    def draw(figure: Figure) -> None:
        figure.set_figwidth(5)
        ax = figure.subplots()
        for method, (dt, errors, bars) in data.items():
            points = ax.errorbar(dt, np.abs(errors), bars, fmt="o", markersize=4, capsize=3, label=method)
            guide = abs(errors[-2]) * (dt / dt[-2]) ** _ORDERS[method]
            ax.loglog(dt, guide, "--", color=points[0].get_color(), label=f"order {_ORDERS[method]:g}")
        ax.set(xlabel="Δt", ylabel="relative error of E[p(1)²]")
        ax.set_xticks(step_sizes, map(str, step_sizes))
        ax.set_xticks([], minor=True)
        ax.legend()

    notes = (
        f"Fitted from step {min(step_sizes)} to {max(step_sizes)}; the paper's orders are the limit of small steps.",
    )
    return StudyResult("momentum-order", "Weak order of the momentum update", rows, table, draw, notes)


def escape_batch(kinetic: str, update: str, step_size: float, platform: str, count: int, seed: int) -> list[float]:
    energy = _ENERGIES[kinetic]
    walkers = Walkers(
        POTENTIAL_1D, reduced_temperature(), 1, step_size, energy, momentum_update=update, platform=platform
    )
    return sums(walkers.run([1], count, round(2 / step_size), seed=seed).positions < 0)


def _order_of_convergence(step_sizes: Array, values: Array, errors: Array) -> str:
    """Fit limit + C·Δt^order. Every order within two standard errors must lie in a narrow range."""
    orders = np.linspace(0.1, 4, 391)
    misfits = np.array([np.polyfit(step_sizes**order, values, 1, w=1 / errors, full=True)[1].sum() for order in orders])
    allowed = orders[misfits <= misfits.min() + 4]
    is_power_law = misfits.min() < len(values) + 6
    if not is_power_law or np.ptp(allowed) > 0.8 or allowed[0] == orders[0] or allowed[-1] == orders[-1]:
        return "unresolved"
    return with_error(orders[misfits.argmin()], max(np.ptp(allowed) / 4, 0.01))


def weak_order(
    *,
    realisations: int | None = None,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return P(q < 0 at T = 2) in the 1D double well against the step, for GHMC and GMALA.

    Parameters
    ----------
    realisations
        Independent paths for each point. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    step_sizes: Sequence[float] = (0.05, 0.04, 0.025, 0.02, 0.01, 0.005) if full else (0.05, 0.04, 0.025, 0.02, 0.01)
    total = (10**8 if full else 360_000) if realisations is None else realisations
    groups: dict = {}
    for kinetic, update, dt in itertools.product(_ENERGIES, _ORDERS, step_sizes):
        settings = {"kinetic": kinetic, "update": update, "step_size": dt, "platform": platform}
        groups[kinetic, update, dt] = split(
            escape_batch, settings, seed, total, _BATCH_SIZE, 2 * _SECONDS_PER_STEP / dt
        )
    schemes = {"hmc": "GHMC", "mala": "GMALA"}
    rows = []
    for (kinetic, update, dt), results in run_batches(runner, "weak-order", groups).items():
        mean, stderr = pooled(results)
        rows.append(
            {"kinetic": kinetic, "scheme": schemes[update], "step_size": dt, "probability": mean, "stderr": stderr}
        )
    data = {
        (kinetic, scheme): columns(rows, "step_size", "probability", "stderr", kinetic=kinetic, scheme=scheme)
        for kinetic, scheme in itertools.product(_ENERGIES, schemes.values())
    }
    table: list[tuple[str, ...]] = [HEADINGS]
    for kinetic, paper in zip(_ENERGIES, ("0.12", "0.22"), strict=True):
        sizes, values, errors = data[kinetic, "GHMC"]
        table.append((f"P(q < 0), {kinetic}, step {sizes[-1]:g}", paper, with_error(values[-1], errors[-1])))
    for (kinetic, scheme), (sizes, values, errors) in data.items():
        order = _order_of_convergence(sizes, values, np.maximum(errors, 1 / total))
        table.append((f"order, {scheme}, {kinetic}", "1" if scheme == "GMALA" else "1.5 or more", order))

    def draw(figure: Figure) -> None:
        for ax, kinetic in zip(figure.subplots(1, 2), _ENERGIES, strict=True):
            for scheme in schemes.values():
                ax.errorbar(*data[kinetic, scheme], marker="o", markersize=4, capsize=3, label=scheme)
            ax.set(xlabel="Δt", ylabel="P(q < 0 at T = 2)", title=kinetic, xlim=(0, None))
            ax.legend()

    return StudyResult("weak-order", "Weak order in the 1D double well", rows, table, draw)
