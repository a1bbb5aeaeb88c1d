"""The work that runs in a worker: one replica goes on for some frames, in a new Context."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import openmm

from ..._arguments import Array, new_seed, thermal_energy, without_units
from ..._states import box_of, energy_of, positions_of
from ...analysis.observables import Observable, unit_of
from ...forces.failures import result_or_failure
from ...forces.guided import has_guide
from ...forces.kinds import barostats_of
from ...integrators import ExactLangevinIntegrator
from ...runs.averages import UNITS
from ...runs.frames import RAN_AWAY, frames_of
from ...runs.setup import Setup
from ..recording import Recorder
from .dynamics import Dynamics

ENERGY, VOLUME = "potential_energy", "volume"
EXACT_FRICTION = 3.0  # 1/ps. It leaves the averages as they are, and renews most of the kinetic energy in each frame

# ps between frames, and the bounds of that in steps. Stored runs go on with this spacing.
_FRAME_TIME, _FEWEST_STEPS, _MOST_STEPS = 0.2, 10, 200
# A run can blow up and stay finite. Its energy then rises by more than so many kT for each particle, and so many more.
_RISE_FOR_EACH, _RISE = 3, 100


@dataclass(frozen=True)
class Subject:
    """The System, and what is measured on it."""

    setup: Setup
    observables: dict[str, Observable]

    @property
    def built_in(self) -> list[str]:
        return [ENERGY, VOLUME] if barostats_of(self.setup.system) else [ENERGY]

    @property
    def names(self) -> list[str]:
        """Those of all quantities, in the order of a stretch's rows."""
        return [*self.built_in, *self.observables]

    @property
    def units(self) -> dict[str, str]:
        observed = {name: unit_of(function) for name, function in self.observables.items()}
        return {name: UNITS[name] for name in self.built_in} | observed


@dataclass(frozen=True)
class Start:
    """A serialized State, or none for the user's own. Only a State of the same run has velocities that suit it."""

    state: str = ""
    is_of_this_run: bool = False


@dataclass(frozen=True)
class Stretch:
    values: Array
    """A row for each quantity, and a column for each frame."""
    are_samples: list[bool]
    """False for a frame in a warm-up."""
    moves: int
    """The samples at which the dynamics had moved the atoms. Only rejections make them fewer than all."""
    end: str
    """The serialized State."""
    steps: int
    picoseconds: float
    warnings: list[str]


@dataclass(frozen=True)
class BlowUp:
    cause: str
    picoseconds: float


def exact_dynamics(setup: Setup, step: float) -> Dynamics:
    """Return the reference. Its trajectories are shorter than by default, as the energy changes only between them."""
    integrator = ExactLangevinIntegrator(setup.temperature, EXACT_FRICTION, step, setup.system)
    if not has_guide(setup.system):  # with one, the warm-up chooses
        integrator.setInterval(_steps_of_a_frame(step))
    return Dynamics(integrator)


def run_stretch(
    subject: Subject, dynamics: Dynamics, step: float, start: Start, frames: int, thinning: int, seed: list[int]
) -> Stretch | BlowUp:
    """Run `frames` frames, each `thinning` times as far apart as usual."""
    rng, integrator, setup = np.random.default_rng(seed), dynamics.copy_at(step), subject.setup
    is_exact, log = isinstance(integrator, ExactLangevinIntegrator), _FrameLog(subject)
    with warnings.catch_warnings(record=True, action="always") as caught, _reseeded(setup.system, rng):
        context = _context_at(setup, integrator, start, rng)
        began = without_units(context.getTime())
        # An exact run never blows up, and may start far from equilibrium.
        rise = (_RISE + _RISE_FOR_EACH * len(setup.positions)) * thermal_energy(setup.temperature)
        highest = energy_of(context, setup.force_groups) + (math.inf if is_exact else rise)
        stride = integrator.getInterval if is_exact else partial(_steps_of_a_frame, step)
        run = partial(log.follow, context, (thinning * stride() for _ in range(frames)), highest)
        failure = run() if is_exact else result_or_failure(run)
        elapsed = without_units(context.getTime()) - began
        if failure:
            return BlowUp(str(failure).partition("  ")[0].rstrip("."), elapsed)  # a link to OpenMM's FAQ follows
        end = context.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
    messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    end_xml = openmm.XmlSerializer.serialize(end)
    return Stretch(log.values(), log.are_samples, log.moves, end_xml, log.steps, elapsed, messages)


def values_in(subject: Subject, state: str) -> Array:
    """Return each quantity in a serialized State."""
    context = _context_at(subject.setup, openmm.VerletIntegrator(0), Start(state), np.random.default_rng(0))
    (log := _FrameLog(subject)).follow(context, [0], math.inf)
    return log.values()[:, 0]


def _context_at(setup: Setup, integrator: Any, start: Start, rng: np.random.Generator) -> openmm.Context:
    if not start.state:
        return setup.start(integrator, rng)
    state = openmm.XmlSerializer.deserialize(start.state)
    context = replace(setup, positions=positions_of(state), box=box_of(state)).start(integrator, rng)
    if start.is_of_this_run:
        context.setState(state)
    return context


@contextmanager
def _reseeded(system: openmm.System, rng: np.random.Generator) -> Iterator[None]:
    """Give each barostat a new seed meanwhile. With a fixed one, every Context would propose the same volumes."""
    seeds = [(barostat, barostat.getRandomNumberSeed()) for barostat in barostats_of(system)]
    try:
        for barostat, _ in seeds:
            barostat.setRandomNumberSeed(new_seed(rng))
        yield
    finally:
        for barostat, seed in seeds:
            barostat.setRandomNumberSeed(seed)


def _steps_of_a_frame(step: float) -> int:
    return min(max(round(_FRAME_TIME / step), _FEWEST_STEPS), _MOST_STEPS)


class _FrameLog:
    """Collects all quantities, frame by frame."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._rows, self.are_samples = subject, list[tuple[float, float]](), list[bool]()
        self._recorder, self.moves, self.steps = Recorder(subject.setup, subject.observables), 0, 0

    def follow(self, context: openmm.Context, strides: Iterable[int], highest_energy: float) -> None:
        """Log a frame after each stride, or raise where the dynamics blows up."""
        integrator, first = context.getIntegrator(), context.getStepCount()
        is_exact = isinstance(integrator, ExactLangevinIntegrator)
        accepted = integrator.getStatistics().hamiltonian_accepted if is_exact else 0
        for state in frames_of(context, strides, energy=True, groups=self._subject.setup.force_groups):
            if not (energy := energy_of(state)) < highest_energy:
                raise openmm.OpenMMException(RAN_AWAY)
            self._rows.append((energy, box_of(state).diagonal().prod()))
            self._recorder.add(state)
            before, accepted = accepted, integrator.getStatistics().hamiltonian_accepted if is_exact else accepted + 1
            self.are_samples.append(not is_exact or integrator.isWarmedUp())
            self.moves += self.are_samples[-1] and accepted > before
        self.steps = context.getStepCount() - first

    def values(self) -> Array:
        return np.array([*np.transpose(self._rows)[: len(self._subject.built_in)], *self._recorder.series().values()])
