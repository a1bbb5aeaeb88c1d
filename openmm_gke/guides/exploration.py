"""Draws the frames of a fit: in every conformer, on the barriers between them, and near the user's structures.

It hops from one minimum of the guide to the next. Each hop gives a frame, but only a hop to a fairly low minimum
is kept. So rare conformers are seen, and the likely ones get most of the frames. Once the guide can tell which those
are, it keeps closer to them. Hot bursts roam with no such test, since a flexible molecule has too many minima to hop
through, and a guide is far off in those that resemble no frame.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from enum import Enum
from operator import itemgetter

import numpy as np
import openmm

from .._arguments import BOLTZMANN, Array, new_seed
from .dynamics import TrainingDynamics
from .flexibility import Flexibility, Motion
from .frames import Frame
from .model import Guide
from .region import Region


class Way(Enum):
    """How the next frame is reached."""

    STAY = "in the present well"
    BURST = "by a hot burst, from where the last burst has ended"
    WELL = "by steering one motion to another well"
    BARRIER = "by steering one motion part of the way, and holding it there"


_CHANCES, _FOCUSED_CHANCES = (0.1, 0.45, 0.27, 0.18), (0.3, 0.35, 0.2, 0.15)  # of those ways
# A burst crosses the barriers of single bonds within a picosecond, and those of amides and stereocentres hardly ever.
_BURST_TEMPERATURE, _BURST_STEPS = 1000, 400
_STEERING_TEMPERATURE, _STAGES, _STEPS_IN_A_STAGE = 600, 10, 25  # hot, so that the other atoms make way
_COOLING_STEPS = 200
_WIDE, _NARROW = 2.5, 1.5  # the tolerance of the test on the minima, in kT
_HIGHEST_MINIMUM = 60  # kJ/mol above the last. Steering has then tangled the molecule
_TRIES = 3  # for one frame
_FRAMES_BETWEEN_RESTARTS, _FOCUSED_BETWEEN_RESTARTS = 100, 30  # so that a hole in the guide cannot take over
_RETURNS_OF_THE_BURSTS = 1 / 2  # of those restarts
_KEPT_MINIMA, _BEST_MINIMA, _SAME_DEPTH = 20, 7, 1  # the last in kJ/mol
_SHARE_NEAR_STRUCTURES, _SHARE_TO_IMPROVE = 0.25, 0.5  # of the frames
_SOFT_SHARE = 0.1  # of the restraints' stiffness, near a structure


class Exploration:
    """Frames of `region` at `temperature`. Some lie near its `structures`, and more so if a guide `is_improved`."""

    def __init__(
        self,
        region: Region,
        flexibility: Flexibility,
        structures: list[Array],
        is_improved: bool,
        temperature: float,
        rng: np.random.Generator,
    ) -> None:
        self._region, self._flexibility, self._temperature, self._rng = region, flexibility, temperature, rng
        self._structures, self._share = [structures[index] for index in rng.permutation(len(structures))], 0.0
        if structures:
            self._share = _SHARE_TO_IMPROVE if is_improved else _SHARE_NEAR_STRUCTURES
        self._quartets = list(dict.fromkeys(quartet for motion in flexibility.motions for quartet in motion.quartets))
        self._here, self._depth, self._drawn, self._is_focused = region.positions, math.inf, 0, False
        self._roaming = region.positions
        self._minima: list[tuple[float, Array]] = []  # the lowest so far, under the guide that has met each

    def draw(self, guide: Guide, count: int, may_focus: bool) -> Iterator[Frame]:
        """Yield `count` frames of `guide`, less those at which the dynamics has blown up each time."""
        dynamics = TrainingDynamics(guide, self._region, self._quartets, new_seed(self._rng))
        self._is_focused = may_focus and self._region.is_alone  # a solvent may favour other conformers
        self._depth, self._minima = math.inf, self._ranked_anew(dynamics)  # the guide is another
        if self._is_focused:
            self._restart()
        for _ in range(count):
            self._drawn += 1
            if self._drawn % (_FOCUSED_BETWEEN_RESTARTS if self._is_focused else _FRAMES_BETWEEN_RESTARTS) == 0:
                self._restart()
            next_frame = self._near_a_structure if self._rng.random() < self._share else self._hop
            for _ in range(_TRIES):
                with suppress(openmm.OpenMMException):
                    if frame := next_frame(dynamics):
                        yield frame
                        break
            else:
                self._restart()

    def _ranked_anew(self, dynamics: TrainingDynamics) -> list[tuple[float, Array]]:
        minima = []
        for _, positions in self._minima:
            with suppress(openmm.OpenMMException):
                dynamics.start_at(positions, self._temperature, self._rng)
                minima.append((dynamics.minimize(), positions))
        return sorted(minima, key=itemgetter(0))

    def _remember(self, depth: float, positions: Array) -> None:
        """Keep a minimum if it is among the lowest. One as deep as another is taken to be the same."""
        if all(abs(depth - other) > _SAME_DEPTH for other, _ in self._minima):
            self._minima = sorted([*self._minima, (depth, positions)], key=itemgetter(0))[:_KEPT_MINIMA]

    def _restart(self) -> None:
        starts = [self._region.positions, *self._structures[:1]]
        if self._is_focused:
            starts += [positions for _, positions in self._minima[:_BEST_MINIMA]]
        if self._rng.random() < _RETURNS_OF_THE_BURSTS:
            self._roaming = starts[self._rng.integers(len(starts))]
        self._here, self._depth = starts[self._rng.integers(len(starts))], math.inf

    def _near_a_structure(self, dynamics: TrainingDynamics) -> Frame | None:
        """Half of these frames keep the structure's torsions, since it may lie on a barrier."""
        self._structures.append(structure := self._structures.pop(0))
        dynamics.start_at(structure, self._temperature, self._rng)
        if is_held := bool(self._quartets) and self._rng.random() < 1 / 2:
            angles = self._flexibility.torsions(structure[None], self._quartets)[0]
            dynamics.hold(dict(zip(self._quartets, angles, strict=True)), _SOFT_SHARE)
        return self._cooled(dynamics, structure, is_held)

    def _hop(self, dynamics: TrainingDynamics) -> Frame | None:
        motions, chances = self._flexibility.motions, _FOCUSED_CHANCES if self._is_focused else _CHANCES
        way = list(Way)[self._rng.choice(len(Way), p=chances)] if self._depth < math.inf else Way.STAY
        origin = self._roaming if way == Way.BURST else self._here
        dynamics.start_at(origin, self._temperature, self._rng)
        if way == Way.BURST:
            dynamics.run(max(_BURST_TEMPERATURE, self._temperature), _BURST_STEPS, is_classical=True)
        elif motions and way != Way.STAY:
            if way == Way.BARRIER:
                motions = [motion for motion in motions for _ in range(motion.SHARES_OF_THE_BARRIERS)]
            self._steer(dynamics, motions[self._rng.integers(len(motions))], to_a_barrier=way == Way.BARRIER)
            if way == Way.BARRIER:
                return self._cooled(dynamics, origin, is_held=True)
            dynamics.hold({})
        if not (frame := self._cooled(dynamics, origin, is_held=False)):
            return None
        if way == Way.BURST:
            self._roaming = frame.positions
        rise = (depth := dynamics.minimize()) - self._depth
        if rise < (_NARROW if self._is_focused else _WIDE) * BOLTZMANN * self._temperature * self._rng.exponential():
            self._here, self._depth = frame.positions, depth
            self._remember(depth, frame.positions)
        return None if way == Way.WELL and rise > _HIGHEST_MINIMUM else frame

    def _steer(self, dynamics: TrainingDynamics, motion: Motion, to_a_barrier: bool) -> None:
        torsions = self._flexibility.torsions(self._here[None], motion.quartets)[0]
        changes = (motion.to_a_barrier if to_a_barrier else motion.to_a_well)(torsions, self._rng)
        for done in np.linspace(0, 1, 1 + _STAGES)[1:]:
            targets = {motion.quartets[place]: torsions[place] + done * change for place, change in changes.items()}
            dynamics.hold(targets, len(targets) ** -0.5)
            dynamics.run(max(_STEERING_TEMPERATURE, self._temperature), _STEPS_IN_A_STAGE, is_classical=True)

    def _cooled(self, dynamics: TrainingDynamics, origin: Array, is_held: bool) -> Frame | None:
        """Return a frame at the temperature, unless it has blown up or is another isomer than `origin`."""
        dynamics.run(self._temperature, _COOLING_STEPS)
        positions = dynamics.positions
        is_sound = np.isfinite(positions).all() and self._flexibility.are_same_isomer(positions, origin)
        return Frame(positions, is_held) if is_sound else None
