"""From a job's weighted frames to its Ensemble: the conformers, their errors, and the verdict."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
import openmm

from .._arguments import BOLTZMANN, Array
from ..analysis.efficiency import cautious_estimate, weighted
from ..guides.dynamics import TrainingDynamics
from ..guides.flexibility import Motion
from ..guides.model import Guide
from .compound import Compound
from .ensemble import Conformer, Ensemble
from .job import Job
from .journal import Journal
from .sorting import Symmetries
from .verdict import problems_of_mixing, weighted_estimate

_SOFT_SHARE = 0.25  # of the usual stiffness of a restraint, which keeps a typical structure in its wells


def ensemble_of(
    job: Job, compound: Compound, temperature: float, journal: Journal, tolerance: float | None, seconds: float
) -> Ensemble:
    """Return that of the frames of the latest guide."""
    batches, weights = [batch for batch, _ in job.batches()], job.weights()
    frames, values = np.concatenate(np.hstack([batch.positions for batch in batches])), weights.values
    sorting = Symmetries(compound.flexibility).sort(frames)
    shares = np.bincount(sorting.conformers, values.ravel())
    order = np.argsort(-shares, kind="stable")
    ranks = np.argsort(order)[sorting.conformers].reshape(values.shape)
    members = [ranks == rank for rank in range(np.count_nonzero(shares))]
    telling = np.ptp(sorting.wells, axis=0) > 0
    names = [motion.name.removeprefix("the ") for motion in compound.flexibility.motions]
    tidy, conformers = _Tidying(journal.guide(batches[0].guide), compound), []
    for inside in members:
        share, angles = weighted_estimate(inside, values), sorting.angles[inside.ravel()]
        centre = np.angle(values[inside] @ np.exp(1j * angles))
        typical = frames[inside.ravel()][np.cos(angles - centre).sum(axis=1).argmax()]
        degrees = {name: math.degrees(centre[place]) for place, name in enumerate(names) if telling[place]}
        free_energy, error = (BOLTZMANN * temperature * part for part in _log_ratio(members[0], inside, values))
        conformers.append(Conformer(share.mean, share.stderr, free_energy, error, degrees, tidy(typical)))

    parts = {f"conformer {rank}": inside for rank, inside in enumerate(members, start=1)}
    parts |= _wells(compound.flexibility.motions, sorting.wells, sorting.angles, values.shape)
    problems = weights.problems("".join(journal.failures[-1:]))
    problems += problems_of_mixing(parts, values, np.sum([batch.descents for batch in batches], axis=0))
    if tolerance is not None and (largest := max(one.stderr for one in conformers)) > tolerance:
        problems.append(f"One share has an error of {largest:.2g}, and the tolerance is {tolerance:g}.")
    return Ensemble(
        conformers=tuple(conformers),
        weights=values.ravel(),
        conformer_indices=np.where(values > 0, ranks, -1).ravel(),
        problems=tuple(problems),
        temperature=temperature,
        chains=len(values),
        effective_frames=weights.effective_frames,
        evaluations=journal.evaluations,
        failures=len(journal.failures),
        seconds=seconds,
        _frames=frames,
        _topology=compound.model.topology,
        _charge=compound.model.charge,
        _kept=tuple(compound.flexibility.isomers_missing_from(frames[:1])),
    )


def _log_ratio(first: Array, second: Array, weights: Array) -> tuple[float, float]:
    """Return the logarithm of the ratio of two shares, and its error to first order."""
    top, bottom = (weighted(inside, weights) for inside in (first, second))
    return math.log(top.mean() / bottom.mean()), cautious_estimate(top / top.mean() - bottom / bottom.mean(), 1).stderr


def _wells(motions: list[Motion], wells: Array, angles: Array, shape: tuple[int, ...]) -> Iterator[tuple[str, Array]]:
    """Name each well of each motion. A flexible molecule may have no conformer with a large share, but it has these."""
    for motion, labels, values in zip(motions, wells.T, angles.T, strict=True):
        for inside in (labels == well for well in np.unique(labels)):
            degrees = np.angle(np.exp(1j * values[inside]).sum(), deg=True)
            yield f"{motion.name} near {degrees:.0f}°", inside.reshape(shape)


class _Tidying:
    """Takes the vibrations out of a frame, by a minimization on the guide that keeps it in its wells."""

    def __init__(self, guide: Guide, compound: Compound) -> None:
        self._flexibility = compound.flexibility
        self._quartets = list(dict.fromkeys(motion.quartets[0] for motion in self._flexibility.motions))
        self._dynamics = TrainingDynamics(guide, compound.region, self._quartets, 1)

    def __call__(self, frame: Array) -> Array:
        torsions = self._flexibility.torsions(frame[None], self._quartets)[0]
        with suppress(openmm.OpenMMException):
            self._dynamics.start_at(frame, 1, np.random.default_rng(0))
            self._dynamics.hold(dict(zip(self._quartets, torsions, strict=True)), _SOFT_SHARE)
            self._dynamics.minimize()
            frame = self._dynamics.positions
        return frame - frame.mean(axis=0)
