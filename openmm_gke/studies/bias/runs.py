"""A run is all replicas of one integrator at one step. It grows in rounds, and keeps what they have measured."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import openmm
from openmm import unit

from ..._arguments import Amount, Array, positive
from ...analysis import Estimate, estimate
from ...analysis.efficiency import FEWEST_SAMPLES, cautious_estimate, straightened
from ...runs.averages import FEWEST_EXCHANGES
from .stretches import BlowUp, Stretch

EXACT = 0.0
"""The step that stands for the exact run."""

MOST_REPLICAS = 10_000
_MOST_FRAMES = 100_000  # of all replicas. Beyond it, every second one is dropped
_BLOCKS, _OFF = 10, 3  # a block that is off by so many standard errors is still equilibrating
_FEWEST_FRAMES = 20  # of a replica, for any estimate
_SAMPLES_OF_A_REPLICA = 30  # independent ones, at which `estimate` usually finds it long enough
_USUAL_NEED = 100  # ps for each replica: a first guess, where there is nothing to go by
NO_ESTIMATE = Estimate(math.nan, math.nan, math.nan, 0, math.inf, False)


def rounded_step(name: str, step: Amount) -> float:
    """Return a step in ps, so that one step is the same number in whatever unit it was given."""
    return float(f"{positive(name, step, unit.picosecond):.9g}")


@dataclass(frozen=True)
class Average:
    """One quantity in one run, without the equilibration."""

    estimate: Estimate
    spread: float
    """The standard deviation of the quantity."""
    shortfall: float
    """The factor by which the run must grow to converge: 1 if it has, and infinite if the quantity never changed."""


@dataclass
class Run:
    """The fields are a stored format."""

    step: float
    values: Array
    """By replica, quantity and frame."""
    states: list[str] = field(default_factory=list)
    """The end of each replica, serialized."""
    last_values: list[float] = field(default_factory=list)
    """The quantities in the first of those states."""
    rounds: list[list[float]] = field(default_factory=list)
    """For each: its length in frames before thinning, and its wall time in seconds."""
    moves: int = 0
    """The frames of all replicas at which the dynamics had moved the atoms."""
    thinning: int = 1
    steps: int = 0
    picoseconds: float = 0.0
    """Of one replica, like `steps`."""
    blow_up: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> float:
        return sum(seconds for _, seconds in self.rounds)

    @property
    def frames(self) -> int:
        return int(self.values.shape[2])

    def is_consistent(self) -> bool:
        """Return whether the fields fit together, as those of a stored run do. Wrong types may raise instead."""
        rounds, (replicas, quantities, _) = np.array(self.rounds, dtype=float), self.values.shape
        counts = np.array([self.moves, self.thinning - 1, self.steps, self.picoseconds])
        is_sound = rounds.shape[1:] == (2,) and (rounds > 0).all() and np.isfinite([*rounds.flat, *counts]).all()
        is_sound &= (counts >= 0).all() and isinstance(self.thinning, int) and np.isfinite(self.values).all()
        is_sound &= isinstance(self.warnings, list) and all(isinstance(t, str) for t in (self.blow_up, *self.warnings))
        if not self.states:  # its first round has blown up
            return bool(is_sound and self.blow_up and not self.frames)
        ends = [openmm.XmlSerializer.deserialize(state) for state in self.states]
        is_sound &= len(ends) == replicas and all(isinstance(end, openmm.State) for end in ends)
        is_sound &= np.array(self.last_values, dtype=float).shape == (quantities,)
        return bool(is_sound and self.steps and self.picoseconds)

    def make_room(self, length: int) -> int:
        """Thin the frames until `length` more would fit, and return how many frames that length is then."""
        while len(self.values) * (self.frames + length // self.thinning) > max(_MOST_FRAMES, 1000 * len(self.values)):
            self.values, self.thinning = self.values[..., ::-2][..., ::-1], 2 * self.thinning
        return max(1, length // self.thinning)

    def add(self, stretches: list[Stretch | BlowUp], frames: int, seconds: float) -> None:
        """Add a round, which has a stretch for each replica."""
        self.rounds.append([frames * self.thinning, seconds])
        whole = [stretch for stretch in stretches if isinstance(stretch, Stretch)]
        if failures := [stretch for stretch in stretches if isinstance(stretch, BlowUp)]:
            first = min(failures, key=lambda failure: failure.picoseconds)
            self.blow_up = f"within {self.picoseconds + first.picoseconds:.3g} ps: {first.cause}"
            return
        values = np.array([stretch.values for stretch in whole])
        are_samples = np.all([stretch.are_samples for stretch in whole], axis=0)
        self.values = np.concatenate([self.values, values[..., are_samples]], axis=2)
        self.states, self.last_values = [stretch.end for stretch in whole], values[0, :, -1].tolist()
        self.steps, self.picoseconds = self.steps + whole[0].steps, self.picoseconds + whole[0].picoseconds
        self.moves += sum(stretch.moves for stretch in whole)
        # Warnings of one kind start alike, and differ in their figures.
        kinds = {text[:25]: text for text in (*(text for one in whole for text in one.warnings), *self.warnings)}
        self.warnings = list(kinds.values())

    def average(self, index: int, is_angle: bool, friction: float) -> Average:
        """Return that of the quantity with this index. `friction` is in 1/ps."""
        if self.frames < _FEWEST_FRAMES or self.blow_up:
            by_time = _USUAL_NEED / self.picoseconds if self.picoseconds else 2
            return Average(
                NO_ESTIMATE, math.nan, max(2, by_time, 5 * _FEWEST_FRAMES / max(self.frames, _FEWEST_FRAMES))
            )
        values = straightened(self.values[:, index]) if is_angle else self.values[:, index]
        kept = values[:, equilibration(values) :]
        result = cautious_estimate(kept, self.thinning * self.picoseconds / sum(length for length, _ in self.rounds))
        # A run that is shorter than the exchange of energy with the bath cannot see how slow that is. And under a
        # barostat, even one whose trajectories are all rejected has quantities that seem to converge.
        by_length = max(
            FEWEST_EXCHANGES / (len(kept) * self.picoseconds * friction), FEWEST_SAMPLES / max(self.moves, 1)
        )
        if result.converged and by_length <= 1:
            return Average(result, float(kept.std()), 1)
        wanted = max(2 * FEWEST_SAMPLES, _SAMPLES_OF_A_REPLICA * len(kept))
        by_samples = wanted / result.effective_samples if result.effective_samples else math.inf
        return Average(replace(result, converged=False), float(kept.std()), max(2, by_length, by_samples))


def equilibration(replicas: Array) -> int:
    """Return the frames to leave out: up to and with the first tenth that agrees with the second half.

    >>> noise = np.random.default_rng(0).normal(size=(2, 1000))
    >>> equilibration(noise), equilibration(noise + 5 * (np.arange(1000) < 150))
    (100, 300)
    """
    size = replicas.shape[1] // _BLOCKS
    half = size * _BLOCKS // 2
    late = estimate(list(replicas[:, half:]))
    limit = _OFF * late.stderr * math.sqrt(1 + _BLOCKS / 2)
    ends = range(size, half, size)
    return next((end for end in ends if abs(replicas[:, end - size : end].mean() - late.mean) <= limit), half)
