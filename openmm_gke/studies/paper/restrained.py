"""Section 4.1: adaptively restrained energies on the WCA fluid."""

import itertools
import warnings
from typing import Any

import numpy as np

from ..._arguments import integer
from ..._on_demand import Figure
from ..._tables import with_error
from ...kinetic import AdaptivelyRestrained, KineticEnergy, Quadratic
from ...runs.setup import Setup, warmed_up
from ...systems import reduced_temperature, wca_fluid
from ..batches import Batch, Runner, run_batches
from ..results import StudyResult, columns
from ..tuning import step_for_rejection
from .common import HEADINGS, RESTRAINED_ENERGIES, SECONDS_PER_WCA_STEP, fit_logarithm, pooled, ratio, sums

_STEP_SIZES = (0.002, 0.004, 0.008, 0.016)
_PARTS = {"hamiltonian": 3.0, "momentum": 1.5}
_BLOCK = 500
_TARGETS = (0.001, 0.5)
_SHAPES = [(2.0, delta) for delta in (0.0, 0.25, 0.5, 0.75, 0.9)] + [(4.0, delta) for delta in (0.0, 0.25, 0.5)]


def kinetic_energies(
    *, full: bool = False, seed: int = 1, platform: str = "CPU", runner: Runner | None = None
) -> StudyResult:
    """Return a figure of the restrained energies and their gradients. It runs nothing, and ignores the arguments.

    Parameters
    ----------
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    z = np.linspace(0, 2.5, 251)
    points = np.outer(z, [1, 0, 0])
    rows = []
    for name, energy in RESTRAINED_ENERGIES.items():
        values = energy.value(points if name == "original" else z)
        slopes = energy.gradient(points)[:, 0]
        rows += [
            {"kinetic": name, "z": a, "u": b, "gradient": c} for a, b, c in zip(z.round(2), values, slopes, strict=True)
        ]
    table: list[tuple[str, ...]] = [HEADINGS]
    for name in list(RESTRAINED_ENERGIES)[1:]:
        steepest = columns(rows, "gradient", kinetic=name)[0][z <= 2].max()
        table.append(
            (f"largest gradient up to z = 2, {name}", "larger" if name == "original" else "smaller", f"{steepest:.2f}")
        )

    def draw(figure: Figure) -> None:
        for ax, column, label in zip(figure.subplots(1, 2), ("u", "gradient"), ("u", "du/dz"), strict=True):
            for name in RESTRAINED_ENERGIES:
                ax.plot(*columns(rows, "z", column, kinetic=name), "--" if name == "quadratic" else "-", label=name)
            ax.set(xlabel="z", ylabel=label)
        ax.legend()

    return StudyResult("kinetic-energies", "Restrained kinetic energies", rows, table, draw)


def _fluid(platform: str) -> Setup:
    return Setup.of(wca_fluid(), reduced_temperature(), 1.0, platform)


def rejection_batch(kinetic: str, step_size: float, blocks: int, platform: str, seed: int) -> dict[str, list[float]]:
    rng, setup, energy = np.random.default_rng(seed), _fluid(platform), RESTRAINED_ENERGIES[kinetic]
    integrator = setup.ghmc(energy, 0.016, splitting="HF", momentumUpdate="hmc")
    context = setup.start(integrator, rng)
    integrator.step(1000)
    values = []
    for _ in range(blocks):
        # A stretch of large steps makes the blocks independent.
        integrator.setStepSize(0.016)
        integrator.step(_BLOCK // 4)
        integrator.setStepSize(step_size)
        integrator.resetStatistics()
        integrator.step(_BLOCK)
        statistics = integrator.getStatistics()
        values.append(
            (1 - statistics.hamiltonian_acceptance, 1 - statistics.momentum_acceptance, statistics.frozen_fraction)
        )
    del context
    return {name: sums(column) for name, column in zip((*_PARTS, "frozen"), np.array(values).T, strict=True)}


def rejection_rates(
    *, steps: int | None = None, full: bool = False, seed: int = 1, platform: str = "CPU", runner: Runner | None = None
) -> StudyResult:
    """Return both rejection rates of 64 WCA particles against the step, with `steps` steps for each point.

    Parameters
    ----------
    steps
        Their number. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    blocks = ((400_000 if full else 16_000) if steps is None else integer("steps", steps, 2 * _BLOCK)) // _BLOCK
    lengths = [min(32, blocks - start) for start in range(0, blocks, 32)]
    groups: dict[Any, Any] = {}
    for kinetic, dt in itertools.product(RESTRAINED_ENERGIES, _STEP_SIZES):
        cost = SECONDS_PER_WCA_STEP * _BLOCK * (8 if kinetic == "original" else 1.5)
        settings: dict[str, Any] = {"kinetic": kinetic, "step_size": dt, "platform": platform}
        groups[kinetic, dt] = [
            Batch(rejection_batch, settings | {"blocks": n}, seed, k, n * cost) for k, n in enumerate(lengths)
        ]
    rows = []
    for (kinetic, dt), results in run_batches(runner, "rejection-rates", groups).items():
        row = {"kinetic": kinetic, "step_size": dt}
        for name in (*_PARTS, "frozen"):
            row[name], row[f"{name}_stderr"] = pooled([result[name] for result in results])
        rows.append(row)
    table: list[tuple[str, ...]] = [HEADINGS]
    for part, kinetic in itertools.product(_PARTS, RESTRAINED_ENERGIES):
        sizes, rates, errors = columns(rows, "step_size", part, f"{part}_stderr", kinetic=kinetic)
        table.append(
            (
                f"order, {part}, {kinetic}",
                f"{_PARTS[part]:g}",
                fit_logarithm(np.log(sizes[:3]), rates[:3], errors[:3]).order(),
            )
        )
        scaled, bars = (values[:2] / sizes[:2] ** _PARTS[part] for values in (rates, errors))
        paper = "largest" if kinetic == "original" else ""
        table.append((f"prefactor, {part}, {kinetic}", paper, with_error(scaled.mean(), np.hypot(*bars) / 2)))
    for kinetic in list(RESTRAINED_ENERGIES)[1:]:
        fractions, errors = columns(rows, "frozen", "frozen_stderr", kinetic=kinetic)
        measured = with_error(100 * fractions.mean(), 100 * np.linalg.norm(errors) / len(errors))
        table.append((f"frozen particles (%), {kinetic}", "about 30", measured))

    def draw(figure: Figure) -> None:
        for ax, (part, order) in zip(figure.subplots(1, 2), _PARTS.items(), strict=True):
            for kinetic in RESTRAINED_ENERGIES:
                values = columns(rows, "step_size", part, f"{part}_stderr", kinetic=kinetic)
                ax.errorbar(*values, marker="o", markersize=4, capsize=3, label=kinetic)
            guide = 0.5 * rows[0][part] * (np.array(_STEP_SIZES) / _STEP_SIZES[0]) ** order
            ax.loglog(_STEP_SIZES, guide, "k--", label=f"order {order:g}")
            ax.set(xlabel="Δt", ylabel=f"rejection rate, {part} part")
            ax.set_xticks(_STEP_SIZES, map(str, _STEP_SIZES))
            ax.set_xticks([], minor=True)
            ax.legend()

    notes = ("Orders are fitted to the three smallest steps, and prefactors to the two smallest at the paper's order.",)
    return StudyResult("rejection-rates", "Rejection rates in the WCA fluid", rows, table, draw, notes)


def admissible_batch(shape: list[float], rejection: float, precision: float, platform: str, seed: int) -> list[float]:
    energy: KineticEnergy = AdaptivelyRestrained(shape[0] * shape[1], shape[0], "quintic") if shape else Quadratic()
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore"):
        step_size, error = step_for_rejection(
            warmed_up(_fluid(platform), energy, rng), rejection, rng, precision=precision
        )
    return [step_size, step_size * error]


def admissible_steps(
    *,
    precision: float | None = None,
    full: bool = False,
    seed: int = 1,
    platform: str = "CPU",
    runner: Runner | None = None,
) -> StudyResult:
    """Return the step with a given Hamiltonian rejection rate for the quintic energy, relative to the quadratic one.

    Parameters
    ----------
    precision
        The relative standard error at which the search for a step ends. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    precision = (0.004 if full else 0.015) if precision is None else precision
    groups: dict[Any, Any] = {}
    for rejection, shape in itertools.product(_TARGETS, [(), *_SHAPES]):
        own = precision if shape else precision / 2  # every ratio shares the quadratic step's error
        settings = {"shape": list(shape), "rejection": rejection, "precision": own, "platform": platform}
        groups[rejection, shape] = [
            Batch(admissible_batch, settings, seed, seconds=3 + 5 * SECONDS_PER_WCA_STEP / own**2)
        ]
    steps = {key: tuple(result) for key, (result,) in run_batches(runner, "admissible-steps", groups).items()}
    rows = []
    for rejection, shape in itertools.product(_TARGETS, _SHAPES):
        relative, stderr = ratio(steps[rejection, shape], steps[rejection, ()])
        rows.append(
            {
                "rejection": rejection,
                "v_max": shape[0],
                "delta": shape[1],
                "step_size": steps[rejection, shape][0],
                "relative_step": relative,
                "stderr": stderr,
            }
        )
    table: list[tuple[str, ...]] = [HEADINGS]
    table += [(f"quadratic step, rejection {r}", "", with_error(*steps[r, ()])) for r in _TARGETS]
    for row in rows:
        if (paper := {(4.0, 0.0): "above 1", (2.0, 0.9): "below 1"}.get((row["v_max"], row["delta"]))) is not None:
            label = f"relative step, v_max {row['v_max']:g}, delta {row['delta']:g}, rejection {row['rejection']}"
            table.append((label, paper, with_error(row["relative_step"], row["stderr"])))

    def draw(figure: Figure) -> None:
        for ax, rejection in zip(
            figure.subplots(1, len(_TARGETS), sharey=True, squeeze=False)[0], _TARGETS, strict=True
        ):
            for v_max in (2.0, 4.0):
                values = columns(rows, "delta", "relative_step", "stderr", rejection=rejection, v_max=v_max)
                ax.errorbar(*values, marker="o", markersize=4, capsize=3, label=f"v_max = {v_max:g}")
            ax.axhline(1, color="k", linestyle="--")
            ax.set(xlabel="δ = v_min/v_max", ylabel="step / quadratic step", title=f"rejection rate {rejection}")
        ax.legend()

    return StudyResult("admissible-steps", "Admissible steps in the WCA fluid", rows, table, draw)
