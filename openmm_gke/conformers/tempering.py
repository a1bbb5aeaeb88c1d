"""Samples a guide exactly: parallel tempering, with hybrid Monte Carlo, jumps and flips on every rung of the ladder.

A chain is one ladder of replicas, and its frames come from the lowest rung. Heat opens a folded molecule, so that
jumps can turn its bonds, and crosses the barriers that no jump or flip is made for. The rungs swap in the even-odd
order, in which replicas travel furthest (Syed, Bouchard-Côté, Deligiannidis and Doucet, J. R. Stat. Soc. B 84, 321,
2022).
"""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np
import openmm

from .._arguments import BOLTZMANN, Array, new_seed
from .._states import energy_of, positions_of
from ..guides.flexibility import Flexibility
from ..guides.force_field import ClassicalTerms
from ..guides.model import Guide
from ..integrators import GHMCIntegrator
from ..jumps import Jumps
from ..jumps.learning import learn
from ..jumps.pivots import Pivots
from ..jumps.proposal import Proposal, Strategy
from ..jumps.rounds import SPREAD, run_round
from ..programs.particles import Particles
from .flips import flips_of

HOTTEST = 1200.0
"""The top rung, in kelvin. A cyclohexane flips there within picoseconds."""

_RUNG_DISTANCE = 1.3  # in ln T, times the root of the heat capacity in k. A third of the swaps then succeed
_MASSES = 4, 12  # Da, for an atom with one bond and with more. Masses leave the distribution as it is
_SUBSTEPS, _FIRST_STEP, _JITTER = 16, 0.002, 0.15  # the second in ps. The jitter keeps any vibration from resonating
_WANTED_ACCEPTANCE, _TUNING_RATE = 0.8, 0.05
# What a sweep does on the lowest rung, on each in between, and on the highest.
_TRAJECTORIES, _JUMPS = (2, 1, 4), (24, 3, 6)
_WARM_UP = 3  # sweeps, times the square of the number of rungs


@dataclass(frozen=True)
class Target:
    """What the chains sample: a guide at a temperature, in the one isomer that `flexibility` knows."""

    guide: Guide
    flexibility: Flexibility
    jumps: Jumps | None
    temperature: float

    @property
    def temperatures(self) -> Array:
        """Those of the rungs."""
        heat_capacity = (3 * self.guide.n_atoms - 5) / 2
        gaps = math.ceil(math.log(HOTTEST / self.temperature) * math.sqrt(heat_capacity) / _RUNG_DISTANCE)
        return np.geomspace(self.temperature, HOTTEST, 1 + max(1, gaps))


@dataclass(frozen=True)
class Chain:
    """The state of one between two stretches. It has not warmed up while it has no `steps`."""

    positions: Array
    """For each rung."""
    steps: Array | None = None
    """The step of each rung's dynamics, in ps."""
    strategy: Strategy | None = None
    has_been_hot: Array = field(default_factory=lambda: np.empty(0, dtype=bool))
    """For each rung, whether its replica has been on the highest since it was last on the lowest."""


@dataclass(frozen=True)
class ChainRun:
    """Consecutive frames of a chain."""

    positions: Array
    energies: Array
    """The guide's, in kJ/mol."""
    descents: int
    """How often a replica has come down from the highest rung to the lowest."""
    chain: Chain
    """Its state at the end."""


def run_chain(target: Target, chain: Chain, count: int, spacing: int, rng: np.random.Generator) -> ChainRun:
    """Draw `count` frames, with about `spacing` evaluations of the guide from one to the next."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the integrator's advice is for a user's own script
        ladder = _Ladder(target, chain, rng)
        if chain.steps is None:
            ladder.warm_up()
        return ladder.draw(count, spacing)


def log_swap_ratios(kT: Array, energies: Array) -> Array:
    """Return the logarithm of the Metropolis ratio for the swap of each rung with the next."""
    return np.diff(1 / kT) * np.diff(energies)


class _Ladder:
    """One Context serves each rung in turn."""

    def __init__(self, target: Target, chain: Chain, rng: np.random.Generator) -> None:
        self._target, self._rng, self._kT = target, rng, BOLTZMANN * target.temperatures
        system, rungs, structure = openmm.System(), len(self._kT), target.flexibility.structure
        self._masses = np.array([_MASSES[structure.degree(atom) > 1] for atom in range(target.guide.n_atoms)])
        for mass in self._masses.tolist():
            system.addParticle(mass)
        for force in target.guide.forces(range(target.guide.n_atoms), ClassicalTerms(), 1):
            system.addForce(force)
        self._integrator = GHMCIntegrator(target.temperature, 0, _FIRST_STEP, system, None, "HF", substeps=_SUBSTEPS)
        self._integrator.setRandomNumberSeed(new_seed(rng))
        self._context = openmm.Context(system, self._integrator, openmm.Platform.getPlatform("Reference"))
        self._pivots = Pivots(target.jumps, Particles.of(system)) if target.jumps else None
        self._flips = flips_of(target.flexibility)
        self._positions, self._energies = chain.positions.copy(), np.zeros(rungs)
        self._steps = np.full(rungs, _FIRST_STEP) if chain.steps is None else chain.steps
        self._has_been_hot, self._descents, self._sweeps = np.resize(chain.has_been_hot, rungs), 0, 0
        self._trajectories, self._attempts = (np.repeat(each, [1, rungs - 2, 1]) for each in (_TRAJECTORIES, _JUMPS))
        self._adopt(chain.strategy or Strategy([], 1, 0, 0))

    def warm_up(self) -> None:
        """Tune the steps and learn the jumps, which are then fixed, and let the chain forget its start."""
        rungs = len(self._kT)
        for _ in range(_WARM_UP * rungs**2 // 2):
            self._sweep(is_tuning=True)
        if self._pivots and not self._strategy.darts:
            start, kT = self._positions[0], self._kT[0]
            self._adopt(
                learn(start, lambda x: self._energy(x) / kT, lambda x: self._moved(0, x, 1), self._pivots, self._rng)
            )
        for _ in range(_WARM_UP * rungs**2 // 2):
            self._sweep()

    def draw(self, count: int, spacing: int) -> ChainRun:
        cost = _SUBSTEPS * self._trajectories.sum() + bool(self._pivots) * self._attempts.sum()
        frames, energies, self._descents = [], [], 0
        for _ in range(count):
            for _ in range(max(1, round(spacing / cost))):
                self._sweep()
            frames.append(self._positions[0].copy())
            energies.append(self._energies[0])
        chain = Chain(self._positions, self._steps, self._strategy, self._has_been_hot)
        return ChainRun(np.array(frames), np.array(energies), self._descents, chain)

    def _adopt(self, strategy: Strategy) -> None:
        """Darts lead between the wells of the lowest rung. Hot rungs need blind turns too, which find the others."""
        self._strategy = strategy
        if self._pivots:
            weights = (strategy.blind_weight * (1 + 5 * rung) for rung in range(len(self._kT)))
            self._proposals = [Proposal(strategy.darts, blind, self._pivots.partners, SPREAD) for blind in weights]

    def _sweep(self, is_tuning: bool = False) -> None:
        for rung, kT in enumerate(self._kT):
            positions = self._moved(rung, self._positions[rung], 1 if is_tuning else int(self._trajectories[rung]))
            if is_tuning:
                was_accepted = not np.array_equal(positions, self._positions[rung])
                self._steps[rung] *= math.exp(_TUNING_RATE * (was_accepted - _WANTED_ACCEPTANCE))
            self._positions[rung], self._energies[rung] = self._flipped(*self._jumped(rung, positions, kT), kT)
        self._swap()

    def _moved(self, rung: int, start: Array, trajectories: int) -> Array:
        """Run from new momenta. That is reversible, and so it stays exact if a change of the isomer is rejected."""
        self._integrator.setTemperature(self._kT[rung] / BOLTZMANN)
        self._integrator.setStepSize(_SUBSTEPS * self._steps[rung] * self._rng.uniform(1 - _JITTER, 1 + _JITTER))
        self._context.setPositions(start)
        self._context.setVelocities(self._rng.normal(0, np.sqrt(self._kT[rung] / self._masses)[:, None], start.shape))
        self._integrator.step(trajectories)
        end = positions_of(self._context)
        return end if self._target.flexibility.are_same_isomer(start, end) else start

    def _jumped(self, rung: int, start: Array, kT: float) -> tuple[Array, float]:
        if not self._pivots:
            return start, self._energy(start)
        moves = self._pivots, self._proposals[rung], int(self._attempts[rung])
        outcome = run_round(start, lambda positions: self._energy(positions) / kT, *moves, self._rng)
        return outcome.positions, outcome.energy * kT

    def _flipped(self, positions: Array, energy: float, kT: float) -> tuple[Array, float]:
        for flip in self._flips:
            change = self._energy(flipped := flip(positions)) - energy
            is_accepted = change < kT * self._rng.exponential()
            if is_accepted and self._target.flexibility.are_same_isomer(positions, flipped):
                positions, energy = flipped, energy + change
        return positions, energy

    def _swap(self) -> None:
        self._sweeps += 1
        lower = np.arange(self._sweeps % 2, len(self._kT) - 1, 2)
        lower = lower[log_swap_ratios(self._kT, self._energies)[lower] > -self._rng.exponential(size=len(lower))]
        for values in (self._positions, self._energies, self._has_been_hot):
            values[lower], values[lower + 1] = values[lower + 1], values[lower]
        self._descents += bool(self._has_been_hot[0])
        self._has_been_hot[[0, -1]] = False, True

    def _energy(self, positions: Array) -> float:
        self._context.setPositions(positions)
        return energy_of(self._context)
