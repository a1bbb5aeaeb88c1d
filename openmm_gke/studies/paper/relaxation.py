"""Section 2 in numbers: sampling is slow at both low and high friction, as min(γ, 1/γ)."""

import itertools
import math
from typing import Any

import numpy as np

from ..._arguments import Array, integer
from ..._on_demand import Figure
from ...analysis import estimate
from ...integrators import Walkers
from ...kinetic import AdaptivelyRestrained, KineticEnergy, PowerLaw, Quadratic
from ...systems import reduced_temperature
from ..batches import Batch, Runner, run_batches
from ..results import StudyResult, columns
from .common import HEADINGS, fit_logarithm, pooled, sums

_ENERGIES: dict[str, KineticEnergy] = {
    "quadratic": Quadratic(),
    "restrained": AdaptivelyRestrained(1, 2),
    "light-tailed": PowerLaw(4),
}
_FRICTIONS = (0.0625, 0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
_FRAMES = 400
_REPLICAS = 6
_START = 4.0


def _schedule(friction: float) -> tuple[float, int]:
    """Return a step that rejects little, and the steps between frames for a run of many relaxation times."""
    step_size = min(0.05, 0.1 / friction)
    return step_size, math.ceil(25 * (friction + 1 / friction) / (_FRAMES * step_size))


def _decay_rate(times: Array, excess: Array) -> float:
    """Return the rate between the last moments at which half and a twentieth of the excess remain."""
    envelope = np.maximum.accumulate(excess[::-1])[::-1]
    late, early = np.interp([0.05, 0.5], envelope[::-1], times[::-1])
    return math.log(10) / float(late - early)


def relaxation_batch(kinetic: str, friction: float, platform: str, count: int, seed: int) -> dict[str, float]:
    energy, (step_size, interval) = _ENERGIES[kinetic], _schedule(friction)
    walkers = Walkers("x^2/2", reduced_temperature(), friction, step_size, energy, platform=platform)
    frames = walkers.run([_START], count, _FRAMES * interval, interval=interval, seed=seed)
    squares = frames.positions[..., 0] ** 2
    total = (squares / 2 + energy.value(frames.velocities[..., 0])).mean(axis=1)
    settled = total[_FRAMES // 2 :].mean()
    excess = (total - settled) / (_START**2 / 2 + float(energy.value(0)) - settled)
    return {
        "rate": _decay_rate(np.append(0, frames.times), np.append(1, excess)[: len(excess) + 1]),
        "variance": estimate(list(squares[_FRAMES // 3 :].T), step_size * interval).asymptotic_variance,
    }


def friction(
    *,
    realisations: int | None = None,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return the relaxation rate of the energy from q = 4, and the asymptotic variance of q², in V = q²/2.

    Parameters
    ----------
    realisations
        Independent paths for each point. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    total = (60_000 if full else 2400) if realisations is None else integer("realisations", realisations, 600)
    groups: dict[Any, Any] = {}
    for kinetic, gamma in itertools.product(_ENERGIES, _FRICTIONS):
        settings: dict[str, Any] = {"kinetic": kinetic, "friction": gamma, "platform": platform}
        replicas = max(_REPLICAS, math.ceil(total / 10_000))
        cost = 4e-7 * total / replicas * _FRAMES * _schedule(gamma)[1] + 0.5
        groups[kinetic, gamma] = [
            Batch(relaxation_batch, settings | {"count": total // replicas}, seed, k, cost) for k in range(replicas)
        ]
    rows = []
    for (kinetic, gamma), results in run_batches(runner, "friction", groups).items():
        row = {"kinetic": kinetic, "friction": gamma}
        for name in ("rate", "variance"):
            row[name], row[f"{name}_stderr"] = pooled([sums(np.array([result[name] for result in results]))])
        rows.append(row)
    table: list[tuple[str, ...]] = [HEADINGS]
    for kinetic in _ENERGIES:
        gammas, rates, errors = columns(rows, "friction", "rate", "rate_stderr", kinetic=kinetic)
        for regime, paper, part in (("low", "1", slice(2)), ("high", "-1", slice(-2, None))):
            fit = fit_logarithm(np.log(gammas[part]), rates[part], errors[part])
            table.append((f"exponent of the rate, {regime} friction, {kinetic}", paper, fit.order()))

    def draw(figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        for ax, name, label in ((left, "rate", "relaxation rate"), (right, "variance", "asymptotic variance of q²")):
            for kinetic in _ENERGIES:
                values = columns(rows, "friction", name, f"{name}_stderr", kinetic=kinetic)
                ax.errorbar(*values, marker="o", markersize=4, capsize=3, label=kinetic)
            ax.set(xscale="log", yscale="log", xlabel="friction γ", ylabel=label)
        gammas = np.geomspace(min(_FRICTIONS), max(_FRICTIONS), 141)
        left.plot(gammas, np.minimum(gammas, 1 / gammas), "k--", label="min(γ, 1/γ)")
        right.plot(gammas, 2 * (gammas + 1 / gammas), "k--", label="quadratic, exact: 2(γ + 1/γ)")
        left.legend()
        right.legend()

    return StudyResult("friction", "Relaxation and variance against friction", rows, table, draw)
