"""Many independent copies of a small system in one Context."""

import copy
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import openmm
import sympy
from numpy.typing import ArrayLike
from openmm import unit

from .._arguments import (
    Amount,
    Array,
    generator,
    integer,
    new_seed,
    non_negative,
    one_of,
    positive,
    thermal_energy,
    without_units,
)
from .._formulas.functions import lower, numpy_function
from .._formulas.parser import parse_formula
from .._platforms import choose_platform
from .._warnings import warn
from ..kinetic import KineticEnergy, Quadratic
from ..kinetic.base import check_integrable, checked_energy
from ..programs.momentum import check_method
from ..programs.plan import SPLITTINGS
from ..programs.walkers import ACCEPTED, CLOCK, COORDINATES, WalkerProgram

_COST_OF_REPACKING = 400_000  # walker-steps; a smaller Context pays once this many have been wasted
_WORTH_REPACKING = 0.9  # the share of walkers that still run
_WALKER_STEPS_PER_LOOK, _STEPS_PER_LOOK = 200_000, (200, 10_000)  # so that a look costs little beside the steps


@dataclass(frozen=True)
class WalkerFrames:
    """The result of `Walkers.run`."""

    times: Array
    """Of the frames, in ps."""
    positions: Array
    """In nm, with the shape (frames, walkers, dimension)."""
    velocities: Array
    """p/m in nm/ps, with the same shape."""
    acceptance: float
    """The fraction of Hamiltonian moves accepted in the steps that ended a frame."""


@dataclass(frozen=True)
class HittingTimes:
    """The result of `Walkers.hitting_times`."""

    times: Array
    """One for each walker, in ps."""
    capped: Array
    """Marks the walkers that never arrived. They count with the cap, so `mean` is then too low."""

    @property
    def mean(self) -> float:
        """The mean time, in ps."""
        return float(self.times.mean())

    @property
    def stderr(self) -> float:
        """Its standard error, in ps."""
        return float(self.times.std(ddof=1) / math.sqrt(self.times.size)) if self.times.size > 1 else math.nan


class Walkers:
    """Independent GHMC walkers in a potential of 1 to 3 dimensions, each with its own Metropolis tests.

    Parameters
    ----------
    potential
        A formula in kJ/mol of `x`, `y` and `z` in nm, written as for `kinetic.Custom`.
    temperature, friction, step_size
        In kelvin, 1/ps and ps.
    kinetic_energy, splitting, momentum_update
        As for `GHMCIntegrator`.
    mass
        Of each walker, in Da.
    platform, precision
        OpenMM's platform, and "single", "mixed" or "double" on a GPU. Reference is the fastest on one core.

    Examples
    --------
    >>> walkers = Walkers("x^2/2", temperature=120.27, friction=1, step_size=0.5)
    >>> frames = walkers.run(start=[0], n_walkers=20_000, steps=50, seed=1)
    >>> round(float(frames.positions.var()), 1)
    1.0
    """

    def __init__(
        self,
        potential: str,
        temperature: Amount,
        friction: Amount,
        step_size: Amount,
        kinetic_energy: KineticEnergy | None = None,
        *,
        mass: Amount = 1.0,
        splitting: str = "FHF",
        momentum_update: str = "auto",
        platform: str = "Reference",
        precision: str | None = None,
    ) -> None:
        self._potential = _formula(potential)
        self._kT = thermal_energy(temperature)
        self._friction = non_negative("friction", friction, unit.picosecond**-1)
        self._step_size = positive("step_size", step_size, unit.picosecond)
        self._mass = positive("mass", mass, unit.dalton)
        energy = Quadratic() if kinetic_energy is None else checked_energy("kinetic_energy", kinetic_energy)
        self._layout = energy._layout(np.ones(1))
        if self._layout.modes:
            raise ValueError("Walkers cannot take AlongModes; write the energy with Custom in zx, zy and zz")
        check_integrable(self._layout.special_shapes, self._kT)
        self._splitting = one_of("splitting", splitting, SPLITTINGS)
        self._method = check_method("momentum_update", momentum_update, self._layout)
        self._platform = choose_platform(1, platform, precision)

    def run(
        self,
        start: ArrayLike,
        n_walkers: int,
        steps: int,
        *,
        velocity: ArrayLike = 0.0,
        interval: int | None = None,
        seed: int | None = None,
    ) -> WalkerFrames:
        """Run the walkers for a fixed time.

        Parameters
        ----------
        start
            One point in nm, with 1 to 3 coordinates, or one row for each walker.
        n_walkers, steps
            The number of walkers, and of steps for each.
        velocity
            p/m at the start, in nm/ps: one number, one row, or one row for each walker.
        interval
            Steps between frames. By default only the last is kept.
        seed
            For the random numbers. By default they differ in every call.

        Returns
        -------
        WalkerFrames
            The positions and velocities of all walkers in each frame.
        """
        steps = integer("steps", steps)
        interval = steps if interval is None else integer("interval", interval)
        if steps % interval:
            raise ValueError(f"steps must be a multiple of interval, got {steps} and {interval}")
        batch, dimension = self._start(start, velocity, n_walkers, (), seed)
        frames, accepted = [], []
        for _ in range(steps // interval):
            batch.advance(interval)
            frames.append(batch.read_state().T)
            accepted.append(batch.read(ACCEPTED).mean())
        states, times = np.array(frames), self._step_size * np.arange(interval, steps + 1, interval)
        velocities = states[..., dimension : 2 * dimension] * math.sqrt(self._kT / self._mass)
        return WalkerFrames(times, states[..., :dimension], velocities, float(np.mean(accepted)))

    def hitting_times(
        self,
        start: ArrayLike,
        target: str,
        n_walkers: int,
        max_time: Amount,
        *,
        velocity: ArrayLike = 0.0,
        seed: int | None = None,
    ) -> HittingTimes:
        """Run every walker until a step ends in a target region.

        Parameters
        ----------
        start
            One point in nm, with 1 to 3 coordinates, or one row for each walker.
        target
            Inequalities in nm that are joined by "and", such as "x <= -1 and abs(y) <= 0.5".
        n_walkers
            The number of walkers.
        max_time
            In ps. No walker is dropped: those still running then are marked, and a warning counts them.
        velocity
            p/m at the start, in nm/ps: one number, one row, or one row for each walker.
        seed
            For the random numbers. By default they differ in every call.

        Returns
        -------
        HittingTimes
            The time that each walker took.
        """
        conditions, n_walkers = _conditions(target), integer("n_walkers", n_walkers)
        max_steps = math.ceil(positive("max_time", max_time, unit.picosecond) / self._step_size - 1e-9)
        batch, dimension = self._start(start, velocity, n_walkers, conditions, seed)
        points = batch.read_state()[:dimension]
        inside = [numpy_function(lower(c), COORDINATES[:dimension])(*points) >= 0 for c in conditions]
        steps = np.where(np.all(inside, axis=0), 0, -1)
        members, elapsed, wasted = np.arange(n_walkers), 0, 0
        while (running := steps[members] < 0).any() and elapsed < max_steps:
            if wasted > _COST_OF_REPACKING and running.mean() < _WORTH_REPACKING:
                members, wasted = members[running], 0
                batch.load(batch.read_state()[:, running])
            chunk = int(np.clip(_WALKER_STEPS_PER_LOOK // len(members), *_STEPS_PER_LOOK))
            chunk = min(chunk, max_steps - elapsed)
            batch.write(CLOCK, np.zeros(len(members)))
            batch.advance(chunk)
            clock = np.rint(batch.read(CLOCK)).astype(int)
            arrived = (clock < 0) & (steps[members] < 0)
            steps[members[arrived]] = elapsed - clock[arrived]
            elapsed += chunk
            wasted += chunk * int(np.count_nonzero(steps[members] >= 0))
        capped = steps < 0
        if capped.any():
            warn(
                f"{capped.sum()} of {n_walkers} walkers had not reached the target at max_time, "
                "so the mean is a lower bound; raise max_time"
            )
        return HittingTimes(np.where(capped, max_steps, steps) * self._step_size, capped)

    def _start(
        self, start: ArrayLike, velocity: ArrayLike, n_walkers: int, target: Sequence[sympy.Expr], seed: int | None
    ) -> tuple["_Batch", int]:
        """Return a Context with the walkers at their start, and their dimension."""
        n_walkers = integer("n_walkers", n_walkers)
        points = _rows("start", start, n_walkers, None)
        dimension = points.shape[1]
        if unset := set().union(*(e.free_symbols for e in (self._potential, *target))) - set(COORDINATES[:dimension]):
            raise ValueError(f"start has {dimension} coordinates, so it gives no value for {min(map(str, unset))}")
        energies = numpy_function(lower(self._potential), COORDINATES[:dimension])(*points.T)
        if not np.isfinite(energies).all():
            raise ValueError("the potential is not finite at start")
        program = WalkerProgram(self._potential, dimension, self._layout, self._kT, self._mass, self._method)
        state = np.zeros((len(program.state), n_walkers))
        state[:dimension] = points.T
        state[dimension : 2 * dimension] = _rows("velocity", velocity, n_walkers, dimension).T
        state[dimension:] *= math.sqrt(self._mass / self._kT)
        rng = generator(seed)
        batch = _Batch(
            program.build(self._step_size, self._friction, self._splitting, target), program.state, self._platform, rng
        )
        batch.load(state)
        return batch, dimension


class _Batch:
    """A Context with three walkers on each particle."""

    def __init__(
        self,
        template: openmm.CustomIntegrator,
        state: list[sympy.Symbol],
        platform: tuple[openmm.Platform, dict[str, str]],
        rng: np.random.Generator,
    ) -> None:
        self._template, self._state, self._platform, self._rng = template, state, platform, rng

    def load(self, state: Array) -> None:
        self._size = state.shape[1]
        self._n_particles = math.ceil(self._size / 3)
        system = openmm.System()
        for _ in range(self._n_particles):
            system.addParticle(1.0)
        self._integrator = copy.copy(self._template)
        self._integrator.setRandomNumberSeed(new_seed(self._rng))
        self._context = openmm.Context(system, self._integrator, *self._platform)
        self._context.setPositions(np.zeros((self._n_particles, 3)))
        for variable, values in zip(self._state, state, strict=True):
            self.write(variable, values)

    def advance(self, steps: int) -> None:
        self._integrator.step(steps)

    def write(self, variable: sympy.Symbol, values: Array) -> None:
        self._integrator.setPerDofVariableByName(variable.name, np.resize(values, (self._n_particles, 3)))

    def read(self, variable: sympy.Symbol) -> Array:
        rows = self._integrator.getPerDofVariableByName(variable.name)
        return np.fromiter((value for row in rows for value in row), float, self._size)

    def read_state(self) -> Array:
        return np.array([self.read(variable) for variable in self._state])


def _formula(text: str) -> sympy.Expr:
    return parse_formula(text, {symbol.name: symbol for symbol in COORDINATES})


def _conditions(target: str) -> list[sympy.Expr]:
    """Return expressions that are all at least 0 in the target."""
    conditions = []
    for clause in re.split(r"\band\b", target) if isinstance(target, str) else [""]:
        sides = re.split(r"(<=?|>=?)", clause)
        if len(sides) != 3:
            raise ValueError(
                f"target must be inequalities joined by 'and', such as 'x <= -1 and y > 0'; got {target!r}"
            )
        excess = _formula(sides[0]) - _formula(sides[2])
        conditions.append(excess if ">" in sides[1] else -excess)
    return conditions


def _rows(name: str, values: ArrayLike, n_walkers: int, dimension: int | None) -> Array:
    try:
        array = np.array(without_units(values), dtype=float, ndmin=1)
        rows = np.broadcast_to(array, (n_walkers, dimension or array.shape[-1]))
    except (TypeError, ValueError):
        rows = np.empty((0, 0))
    if not 1 <= rows.shape[1] <= 3 or not np.isfinite(rows).all():
        raise ValueError(f"{name} must be {dimension or '1 to 3'} finite numbers, or one such row for each walker")
    return rows
