"""Section 4.2.2: how the kinetic energy changes the time to cross the 2D double well."""

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from openmm import unit

from ..._arguments import Amount, integer, positive
from ..._formulas.functions import lower, numpy_function
from ..._formulas.parser import parse_formula
from ..._on_demand import Figure
from ..._tables import with_error
from ...analysis import count_crossings
from ...integrators import Walkers
from ...kinetic import Custom, KineticEnergy
from ...programs.walkers import COORDINATES
from ...systems import paper_kinetic_energy, reduced_temperature
from ...systems.wells import potential_2d
from ..batches import Batch, Runner, run_batches, split
from ..results import Row, StudyResult, columns
from .common import HEADINGS, SECONDS_PER_WALKER_STEP, fit_logarithm, pooled, sums

_START, _TARGET = [1.0, 0.0], "x <= -1 and abs(y) <= 0.5"
_TABLE_1 = {"U1": (297.2, 9.5), "U2": (259.2, 7.8), "U3": (307.0, 9.6), "U4": (101.7, 3.2), "U5": (203.4, 6.3)}
_BATCH_SIZE = 500


def _walkers(energy: KineticEnergy, beta: float, friction: float, step_size: float, platform: str) -> Walkers:
    temperature = reduced_temperature(beta)
    return Walkers(potential_2d(), temperature, friction, step_size, energy, splitting="HF", platform=platform)


def hitting_batch(kinetic: str, max_time: float, count: int, seed: int, **dynamics: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):  # the capped walkers are counted below
        walkers = _walkers(paper_kinetic_energy(kinetic), **dynamics)
        result = walkers.hitting_times(_START, _TARGET, count, max_time, seed=seed)
    return {"sums": sums(result.times), "capped": int(result.capped.sum())}


def _hitting_rows(
    label: str,
    cases: Sequence[tuple[str, float]],
    dynamics: dict[str, Any],
    realisations: int,
    max_time: float,
    seed: int,
    runner: Runner | None,
) -> list[Row]:
    realisations = integer("realisations", realisations, minimum=2)
    groups: dict[Any, Sequence[Batch]] = {}
    for name, beta in cases:
        settings = dynamics | {"kinetic": name, "beta": positive("beta", beta), "max_time": max_time}
        guess = min(math.exp(min(5.6 * beta, 50)), max_time)  # only for the estimate of the cost
        cost = guess / dynamics["step_size"] * SECONDS_PER_WALKER_STEP
        groups[name, beta] = split(hitting_batch, settings, seed, realisations, _BATCH_SIZE, cost)
    rows, shared = [], {"realisations": realisations, **{key: dynamics[key] for key in ("friction", "step_size")}}
    for (name, beta), results in run_batches(runner, label, groups).items():
        mean, stderr = pooled([result["sums"] for result in results])
        capped = sum(result["capped"] for result in results)
        rows.append({"kinetic": name, "mean": mean, "stderr": stderr, "capped": capped, "beta": beta} | shared)
    return rows


def _cap_notes(rows: list[Row]) -> tuple[str, ...]:
    return tuple(
        f"{row['kinetic']} at beta {row['beta']:g}: {row['capped']} walkers hit the time cap, "
        "so the mean is a lower bound."
        for row in rows
        if row["capped"]
    )


def hitting_times(
    *,
    beta: float = 1.0,
    friction: Amount = 1.0,
    step_size: Amount | None = None,
    realisations: int = 1000,
    max_time: Amount = 1e5,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return Table 1, the mean time from A to B for U1 to U5.

    Parameters
    ----------
    beta
        1/kT, in mol/kJ.
    friction
        In 1/ps.
    step_size
        In ps. The default is 0.01, or the paper's 0.001 with `full`.
    realisations
        Independent paths for each kinetic energy.
    max_time
        In ps. A path that has not arrived by then counts with this time.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    step_size = positive("step_size", (0.001 if full else 0.01) if step_size is None else step_size, unit.picosecond)
    friction = positive("friction", friction, unit.picosecond**-1)
    max_time = positive("max_time", max_time, unit.picosecond)
    dynamics = {"friction": friction, "step_size": step_size, "platform": platform}
    cases = [(name, beta) for name in _TABLE_1]
    rows = _hitting_rows("hitting-times", cases, dynamics, realisations, max_time, seed, runner)
    comparable = beta == 1 and friction == 1
    table: list[tuple[str, ...]] = [HEADINGS]
    for row in rows:
        paper = with_error(*_TABLE_1[row["kinetic"]]) if comparable else "(beta = friction = 1 only)"
        table.append((f"hitting time, {row['kinetic']}", paper, with_error(row["mean"], row["stderr"])))

    def draw(figure: Figure) -> None:
        figure.set_figwidth(5)
        ax, (names, means, errors) = figure.subplots(), columns(rows, "kinetic", "mean", "stderr")
        ax.bar(np.arange(5) - 0.2, means, 0.4, yerr=errors, capsize=3, label="measured")
        if comparable:
            published, bars = np.array(list(_TABLE_1.values())).T
            ax.bar(np.arange(5) + 0.2, published, 0.4, yerr=bars, capsize=3, color="0.7", label="paper")
        ax.set_xticks(range(5), names)
        ax.set(ylabel="mean hitting time", title=f"β = {beta:g}, γ = {friction:g}, Δt = {step_size:g}")
        ax.legend()

    notes = ("U5 is implemented as printed, which does not give the paper's value.", *_cap_notes(rows))
    return StudyResult("hitting-times", "Hitting times in the 2D double well", rows, table, draw, notes)


def arrhenius(
    *,
    betas: Sequence[float] = (0.5, 0.75, 1.0, 1.25, 1.5),
    realisations: int | None = None,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return the hitting time against β for U1 and U4, fitted with C·exp(βE).

    Parameters
    ----------
    betas
        The values of 1/kT, in mol/kJ.
    realisations
        Independent paths for each point. The default depends on `full`.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    dynamics = {"friction": 1.0, "step_size": 0.001 if full else 0.01, "platform": platform}
    realisations = (2000 if full else 150) if realisations is None else realisations
    cases = [(name, beta) for name in ("U1", "U4") for beta in betas]
    rows = _hitting_rows("arrhenius", cases, dynamics, realisations, 1e6, seed, runner)
    data = {name: columns(rows, "beta", "mean", "stderr", kinetic=name) for name in ("U1", "U4")}
    fits = {name: fit_logarithm(*values) for name, values in data.items()}
    table: list[tuple[str, ...]] = [HEADINGS]
    table += [(f"barrier E, {n}", "the same for both", with_error(f.slope, f.slope_error)) for n, f in fits.items()]
    table += [
        (f"prefactor C, {n}", "smaller for U4", with_error(f.prefactor, f.prefactor_error)) for n, f in fits.items()
    ]
    table.append(("range of beta", "3 to 10", f"{min(betas):g} to {max(betas):g}"))

    def draw(figure: Figure) -> None:
        figure.set_figwidth(5)
        ax = figure.subplots()
        for name, (beta, mean, stderr) in data.items():
            fit = fits[name]
            (line,) = ax.semilogy(beta, fit.prefactor * np.exp(fit.slope * beta), label=f"{name}: E = {fit.slope:.2f}")
            ax.errorbar(beta, mean, stderr, fmt="o", markersize=4, capsize=3, color=line.get_color())
        ax.set(xlabel="β", ylabel="mean hitting time")
        ax.legend()

    notes = ("At beta = 3 one crossing of this potential would take some 1e10 steps.", *_cap_notes(rows))
    return StudyResult("arrhenius", "Hitting time against inverse temperature", rows, table, draw, notes)


def crossings_batch(duration: float, step_size: float, platform: str, seed: int) -> dict[str, Any]:
    # U1 is written as a joint energy, like U4, so that both consume the same random numbers.
    energies = {"U1": Custom("zx^2/2 + zy^2/2 + zz^2/2"), "U4": paper_kinetic_energy("U4")}
    interval = round(0.1 / step_size)
    paths = {}
    for name, energy in energies.items():
        walkers = _walkers(energy, 1.0, 1.0, step_size, platform)
        frames = walkers.run(_START, 1, interval * math.ceil(duration / 0.1), interval=interval, seed=seed)
        paths[name] = np.column_stack([frames.times, frames.positions[:, 0]]).round(5).tolist()
    return paths


def crossings(
    *,
    duration: Amount = 1000.0,
    full: bool = False,
    seed: int = 1,
    platform: str = "Reference",
    runner: Runner | None = None,
) -> StudyResult:
    """Return a figure of the 2D potential with its sets A and B, and one path each for U1 and U4 under the same noise.

    Parameters
    ----------
    duration
        Of each path, in ps.
    full, seed, platform, runner
        As for every study; see `openmm_gke.studies`.
    """
    step_size = 0.001 if full else 0.005
    duration = positive("duration", duration, unit.picosecond)
    settings = {"duration": duration, "step_size": step_size, "platform": platform}
    batch = Batch(crossings_batch, settings, seed, seconds=2e-5 * duration / step_size)
    (paths,) = run_batches(runner, "crossings", {"paths": [batch]})["paths"]
    rows = [{"kinetic": name, "time": t, "x": x, "y": y} for name, path in paths.items() for t, x, y in path]
    counts = {name: count_crossings(np.array(path)[:, 1], -1, 1) for name, path in paths.items()}
    table: list[tuple[str, ...]] = [HEADINGS]
    table += [(f"crossings, {name}", paper, str(counts[name])) for name, paper in (("U1", "1"), ("U4", "many more"))]

    def draw(figure: Figure) -> None:
        axes = figure.subplot_mosaic([["V", "U1"], ["V", "U4"]], width_ratios=[1, 1.3])
        formula = parse_formula(potential_2d(), {symbol.name: symbol for symbol in COORDINATES})
        x, y = np.meshgrid(np.linspace(-2, 2, 200), np.linspace(-1.8, 1.8, 200))
        energy = numpy_function(lower(formula), COORDINATES[:2])(x, y)
        figure.colorbar(axes["V"].contourf(x, y, energy, np.arange(13), extend="max"), label="V")
        axes["V"].plot(*_START, "wo")
        axes["V"].plot([-2, -1, -1, -2], [0.5, 0.5, -0.5, -0.5], "w")
        for text, place in (("A", (1.08, 0.05)), ("B", (-1.35, -0.08))):
            axes["V"].annotate(text, place, color="w", fontsize=12)
        axes["V"].set(xlabel="x", ylabel="y", aspect="equal")
        for name in paths:
            axes[name].plot(*columns(rows, "time", "x", kinetic=name), linewidth=0.4)
            axes[name].set(ylabel="x", ylim=(-2, 2), title=f"{name}: {counts[name]} crossings")
        axes["U4"].set_xlabel("time")

    notes = ("These are single paths, so the counts vary with the seed.",)
    return StudyResult("crossings", "Paths in the 2D double well", rows, table, draw, notes)
