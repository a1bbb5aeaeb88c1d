"""How fast exact sampling is against LangevinMiddleIntegrator, on one System and one device."""

import copy
import itertools
import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import openmm

from .._arguments import Array
from .._states import box_of, positions_of
from .._tables import with_error
from ..analysis import estimate
from ..integrators import ExactLangevinIntegrator
from ..molecules.geometry import nearest_image
from ..programs.stages import default_interval
from ..runs.frames import frames_of
from ..runs.setup import Setup, finish_warm_up
from ..systems import prepare_system
from .results import Row

BASELINE, EXACT, PREPARED = "LangevinMiddle", "ExactLangevin", "ExactLangevin after prepare_system"
_LAGS = (1, 3)  # frames. Growth between them leaves out the rattling in a cage of neighbours
_FEWEST_FRAMES = 12
_MOST_FOLLOWED = 500  # waters
_TURN = 1.0  # s


def displacement_growth(frames: Array, squared_distances: Callable[[Array, Array], Array]) -> Array:
    """Return how much the mean squared displacement grows in a frame, once for each frame that it can start from.

    `squared_distances` compares later frames with earlier ones, and gives a number for each pair.

    >>> displacement_growth(np.arange(5.0), lambda later, earlier: (later - earlier) ** 2)
    array([4., 4.])
    """
    near, far = (squared_distances(frames[lag:], frames[:-lag]) for lag in _LAGS)
    return (far - near[: len(far)]) / (_LAGS[1] - _LAGS[0])


class _Contender:
    """Runs one frame for each interval, and keeps the time of each and the path of some waters."""

    def __init__(self, context: openmm.Context, steps: int, followed: list[int]) -> None:
        self.context, self._steps, self._followed = context, steps, followed
        self.seconds, self._moves = list[float](), list[Array]()
        self._latest = positions_of(context)[followed]

    def take_turn(self, seconds: float) -> None:
        end = (began := time.perf_counter()) + seconds
        for state in frames_of(self.context, itertools.repeat(self._steps)):  # a State also waits for a GPU
            self.seconds.append(time.perf_counter() - began)
            earlier, self._latest = self._latest, positions_of(state)[self._followed]
            self._moves.append(nearest_image(self._latest - earlier, box_of(state)))
            if (began := time.perf_counter()) >= end:
                return

    def motion(self) -> tuple[float, float]:
        """Return the growth of the waters' mean squared displacement per second, and its relative error."""
        if not self._followed:
            return math.nan, math.nan
        path = np.cumsum(self._moves, axis=0)
        growths = displacement_growth(path, lambda later, earlier: np.sum((later - earlier) ** 2, axis=2).mean(axis=1))
        growth, cost = estimate(growths), estimate(self.seconds)
        error = math.hypot(growth.stderr / growth.mean, cost.stderr / cost.mean) if growth.mean else math.nan
        return growth.mean / cost.mean, error


def measure_speed(
    setup: Setup, step: float, budget: float, rng: np.random.Generator, tell: Callable[[str], object]
) -> list[Row]:
    """Return a row for each integrator. They take turns for `budget` seconds, after warm-ups that are not counted."""
    steps, bath = default_interval(step), (setup.temperature, setup.friction, step)
    residues = setup.topology.residues() if setup.topology else ()
    followed = [next(one.atoms()).index for one in residues if one.name == "HOH"][:_MOST_FOLLOWED]
    prepare_system(prepared := copy.deepcopy(setup.system))
    contenders = {}
    for name, system in ((EXACT, setup.system), (PREPARED, prepared)):
        tell(f"Warming up {name}.")
        context = replace(setup, system=system).start(ExactLangevinIntegrator(*bath, system), rng)
        finish_warm_up(context)
        contenders[name], setup = _Contender(context, steps, followed), setup.at(context)
    context = setup.start(openmm.LangevinMiddleIntegrator(*bath), rng)
    context.getIntegrator().step(steps)
    contenders = {BASELINE: _Contender(context, steps, followed), **contenders}
    tell(f"Timing them in turn, for {budget:g} s or {_FEWEST_FRAMES} frames each.")
    end = time.perf_counter() + budget
    while time.perf_counter() < end or min(len(one.seconds) for one in contenders.values()) < _FEWEST_FRAMES:
        for one in contenders.values():
            one.take_turn(min(_TURN, budget / (3 * _FEWEST_FRAMES)))
    return [_row(name, one, contenders[BASELINE], steps * step) for name, one in contenders.items()]


def _row(name: str, contender: _Contender, baseline: _Contender, frame_time: float) -> Row:
    integrator: Any = contender.context.getIntegrator()
    (motion, error), (usual, usual_error), is_exact = contender.motion(), baseline.motion(), contender is not baseline
    step = integrator.getInnerStepSize() if is_exact else integrator.getStepSize()
    return {
        "integrator": name,
        "inner_step_ps": step.value_in_unit(openmm.unit.picosecond),
        "acceptance": integrator.getStatistics().hamiltonian_acceptance if is_exact else 1.0,
        "ns_per_day": 86.4 * frame_time / float(np.mean(contender.seconds)),
        "motion": motion / usual,
        "motion_stderr": abs(motion / usual) * math.hypot(error, usual_error) if is_exact else 0.0,
    }


def speed_table(rows: list[Row]) -> list[tuple[str, ...]]:
    table: list[tuple[str, ...]] = [("integrator", "inner step", "accepted", "ns/day", "water's motion per second")]
    for row in rows:
        numbers = f"{1000 * row['inner_step_ps']:.3g} fs", f"{row['acceptance']:.0%}", f"{row['ns_per_day']:,.4g}"
        table.append((row["integrator"], *numbers, with_error(row["motion"], row["motion_stderr"])))
    return table if math.isfinite(rows[0]["motion"]) else [row[:-1] for row in table]
