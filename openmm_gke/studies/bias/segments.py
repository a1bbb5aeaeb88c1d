"""The work that runs in a worker: one replica goes on for some frames, in a new Context."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openmm

from ..._arguments import Array, thermal_energy, without_units
from ...analysis.observables import Observable, unit_of
from ...integrators import ExactLangevinIntegrator
from ...integrators.forces import barostats_of, may_be_a_signal
from ...integrators.guided import has_guide
from ...runs.averages import UNITS
from ...runs.setup import Setup, nanometers, new_seed
from ..recording import Recorder
from .dynamics import Dynamics

ENERGY, VOLUME = "potential_energy", "volume"
EXACT_FRICTION = 3.0  # 1/ps. It leaves the averages as they are, and renews most of the kinetic energy in each frame

# ps between frames, and the bounds of that in steps. Stored runs go on with this spacing.
_FRAME_TIME, _FEWEST_STEPS, _MOST_STEPS = 0.2, 10, 200
_FARTHEST = 1e9  # nm
_BOX_TOO_SMALL = "periodic box"  # in the errors that a barostat causes at any step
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
        """Those of all quantities, in the order of a segment's rows."""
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
class Segment:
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


def run_segment(
    subject: Subject, dynamics: Dynamics, step: float, start: Start, frames: int, thinning: int, seed: list[int]
) -> Segment | BlowUp:
    """Run `frames` frames, each `thinning` times as far apart as usual."""
    rng, integrator, frame_log = np.random.default_rng(seed), dynamics.copy_at(step), _FrameLog(subject)
    with warnings.catch_warnings(record=True, action="always") as caught, _reseeded(subject.setup.system, rng):
        context = _context_at(subject.setup, integrator, start, rng)
        began, steps = without_units(context.getTime()), 0
        highest = _highest_energy(subject.setup, integrator, _energy(frame_log.state_of(context)))
        for _ in range(frames):
            stride = thinning * _stride(integrator, step)
            cause, steps = _advance(context, stride, frame_log, highest), steps + stride
            if cause:
                return BlowUp(cause, without_units(context.getTime()) - began)
        end = context.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
    messages = [str(warning.message) for warning in caught if issubclass(warning.category, UserWarning)]
    elapsed = without_units(end.getTime()) - began
    return Segment(
        frame_log.values(),
        frame_log.are_samples,
        frame_log.moves,
        openmm.XmlSerializer.serialize(end),
        steps,
        elapsed,
        messages,
    )


def values_in(subject: Subject, state: str) -> Array:
    """Return each quantity in a serialized State."""
    frame_log = _FrameLog(subject)
    context = _context_at(subject.setup, openmm.VerletIntegrator(0), Start(state), np.random.default_rng(0))
    frame_log.add(frame_log.state_of(context), is_sample=True)
    return frame_log.values()[:, 0]


def _context_at(setup: Setup, integrator: Any, start: Start, rng: np.random.Generator) -> openmm.Context:
    if not start.state:
        return setup.start(integrator, rng)
    state = openmm.XmlSerializer.deserialize(start.state)
    positions, box = nanometers(state.getPositions(True)), nanometers(state.getPeriodicBoxVectors(True))
    context = replace(setup, positions=positions, box=box).start(integrator, rng)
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


def _stride(integrator: Any, step: float) -> int:
    return integrator.getInterval() if isinstance(integrator, ExactLangevinIntegrator) else _steps_of_a_frame(step)


def _steps_of_a_frame(step: float) -> int:
    return min(max(round(_FRAME_TIME / step), _FEWEST_STEPS), _MOST_STEPS)


def _highest_energy(setup: Setup, integrator: Any, at_start: float) -> float:
    """Return the energy above which a run has blown up. An exact one never does, and may start far from equilibrium."""
    if isinstance(integrator, ExactLangevinIntegrator):
        return math.inf
    return at_start + (_RISE + _RISE_FOR_EACH * len(setup.positions)) * thermal_energy(setup.temperature)


def _advance(context: openmm.Context, steps: int, frame_log: "_FrameLog", highest_energy: float) -> str:
    """Run to the next frame and log it. Return what shows that the dynamics has blown up, if anything."""
    integrator = context.getIntegrator()
    is_exact = isinstance(integrator, ExactLangevinIntegrator)
    accepted = integrator.getStatistics().hamiltonian_accepted if is_exact else 0
    try:
        integrator.step(steps)
        state = frame_log.state_of(context)
    except openmm.OpenMMException as error:
        if may_be_a_signal(error) or _BOX_TOO_SMALL in str(error) or is_exact:
            raise
        return str(error).partition("  ")[0].rstrip(".")  # a link to OpenMM's FAQ follows
    if not (_energy(state) < highest_energy and (np.abs(state.getPositions(True)._value) < _FARTHEST).all()):
        return "the energy or the positions ran away"
    is_sample = not is_exact or integrator.isWarmedUp()
    frame_log.add(state, is_sample)
    frame_log.moves += is_sample and (not is_exact or integrator.getStatistics().hamiltonian_accepted > accepted)
    return ""


def _energy(state: openmm.State) -> float:
    return float(without_units(state.getPotentialEnergy()))


class _FrameLog:
    """Collects all quantities, frame by frame."""

    def __init__(self, subject: Subject) -> None:
        self._subject, self._rows, self.are_samples = subject, list[tuple[float, float]](), list[bool]()
        self.moves = 0
        self._recorder = Recorder(subject.setup, subject.observables) if subject.observables else None

    def state_of(self, context: openmm.Context) -> openmm.State:
        return context.getState(positions=True, energy=True, groups=self._subject.setup.force_groups)

    def add(self, state: openmm.State, is_sample: bool) -> None:
        box = state.getPeriodicBoxVectors(True)._value
        self._rows.append((_energy(state), box.diagonal().prod()))
        self.are_samples.append(is_sample)
        if self._recorder:
            self._recorder.add(state.getPositions(True)._value, box)

    def values(self) -> Array:
        observed = self._recorder.series().values() if self._recorder else ()
        return np.array([*np.transpose(self._rows)[: len(self._subject.built_in)], *observed])
