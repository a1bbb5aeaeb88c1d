"""Finding the step size and the substeps for a system, before production."""

import math
import re
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import openmm
from openmm import unit

from .._arguments import Amount, finite, generator, positive
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import checked_energy
from ..kinetic.storage import CLASSES
from ..programs.particles import Particles, assign_energy
from ..runs.setup import STEP_RANGE, Setup, Source, approach, error_size, rejection_over, warmed_up

_SUBSTEPS = (1, 4, 16, 64, 192)
_STEP_RATIO = 1.15
_FEWEST_TESTS, _MOST_TESTS, _MOST_EVALUATIONS = 6, 2000, 20_000  # for one setting


@dataclass(frozen=True)
class Tuning:
    """Settings for `GHMCIntegrator`."""

    step_size_ps: float
    """The integrator's step size."""
    substeps: int
    """The number of leapfrog steps in each proposal."""
    hamiltonian_acceptance: float
    """The fraction of proposals that were accepted at these settings."""
    converged: bool
    """False if the budget ran out first, so that the settings are rough."""
    line: str
    """The Python expression that creates the integrator, after `import openmm_gke as gke`."""

    @property
    def step_size(self) -> unit.Quantity:
        """The step size, as a Quantity."""
        return self.step_size_ps * unit.picosecond

    def __str__(self) -> str:
        doubt = "" if self.converged else " (rough: the budget ran out)"
        return f"# Hamiltonian acceptance {self.hamiltonian_acceptance:.4g}{doubt}\n{self.line}"


def tune(
    source: Source,
    kinetic_energy: KineticEnergy | None = None,
    *,
    rejection: float | None = None,
    temperature: Amount | None = None,
    friction: Amount | None = None,
    budget: Amount = 60.0,
    seed: int | None = None,
    platform: str | None = None,
    precision: str | None = None,
    verbose: bool = True,
) -> Tuning:
    """Find settings for `GHMCIntegrator`, and print the line that creates it.

    Parameters
    ----------
    source
        A Simulation or a Context, which is left as it was, or a `systems.Model`.
    kinetic_energy, temperature, friction
        By default those of the source's integrator; failing that, quadratic and 1/ps. The units are kelvin and 1/ps.
    rejection
        Find the step with this Hamiltonian rejection rate at `substeps=1`, within 5%. Without it,
        choose the step and the substeps for the most motion per second.
    budget
        The wall time allowed, in seconds. The measurement in progress is finished.
    seed
        For the random numbers. The result also depends on the speed of the machine.
    platform, precision
        OpenMM's. By default those of the source, or the fastest that suit a Model.
    verbose
        Print the result.

    Returns
    -------
    Tuning
        The settings, and the line that creates the integrator.
    """
    deadline = time.monotonic() + positive("budget", budget, unit.second)
    if rejection is not None and not 0 < finite("rejection", rejection) < 1:
        raise ValueError(f"rejection must lie between 0 and 1, got {rejection}")
    rng = generator(seed)
    setup = Setup.of(source, temperature, friction, platform, precision)
    context = getattr(source, "context", source)
    if kinetic_energy is None:
        own = context.getIntegrator() if isinstance(context, openmm.Context) else None
        kinetic_energy = getattr(own, "getKineticEnergy", Quadratic)()
    assign_energy(checked_energy("kinetic_energy", kinetic_energy), Particles.of(setup.system))
    with random_state_kept(context), warnings.catch_warnings(action="ignore"):
        if rejection is None:
            step_size, substeps, acceptance, converged = fastest_settings(setup, kinetic_energy, rng, deadline)[1]
        else:
            step_size, error = step_for_rejection(
                warmed_up(setup, kinetic_energy, rng, deadline), rejection, rng, deadline
            )
            substeps, acceptance, converged = 1, 1 - rejection, error <= 0.02
    step_size = float(f"{step_size:.4g}")
    tuning = Tuning(step_size, substeps, acceptance, converged, _line(setup, kinetic_energy, step_size, substeps))
    if verbose:
        print(tuning)
    return tuning


@contextmanager
def random_state_kept(context: object) -> Iterator[None]:
    """A new Context reseeds the generator that the user's shares with it. A checkpoint brings that back."""
    if not isinstance(context, openmm.Context):
        yield
        return
    checkpoint = context.createCheckpoint()
    try:
        yield
    finally:
        context.loadCheckpoint(checkpoint)


def _line(setup: Setup, energy: KineticEnergy, step_size: float, substeps: int) -> str:
    text = re.sub(rf"\b({'|'.join(CLASSES)})\(", r"gke.kinetic.\1(", repr(energy))
    return (
        f"integrator = gke.GHMCIntegrator({setup.temperature:.8g}, {setup.friction:.8g}, {step_size:g}, system=system, "
        f"kineticEnergy={'kinetic_energy' if '<' in text else text}, substeps={substeps})"
    )


def step_for_rejection(
    context: openmm.Context,
    rejection: float,
    rng: np.random.Generator,
    deadline: float = math.inf,
    precision: float = 0.01,
) -> tuple[float, float]:
    """Return the step with this rejection rate, and its relative standard error."""
    integrator, blocks, spread = context.getIntegrator(), 12, 0.07
    mixing_step = integrator.getStepSize().value_in_unit(unit.picosecond)
    step_size, error = approach(context, rejection, 12, rng, deadline), math.inf
    for length in 20 * 2 ** np.arange(12):
        rates: list[list[float]] = []
        while len(rates) < blocks and (len(rates) < 2 or time.monotonic() < deadline):
            # Small steps explore slowly, so each block starts from a state reached with large ones.
            if step_size < mixing_step / 2:
                rejection_over(integrator, mixing_step, int(length) // 4)
            rates.append([rejection_over(integrator, step_size * math.exp(s), int(length)) for s in (-spread, spread)])
        low, high = np.mean(rates, axis=0)
        centre = (error_size(low) + error_size(high)) / 2
        noise = np.std(np.mean(rates, axis=1), ddof=1) / math.sqrt(len(rates))
        centre_error = (error_size((low + high) / 2 + noise) - error_size((low + high) / 2)) or math.inf
        # The measured slope counts only as far as its noise allows; theory gives 3.
        weight = 1 / (1 + (centre_error / spread / 0.7) ** 2)
        slope = float(np.clip(weight * (error_size(high) - error_size(low)) / (2 * spread) + (1 - weight) * 3, 0.7, 4))
        shift = float(np.clip((error_size(rejection) - centre) / slope, -1, 1))
        step_size, error = step_size * math.exp(shift), math.hypot(centre_error / slope, shift / 6)
        if not STEP_RANGE[0] < step_size < STEP_RANGE[1]:
            raise ValueError(
                f"no step size gives this system a rejection rate of {rejection}; "
                "if the rate is tiny, rounding errors exceed it and double precision may help"
            )
        if (error <= precision and length >= 80) or time.monotonic() > deadline:
            break
    return step_size, error


def useful_time(step_size: float, acceptance: float, friction: float) -> float:
    """Return the time of exact dynamics that one step is worth to a slow coordinate.

    The model is a random walk whose velocity keeps the fraction `memory` over a step, and which a
    rejection stops and turns back. Collisions erase memory too: the factor 3 fits water at 1/ps.
    """
    memory = math.exp(-max(3 * friction * step_size, 1e-6))
    return step_size * acceptance * (1 - memory) / (1 - memory + 2 * memory * (1 - acceptance))


def fastest_settings(
    setup: Setup, energy: KineticEnergy, rng: np.random.Generator, deadline: float
) -> tuple[Setup, tuple[float, int, float, bool]]:
    """Return the equilibrated setup, with the best step, substeps and acceptance, and whether all were tried."""
    context = warmed_up(setup, energy, rng, deadline)
    inner_step = context.getIntegrator().getStepSize().value_in_unit(unit.picosecond)
    began = time.monotonic()
    acceptance = 1 - rejection_over(context.getIntegrator(), inner_step, 10)
    seconds_per_evaluation = (time.monotonic() - began) / 10
    best, best_score, complete = (inner_step, 1, acceptance), 0.0, True
    # A longer trajectory would outlast the friction that was asked for.
    longest = 1 / setup.friction if setup.friction else math.inf
    choices = [n for n in _SUBSTEPS if n == 1 or n * inner_step <= 1.5 * longest]
    for index, substeps in enumerate(choices):
        share = (deadline - time.monotonic()) * math.sqrt(substeps) / sum(map(math.sqrt, choices[index:]))
        evaluations = min(share / 9 / seconds_per_evaluation, _MOST_EVALUATIONS)
        tests = int(min(evaluations / substeps, _MOST_TESTS))
        if tests < _FEWEST_TESTS:
            complete = False
            break
        setup = setup.at(context)
        context = setup.start(setup.ghmc(energy, inner_step * substeps, substeps=substeps), rng)
        context.getIntegrator().step(1)  # compiles
        score, step_size, acceptance = _scan(context, inner_step * substeps, tests, setup.friction, deadline)
        if score > best_score:
            best, best_score = (step_size, substeps, acceptance), score
        if substeps > 1:
            inner_step = step_size / substeps
    return setup.at(context), (*best, complete and time.monotonic() < deadline)


def _scan(
    context: openmm.Context, guess: float, tests: int, friction: float, deadline: float
) -> tuple[float, float, float]:
    """Walk down and then up a ladder of steps. Return the most useful time per second, its step and its acceptance."""
    integrator, began = context.getIntegrator(), time.monotonic()
    measured: dict[float, tuple[float, float]] = {}
    for step_size, ratio in ((guess, 1 / _STEP_RATIO**2), (guess * _STEP_RATIO, _STEP_RATIO)):
        for _ in range(8):
            # A tenth of an imagined rejection keeps a few lucky tests from looking perfect.
            acceptance = 1 - rejection_over(integrator, step_size, tests)
            measured[step_size] = (useful_time(step_size, acceptance * tests / (tests + 0.1), friction), acceptance)
            has_peaked = acceptance > 0.05 and measured[step_size][0] < 0.8 * max(measured.values())[0]
            if (
                has_peaked
                or (ratio > 1 and acceptance < 0.3)
                or (ratio < 1 and acceptance > 0.99)
                or time.monotonic() > deadline
            ):
                break
            step_size *= ratio
    step_size = max(measured, key=measured.__getitem__)
    seconds_per_step = (time.monotonic() - began) / (tests * len(measured))
    return measured[step_size][0] / seconds_per_step, step_size, measured[step_size][1]
