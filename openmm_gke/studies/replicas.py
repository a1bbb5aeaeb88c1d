"""The work of a comparison that runs in worker processes: tuning a candidate, and one replica of it."""

import copy
import math
import time
import warnings
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import openmm

from .._arguments import Amount, Array
from ..analysis import estimate
from ..analysis.observables import ANGLE, Observable, unit_of
from ..forces.failures import result_or_failure
from ..integrators import ExactLangevinIntegrator
from ..kinetic import KineticEnergy, Quadratic
from ..programs.stages import damped_interval
from ..runs.frames import frames_of
from ..runs.setup import Setup, approach, finish_warm_up, warmed_up
from .recording import Recorder
from .tuning import fastest_settings

_MOST_FRAMES = 10_000
_FEW_PARTICLES = 4


@dataclass(frozen=True)
class Candidate:
    """A kinetic energy with settings of its own, for `compare`.

    Parameters
    ----------
    kinetic_energy
        The default is quadratic.
    step_size, substeps
        In ps, and as for `GHMCIntegrator`. Given a step size, the candidate is not tuned.
    friction
        In 1/ps. The default is that of the comparison.
    """

    kinetic_energy: KineticEnergy = field(default_factory=Quadratic)
    step_size: Amount | None = None
    substeps: int = 1
    friction: Amount | None = None


@dataclass(frozen=True)
class Sampler:
    """Fixed settings, with an equilibrated state to start from. No energy means LangevinMiddle."""

    setup: Setup
    energy: KineticEnergy | None
    step_size: float
    substeps: int
    warmed_up: ExactLangevinIntegrator | None = None
    """If given, replicas run copies of it, and `step_size` is the time of its interval."""


@dataclass(frozen=True)
class Replica:
    series: dict[str, Array]
    force_evaluations: int
    seconds: float
    acceptance: float
    is_thinned: bool


def prepare(
    candidate: Candidate, setup: Setup, observables: dict[str, Observable], evaluations: int, budget: float, seed: int
) -> Sampler:
    rng, energy = np.random.default_rng(seed), candidate.kinetic_energy
    setup = setup if candidate.friction is None else replace(setup, friction=candidate.friction)
    with warnings.catch_warnings(action="ignore"):
        if candidate.step_size is not None:
            return Sampler(
                setup.at(warmed_up(setup, energy, rng)), energy, float(candidate.step_size), candidate.substeps
            )
        setup, (step_size, substeps, _, _) = fastest_settings(setup, energy, rng, time.monotonic() + budget)
        best = Sampler(setup, energy, step_size, substeps)
        if len(setup.positions) > _FEW_PARTICLES:
            return best
        # In a few dimensions one large step can jump a barrier, which only the observables reveal.
        first = approach(warmed_up(setup, energy, rng), 0.1, 40, rng)
        trials = [best, *(replace(best, step_size=first * 1.3**k, substeps=1) for k in range(7))]
        return max(trials, key=lambda trial: _cautious_score(trial, observables, evaluations // 2, rng))


def prepare_self_tuning(setup: Setup, step_size: float, seed: int) -> Sampler:
    integrator = ExactLangevinIntegrator(setup.temperature, setup.friction, step_size, setup.system)
    context, interval = setup.start(integrator, np.random.default_rng(seed)), damped_interval(step_size, setup.friction)
    with warnings.catch_warnings(action="ignore"):
        finish_warm_up(context)
    integrator.setInterval(interval)  # so that each frame is one trajectory
    return Sampler(
        setup.at(context), Quadratic(), interval * step_size, integrator.getSubsteps(), copy.copy(integrator)
    )


def _cautious_score(
    sampler: Sampler, observables: dict[str, Observable], evaluations: int, rng: np.random.Generator
) -> float:
    replica = run_replica(sampler, observables, evaluations, int(rng.integers(2**31)))
    series = replica.series if replica else {}
    results = [estimate(values, circular=unit_of(observables[name]) == ANGLE) for name, values in series.items()]
    return min((r.effective_samples * math.exp(-r.relative_uncertainty) for r in results), default=0)


def run_replica(sampler: Sampler, observables: dict[str, Observable], evaluations: int, seed: int) -> Replica | None:
    """Return the observables after a discarded tenth, or None if the dynamics blew up."""
    setup, substeps = sampler.setup, sampler.substeps
    recorder, thinning = Recorder(setup, observables), math.ceil(evaluations / substeps / _MOST_FRAMES)
    frames = max(evaluations // (thinning * substeps), 2)

    def timed_run() -> float:
        context = setup.start(integrator, np.random.default_rng(seed))
        steps = integrator.getInterval() if sampler.warmed_up else 1
        integrator.step(steps * (thinning * frames // 10 + 1))
        seconds, began = 0.0, time.perf_counter()
        for state in frames_of(context, [steps * thinning] * frames):  # a State also waits for a GPU
            seconds += time.perf_counter() - began
            recorder.add(state)
            began = time.perf_counter()
        return seconds

    with warnings.catch_warnings(action="ignore"):
        integrator = _integrator_for(sampler)
        if not isinstance(seconds := timed_run() if sampler.energy else result_or_failure(timed_run), float):
            return None
    acceptance, starts = 1.0, 0
    if sampler.energy is not None:
        # The starting energy is evaluated afresh in each call of GHMC's step(), and for each of the other's tests.
        acceptance, starts = integrator.getStatistics().hamiltonian_acceptance, thinning if sampler.warmed_up else 1
    return Replica(recorder.series(), frames * (thinning * substeps + starts), seconds, acceptance, thinning > 1)


def _integrator_for(sampler: Sampler) -> Any:
    setup = sampler.setup
    if sampler.energy is None:
        return openmm.LangevinMiddleIntegrator(setup.temperature, setup.friction, sampler.step_size)
    if sampler.warmed_up:
        return copy.copy(sampler.warmed_up)
    return setup.ghmc(sampler.energy, sampler.step_size, substeps=sampler.substeps)
