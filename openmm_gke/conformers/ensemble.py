"""What `sample_conformers` returns."""

from __future__ import annotations

import os
import string
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from openmm import app

from .._arguments import Array, generator, integer, without_units
from .._on_demand import mdtraj
from .._tables import aligned, bullets, some_of, with_error
from ..analysis.efficiency import Estimate, straightened
from ..analysis.observables import ANGLE, Observable, measured, unit_of
from .files import write_files
from .verdict import weighted_estimate

_MOST_PRINTED, _LEAST_PRINTED_SHARE = 12, 0.005
_MOST_NAMED = 4


@dataclass(frozen=True, eq=False)
class Conformer:
    """One well of each torsion, ring and amine, together with its mirror image and its copies under symmetry."""

    share: float
    """The fraction of the molecules that are in it."""
    stderr: float
    """The standard error of `share`."""
    free_energy: float
    """Above that of the most common conformer, in kJ/mol."""
    free_energy_stderr: float
    """The standard error of `free_energy`."""
    angles: dict[str, float]
    """The mean angle of each motion that tells conformers apart, in degrees. The names hold the atoms' indices."""
    positions: Array
    """A typical structure, in nm: the most central frame, with its vibrations taken out on the guide."""


@dataclass(frozen=True, eq=False, repr=False)
class Ensemble:
    """Weighted frames of one molecule, and its conformers. Print it for their table and the verdict."""

    conformers: tuple[Conformer, ...]
    """From the most common on."""
    weights: Array
    """One for each frame of `trajectory`. They sum to 1, and every average needs them."""
    conformer_indices: Array
    """For each frame, its place in `conformers`, or −1 if it has no weight."""
    problems: tuple[str, ...]
    """Why the result has not converged. It has if there are none."""
    temperature: float
    """In kelvin."""
    chains: int
    """The number of independent chains. `trajectory` holds one after the other, and all are of equal length."""
    effective_frames: float
    """The number of equal weights that are worth as much as these. Frames that resemble each other count as several."""
    evaluations: int
    """Of the expensive potential, with those for the fit and those of earlier calls in the same directory."""
    failures: int
    """The evaluations that raised an error or gave no finite result. Such a frame has no weight."""
    seconds: float
    """The time that this call took."""
    _frames: Array = field(repr=False)
    _topology: app.Topology = field(repr=False)
    _charge: int = field(repr=False)
    _kept: tuple[str, ...] = field(repr=False)

    @property
    def converged(self) -> bool:
        """Whether the weights can be trusted, and the chains have mixed and agree."""
        return not self.problems

    @cached_property
    def trajectory(self) -> mdtraj.Trajectory:
        """The frames, superposed. They are the guide's, and stand for the true potential only with `weights`."""
        frames = _superposed(self._frames, self.conformers[0].positions)
        return mdtraj.Trajectory(frames, mdtraj.Topology.from_openmm(self._topology))

    def average(self, observable: Observable | ArrayLike) -> Estimate:
        """Return the Boltzmann average of an observable, with an error that counts the weights and the chains' memory.

        Parameters
        ----------
        observable
            A function from an mdtraj trajectory to one number for each frame, or those numbers themselves.

        Returns
        -------
        analysis.Estimate
            It has converged only if the whole ensemble has.
        """
        function = observable if callable(observable) else lambda _: without_units(observable)
        weights = self.weights.reshape(self.chains, -1)
        values = measured("to average", function, self.trajectory[:]).reshape(weights.shape)
        result = weighted_estimate(straightened(values, weights) if unit_of(function) == ANGLE else values, weights)
        return replace(result, converged=result.converged and self.converged)

    def resample(self, count: int | None = None, seed: int | None = None) -> mdtraj.Trajectory:
        """Return frames that need no weights, in random order. A frame with a large weight comes several times.

        Parameters
        ----------
        count
            How many. The default is `effective_frames`, since more add little that is new.
        seed
            Makes the choice repeatable.

        Returns
        -------
        mdtraj.Trajectory
            The frames.
        """
        count, rng = integer("count", round(self.effective_frames) if count is None else count), generator(seed)
        # Evenly spaced draws add less noise than independent ones.
        cumulative = self.weights.cumsum()
        chosen = cumulative.searchsorted(cumulative[-1] * (rng.random() + np.arange(count)) / count, side="right")
        return self.trajectory[rng.permutation(chosen)]

    def save(self, directory: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Write the conformers as SDF, CSV and JSON, the trajectory with its weights, and a figure. It needs RDKit.

        Parameters
        ----------
        directory
            The folder, which is made if it is missing.
        overwrite
            Replace files of these names even if openmm-gke did not write them.
        """
        write_files(self, Path(directory), overwrite)

    @property
    def _shown(self) -> tuple[Conformer, ...]:
        return tuple(one for one in self.conformers[:_MOST_PRINTED] if one.share >= _LEAST_PRINTED_SHARE)

    def __repr__(self) -> str:
        return f"<Ensemble of {len(self.conformers)} conformers: {'' if self.converged else 'not '}converged>"

    def __str__(self) -> str:
        columns = dict(zip(_letters(), self.conformers[0].angles, strict=False))
        rows = [("conformer", "share", "free energy (kJ/mol)", *columns)]
        for rank, one in enumerate(self._shown, start=1):
            errors = f"{one.share:.3f} ± {one.stderr:.3f}", with_error(one.free_energy, one.free_energy_stderr)
            rows.append((str(rank), *errors, *(f"{degrees:.0f}" for degrees in one.angles.values())))
        if others := self.conformers[len(self._shown) :]:
            rows.append((f"{len(others)} more", f"{sum(one.share for one in others):.3f}", *[""] * (1 + len(columns))))
        notes = [
            f"Spent: {self.evaluations:,} expensive evaluations, of which {self.failures:,} failed.",
            f"The {self.chains} chains gave {len(self.weights):,} frames, whose weights are worth "
            f"{self.effective_frames:,.0f} equal ones.",
        ]
        if columns:
            notes.insert(0, f"Angles in degrees: {'; '.join(' = '.join(pair) for pair in columns.items())}.")
        if self._kept:
            notes.append(f"Left out, as a different molecule: {some_of(self._kept, _MOST_NAMED)}.")
        if self.problems:
            notes += [*self.problems, "A larger budget adds frames, and can improve the guide."]
        title = f"Conformers at {self.temperature:g} K: {'' if self.converged else 'not '}converged."
        return "\n".join([title, aligned(rows), *bullets(notes)])


def _superposed(frames: Array, reference: Array) -> Array:
    """Turn each frame onto a centred `reference`, by Kabsch's method. mdtraj's prints errors for a flat molecule."""
    frames = frames - frames.mean(axis=1, keepdims=True)
    left, _, right = np.linalg.svd(frames.swapaxes(1, 2) @ reference)
    left[:, :, -1] *= np.linalg.det(left @ right)[:, None]  # a mirror image would be another molecule
    return frames @ left @ right


def _letters() -> list[str]:
    return [first + second for first in ("", *"ABC") for second in string.ascii_uppercase]
