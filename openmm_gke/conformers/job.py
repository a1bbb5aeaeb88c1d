"""Spends a budget: on the fit of a guide, and then on batches of its frames, which may improve it in turn."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np

from .._arguments import BOLTZMANN, Array
from .._workers import results_of
from ..guides.exploration import Exploration
from ..guides.fit import Fit
from ..guides.frames import Frame, Label
from ..guides.labelling import Labelling
from ..guides.model import Guide
from ..guides.training import train
from .compound import Compound
from .journal import TRAINING, FrameBatch, Journal
from .tempering import Chain, Target, run_chain
from .weights import FEWEST_EFFECTIVE_FRAMES, Weights

_TRAINING_SHARE, _TRAINING_FRAMES_FOR_AN_ATOM, _FEWEST_TRAINING_FRAMES = 1 / 3, 20, 50
_FEWEST_FRAMES_TO_FIT = 10
_FRAMES_IN_A_STRETCH = 30, 100  # at first, when the guide may be poor, and at most
_POOR_EFFICIENCY, _USEFUL_GAIN = 0.4, 1.2
_CAUTIOUS_EFFICIENCY = 0.05  # is assumed of a new guide, since more frames of the old one may also thin a tail


class Job:
    """All that it draws or pays for goes to `journal`, and it goes on from what is there."""

    def __init__(
        self,
        compound: Compound,
        temperature: float,
        journal: Journal,
        labelling: Labelling,
        pool: Executor,
        rng: np.random.Generator,
        on_evaluation: Callable[[], object],
    ) -> None:
        self._compound, self._temperature, self._journal, self._labelling = compound, temperature, journal, labelling
        self._pool, self._rng, self._on_evaluation = pool, rng, on_evaluation
        self._fit, self._fitted_batches, self._chains = Fit(compound.region), TRAINING - 1, list[Chain]()
        self._number = journal.batches[-1].guide if journal.batches else 0
        self.guide = journal.guide(self._number) if journal.batches else self._fit.guide
        if journal.batches:
            self._chains = [Chain(positions) for positions in journal.batches[-1].ends]

    def run(self, budget: int, chains: int, spacing: int, is_done: Callable[[], bool]) -> None:
        """Go on until `budget` evaluations are in the journal, or it `is_done`."""
        journal = self._journal
        if not journal.batches:
            self._train(budget, chains)
        while self._finish_last_batch(budget) and (left := budget - journal.evaluations) >= 2 * len(self._chains):
            if self.batches() and is_done():
                return
            if self.batches() and self._is_worth_improving(left):
                self._improve()
            drawn = sum(batch.energies.shape[1] for batch, _ in self.batches(self._number))
            self._draw(min(left // len(self._chains), int(np.clip(drawn // 2, *_FRAMES_IN_A_STRETCH))), spacing)

    def batches(self, guide: int | None = None) -> list[tuple[FrameBatch, Array]]:
        """Return the finished ones of a guide, by default the latest that has any, with each frame's miss in kT."""
        finished = []
        for number, batch in enumerate(self._journal.batches, start=1):
            if len(energies := self._journal.energies(number)) == batch.energies.size:
                true = np.reshape([energies[place] for place in sorted(energies)], batch.energies.shape)
                finished.append((batch, (true - batch.energies) / (BOLTZMANN * self._temperature)))
        guide = finished[-1][0].guide if guide is None and finished else guide
        return [pair for pair in finished if pair[0].guide == guide]

    def weights(self, guide: int | None = None) -> Weights:
        """Return those of these `batches`."""
        misses = np.hstack([misses for _, misses in self.batches(guide)])
        if np.isnan(misses).all():
            raise ValueError(f"the potential has failed on every frame of the guide: {self._journal.failures[-1]}")
        return Weights(misses)

    def _train(self, budget: int, chains: int) -> None:
        """Fit the first guide, and start each chain from another conformer."""
        compound, journal = self._compound, self._journal
        wanted = min(_TRAINING_SHARE * budget, _TRAINING_FRAMES_FOR_AN_ATOM * len(compound.positions))
        left = math.ceil(max(wanted, _FEWEST_TRAINING_FRAMES)) - journal.evaluations
        if len(stored := journal.labelled(TRAINING, TRAINING)) >= _FEWEST_FRAMES_TO_FIT:
            self._fit.add(stored)
        if left >= _FEWEST_FRAMES_TO_FIT or not self._fit.guide.frames:
            explorer = partial(Exploration, compound.region, compound.flexibility, [], False, self._temperature)
            explorations = [explorer(rng) for rng in self._rng.spawn(chains)]
            store = partial(self._store, TRAINING, range(budget))
            train(self._fit, partial(self._explore, explorations), self._labelling, max(left, 30), store)
            journal.commit()
        self.guide, self._fitted_batches = self._fit.guide, TRAINING
        rungs, frames = len(self._target().temperatures), journal.labelled(TRAINING, TRAINING)
        starts = _far_apart(frames.positions[~frames.is_held], compound, chains)
        self._chains = [Chain(np.array([start] * rungs)) for start in starts]

    def _explore(self, explorations: list[Exploration], guide: Guide, count: int, may_focus: bool) -> list[Frame]:
        """Draw training frames side by side. Each Exploration comes back from its worker with what it has learnt."""
        shares = map(len, np.array_split(range(count), len(explorations)))
        pairs, guide = enumerate(zip(explorations, shares, strict=True)), replace(guide, frames=())
        calls = {place: (_explored, one, guide, share, may_focus) for place, (one, share) in pairs}
        explorations[:], frames = zip(*results_of(self._pool, calls).values(), strict=True)
        return [frame for some in frames for frame in some]

    def _is_worth_improving(self, left: int) -> bool:
        """A new guide makes the frames so far worthless for the result, so the rest must make up for them."""
        weights = self.weights()
        if weights.is_in_a_false_well or weights.has_a_heavy_tail:
            lost = 0 if weights.is_in_a_false_well else weights.effective_frames
            is_affordable = left >= max(2 * FEWEST_EFFECTIVE_FRAMES, lost / _CAUTIOUS_EFFICIENCY)
        else:
            has_paid = not self._number or weights.efficiency > _USEFUL_GAIN * self.weights(self._number - 1).efficiency
            is_affordable = has_paid and weights.efficiency < _POOR_EFFICIENCY and left >= 3 * weights.misses.size
        # The better the guide, the more new frames it takes to change it.
        fitted = self._journal.evaluations - weights.misses.size
        return is_affordable and weights.misses.size >= min(weights.efficiency, 1 / 4) * fitted

    def _improve(self) -> None:
        last = len(self._journal.batches)
        self._fit.add(self._journal.labelled(self._fitted_batches + 1, last))
        self.guide, self._fitted_batches, self._number = self._fit.guide, last, self._number + 1
        self._chains = [replace(chain, steps=None) for chain in self._chains]

    def _target(self) -> Target:
        return Target(
            replace(self.guide, frames=()), self._compound.flexibility, self._compound.jumps, self._temperature
        )

    def _draw(self, count: int, spacing: int) -> None:
        pairs = enumerate(zip(self._chains, self._rng.spawn(len(self._chains)), strict=True))
        calls = {place: (run_chain, self._target(), chain, count, spacing, rng) for place, (chain, rng) in pairs}
        stretches = list(results_of(self._pool, calls).values())
        self._chains = [one.chain for one in stretches]
        rows = (
            (one.positions, one.energies + self.guide.constant, one.descents, one.chain.positions) for one in stretches
        )
        self._journal.add_batch(FrameBatch(self._number, *map(np.array, zip(*rows, strict=True))), self.guide)

    def _finish_last_batch(self, budget: int) -> bool:
        """Evaluate those of its frames that lack it, unless the budget is too small for that."""
        if not (number := len(self._journal.batches)):
            return True
        frames, known = np.concatenate(self._journal.batches[-1].positions), self._journal.energies(number)
        places = [place for place in range(len(frames)) if place not in known]
        if self._journal.evaluations + len(places) > budget:
            return False
        self._labelling(map(Frame, frames[places]), partial(self._store, number, places))
        self._journal.commit()
        return True

    def _store(self, batch: int, places: Sequence[int], index: int, frame: Frame, label: Label | None) -> None:
        self._journal.add_evaluation(batch, places[index], frame, label, self._labelling.expensive.failure)
        self._on_evaluation()


def _explored(exploration: Exploration, guide: Guide, count: int, may_focus: bool) -> tuple[Exploration, list[Frame]]:
    return exploration, list(exploration.draw(guide, count, may_focus))


def _far_apart(frames: Array, compound: Compound, count: int) -> list[Array]:
    """Return the model's own positions, and then each time the frame whose motions differ most from those so far."""
    frames, flexibility = np.concatenate([compound.positions[None], frames]), compound.flexibility
    quartets = [quartet for motion in flexibility.motions for quartet in motion.quartets]
    directions, chosen = np.exp(1j * flexibility.torsions(frames, quartets)), [0]
    while len(chosen) < count:
        distances = np.linalg.norm(directions[:, None] - directions[chosen], axis=2)
        chosen.append(int(distances.min(axis=1).argmax()))
    return list(frames[chosen])
