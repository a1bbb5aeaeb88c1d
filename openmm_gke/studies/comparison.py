"""Comparing kinetic energies on one system, each at its own best settings."""

import itertools
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
from openmm import unit

from .._arguments import Amount, generator, integer, new_seed, non_negative, positive, thermal_energy
from .._on_demand import Figure
from .._tables import with_error
from .._workers import results_of, submit
from ..analysis import Estimate, estimate
from ..analysis.observables import ANGLE, Observable, label_of, unit_of
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import checked_energy
from ..kinetic.matching import is_only_masses, matched_quadratic
from ..programs.particles import Particles, assign_energy
from ..runs.setup import Setup, Source
from .recording import checked_observables
from .replicas import Candidate, Replica, Sampler, prepare, prepare_self_tuning, run_replica
from .results import Row, StudyResult
from .tuning import random_state_kept
from .workers import pool_for

BASELINE, LANGEVIN, EXACT = "quadratic", "LangevinMiddle", "ExactLangevin"
_CONTROL = " as a mass"
_CLEAR = 2.5  # standard errors
_RATES = ("ESS/1000 evaluations", "ESS/s", "gain", "verdict")


def compare(
    source: Source,
    candidates: Iterable[KineticEnergy] | Mapping[str, KineticEnergy | Candidate],
    observables: Mapping[str, Observable],
    *,
    temperature: Amount | None = None,
    friction: Amount | None = None,
    force_evaluations: int = 100_000,
    replicas: int = 4,
    tuning_budget: Amount = 30.0,
    seed: int | None = None,
    platform: str | None = None,
    precision: str | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> StudyResult:
    """Measure how efficiently each candidate samples each observable. Print the result to see its table.

    Each candidate is tuned and then run afresh as independent replicas. The baselines are quadratic
    GHMC, and `ExactLangevinIntegrator` and `LangevinMiddleIntegrator` with its inner step as their step.
    Each non-quadratic energy is also compared with "NAME as a mass": the quadratic one with its effective mass.

    Parameters
    ----------
    source, temperature, friction, seed, platform, precision
        As for `tune`.
    candidates
        Kinetic energies, or a mapping from names to energies or `studies.Candidate` objects. The names
        "quadratic" and "ExactLangevin" replace those baselines.
    observables
        Names, and functions from an mdtraj trajectory to one number per frame. They see the frames in
        chunks, so they must treat each frame by itself.
    force_evaluations
        The length of each replica.
    replicas
        The number of independent runs of each candidate.
    tuning_budget
        Seconds for each candidate. `ExactLangevinIntegrator` takes its whole warm-up.
    executor
        Any `concurrent.futures.Executor`. The default is one local process for each core.
    progress
        Show progress bars.

    Returns
    -------
    StudyResult
        One row for each observable and candidate.
    """
    setup = replace(Setup.of(source, temperature, friction, platform, precision), threads=1)
    named = _named(candidates, setup)
    named |= _controls(named, setup)
    functions = checked_observables(observables, setup)
    evaluations, replicas = (integer("force_evaluations", force_evaluations, 100), integer("replicas", replicas, 2))
    budget = positive("tuning_budget", tuning_budget, unit.second)
    rng = generator(seed)
    with random_state_kept(getattr(source, "context", source)), pool_for(setup, executor) as pool:
        shared = (setup, functions, evaluations, budget)
        tuning = {name: (prepare, candidate, *shared, new_seed(rng)) for name, candidate in named.items()}
        samplers: dict[str, Sampler] = results_of(pool, tuning, "tuning" * progress)
        base = samplers[BASELINE]
        inner_step = base.step_size / base.substeps
        if EXACT not in samplers:
            samplers[EXACT] = submit(pool, prepare_self_tuning, base.setup, inner_step, new_seed(rng)).result()
        samplers[LANGEVIN] = Sampler(base.setup, None, inner_step, 1)

        def replicas_of(names: Collection[str]) -> dict[str, list[Replica]]:
            keys = itertools.product(names, range(replicas))
            calls = {key: (run_replica, samplers[key[0]], functions, evaluations, new_seed(rng)) for key in keys}
            results = results_of(pool, calls, "replicas" * progress)
            return {name: [results[name, index] for index in range(replicas)] for name in names}

        runs = replicas_of(samplers)
        for _ in range(6):  # GHMC's step may be more than an unadjusted integrator survives
            if None in runs[LANGEVIN]:
                samplers[LANGEVIN] = replace(samplers[LANGEVIN], step_size=samplers[LANGEVIN].step_size / 1.5)
                runs |= replicas_of([LANGEVIN])
    rows = [row for observable, function in functions.items() for row in _rows(observable, function, samplers, runs)]
    table = [("observable", "candidate", "step (ps)/substeps", "accepted", "mean", *_RATES), *map(_cells, rows)]
    return StudyResult("compare", "Sampling efficiency", rows, table, lambda figure: _draw(figure, rows), _notes(rows))


def _named(candidates: Any, setup: Setup) -> dict[str, Candidate]:
    if isinstance(candidates, KineticEnergy):
        candidates = [candidates]
    if not isinstance(candidates, Mapping):
        candidates = {BASELINE if energy == Quadratic() else repr(energy): energy for energy in candidates}
    if LANGEVIN in candidates:
        raise ValueError(f"the name {LANGEVIN!r} belongs to a baseline; give that candidate another")
    named, particles = {BASELINE: Candidate()}, Particles.of(setup.system)
    for name, given in candidates.items():
        candidate = given if isinstance(given, Candidate) else Candidate(given)
        assign_energy(checked_energy(f"the candidate {name}", candidate.kinetic_energy), particles, announce=True)
        named[name] = Candidate(
            candidate.kinetic_energy,
            None if candidate.step_size is None else positive("step_size", candidate.step_size, unit.picosecond),
            integer("substeps", candidate.substeps),
            None if candidate.friction is None else non_negative("friction", candidate.friction, unit.picosecond**-1),
        )
    return named


def _controls(named: dict[str, Candidate], setup: Setup) -> dict[str, Candidate]:
    kT = thermal_energy(setup.temperature)
    return {
        name + _CONTROL: replace(candidate, kinetic_energy=matched_quadratic(candidate.kinetic_energy, kT))
        for name, candidate in named.items()
        if not is_only_masses(candidate.kinetic_energy) and name + _CONTROL not in named
    }


def _rows(
    observable: str, function: Observable, samplers: dict[str, Sampler], runs: dict[str, list[Replica]]
) -> list[Row]:
    stable = {name: replicas for name, replicas in runs.items() if None not in replicas}
    is_angle = unit_of(function) == ANGLE
    estimates = {
        name: estimate([r.series[observable] for r in replicas], circular=is_angle) for name, replicas in stable.items()
    }
    evaluations = {name: sum(r.force_evaluations for r in replicas) for name, replicas in stable.items()}
    base, rows = estimates[BASELINE], []
    for name, replicas in stable.items():
        result, sampler = estimates[name], samplers[name]
        per_evaluation = result.effective_samples / evaluations[name]
        seconds = [replica.seconds for replica in replicas]
        timing_error = np.std(seconds, ddof=1) / (np.mean(seconds) * math.sqrt(len(seconds)))
        gain = per_evaluation * evaluations[BASELINE] / base.effective_samples if base.effective_samples else math.nan
        gain_error = 0.0 if name == BASELINE else math.hypot(result.relative_uncertainty, base.relative_uncertainty)
        frames = sum(len(replica.series[observable]) for replica in replicas)
        rows.append(
            {
                "observable": observable,
                "candidate": name,
                "step_size_ps": sampler.step_size,
                "substeps": sampler.substeps,
                "friction": sampler.setup.friction,
                "acceptance": float(np.mean([replica.acceptance for replica in replicas])),
                "mean": result.mean,
                "stderr": result.stderr,
                "ess_per_evaluation": per_evaluation,
                "ess_per_evaluation_stderr": per_evaluation * result.relative_uncertainty,
                "ess_per_second": (per_second := result.effective_samples / sum(seconds)),
                "ess_per_second_stderr": per_second * math.hypot(result.relative_uncertainty, timing_error),
                "gain": gain,
                "gain_stderr": gain * gain_error,
                "verdict": verdict(name, result, base, gain, gain_error, is_angle),
                "limited_by_frames": bool(replicas[0].is_thinned and result.effective_samples > frames / 2),
                "effective_mass": (sampler.energy or Quadratic()).effective_mass(sampler.setup.temperature),
                "label": label_of(observable, function),
                "unit": unit_of(function),
            }
        )
    return rows


def verdict(name: str, result: Estimate, base: Estimate, gain: float, relative_error: float, is_angle: bool) -> str:
    if not result.converged:
        return "not converged"
    if name == BASELINE:
        return "baseline"
    if not base.converged:
        return "baseline not converged"
    shift = math.remainder(result.mean - base.mean, math.tau if is_angle else math.inf)
    if abs(shift) > 4 * math.hypot(result.stderr, base.stderr):
        # Exact samplers can disagree only if one of them has missed a slow process.
        return "biased" if name == LANGEVIN else "not converged"
    if abs(math.log(gain)) < _CLEAR * relative_error:
        return "no clear difference"
    return "better" if gain > 1 else "worse"


def _cells(row: Row) -> tuple[str, ...]:
    settings = f"{row['step_size_ps']:.3g}/{row['substeps']}", f"{row['acceptance']:.2f}"
    mean = f"{with_error(row['mean'], row['stderr'])} {row['unit']}".rstrip()
    scales = {"ess_per_evaluation": 1000, "ess_per_second": 1, "gain": 1}
    rates = (with_error(scale * row[name], scale * row[f"{name}_stderr"]) for name, scale in scales.items())
    return row["label"], row["candidate"], *settings, mean, *rates, row["verdict"]


def _notes(rows: list[Row]) -> tuple[str, ...]:
    notes = ["The gain and the verdict compare effective samples (ESS) per force evaluation with quadratic GHMC."]
    notes += _against_controls(rows)
    if fast := sorted({row["observable"] for row in rows if row["limited_by_frames"]}):
        notes.append(
            f"Frames are nearly independent for {', '.join(fast)}, so ESS is a lower bound; "
            "use fewer force evaluations."
        )
    if all(row["candidate"] != LANGEVIN for row in rows):
        notes.append(f"{LANGEVIN} blew up at every step size tried.")
    return tuple(notes)


def _against_controls(rows: list[Row]) -> Iterator[str]:
    by_name = {(row["observable"], row["candidate"]): row for row in rows}
    for (observable, name), row in by_name.items():
        control = by_name.get((observable, name + _CONTROL))
        if control and not any("not converged" in each["verdict"] for each in (row, control)):
            ratio = row["ess_per_evaluation"] / control["ess_per_evaluation"]
            errors = (each["ess_per_evaluation_stderr"] / each["ess_per_evaluation"] for each in (row, control))
            yield (
                f"For {observable}, {name} gains {with_error(ratio, ratio * math.hypot(*errors))} over the quadratic "
                f"energy with its effective mass (x {row['effective_mass']:.3g})."
            )


def _draw(figure: Figure, rows: list[Row]) -> None:
    observables = list(dict.fromkeys(row["observable"] for row in rows))
    figure.set_size_inches(10, len(observables) + 0.32 * len(rows) + 0.3)
    panels = (
        ("mean", "stderr", "mean"),
        ("ess_per_evaluation", "ess_per_evaluation_stderr", "ESS per force evaluation"),
        ("ess_per_second", "ess_per_second_stderr", "ESS per second"),
    )
    for axes, observable in zip(
        figure.subplots(len(observables), 3, sharey="row", squeeze=False), observables, strict=True
    ):
        chosen = [row for row in rows if row["observable"] == observable][::-1]
        for ax, (value, error, label) in zip(axes, panels, strict=True):
            for place, row in enumerate(chosen):
                colour = "0.6" if "not converged" in row["verdict"] else "C0"
                ax.errorbar(row[value], place, xerr=np.nan_to_num(row[error]), fmt="o", capsize=3, color=colour)
            ax.set_xlabel(f"{label}: {chosen[0]['label']}", parse_math=False)
            ax.locator_params(axis="x", nbins=4)
            if value != "mean":
                ax.set_xlim(left=0)
        labels = [f"{_shortened(row['candidate'])} ({row['verdict']})" for row in chosen]
        axes[0].set_yticks(range(len(chosen)), labels, parse_math=False)
        axes[0].set_ylim(-0.5, len(chosen) - 0.5)


def _shortened(name: str) -> str:
    return name if len(name) <= 50 else f"{name[:35]}...{name[-12:]}"
