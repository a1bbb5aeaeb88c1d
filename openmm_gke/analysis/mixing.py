"""Whether a run has mixed: the wells that each torsion and ring has visited, their shares, and the crossings."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arguments import Array
from .._on_demand import Axes, mdtraj
from .._tables import aligned, bullets, with_error
from .conformation import Angle, Conformations
from .efficiency import cautious_estimate, checked_weights, weighted
from .plots import axes_or_current, profile_of
from .wells import RARE, Wells

NOT_CONVERGED, NEVER_LEFT, PARTLY_SEEN, CONVERGED, ONE_WELL = VERDICTS = (
    "not converged", "never left its well", "partly seen", "converged", "one well",
)  # fmt: skip
"""From the worst to the best."""

_ROOM_FOR_A_WELL = np.radians(150)  # with its two barriers. Between two wells that were seen, 120° or less stay empty
_MOST_PRINTED = 12  # torsions
_PLOTTED_BINS = 48
_MEANINGS = {
    NOT_CONVERGED: "it has crossed its range too seldom, so the shares may be far outside their errors.",
    NEVER_LEFT: "if it has other wells, this run cannot show them.",
    PARTLY_SEEN: "a range that is wide enough for another well was never visited.",
}
_ADVICE = (
    "To check, start a second run from another conformer. To cross the barrier of a bond, use jumps: --jumps, or "
    "jumps= in a script. For a ring, or in explicit water, use OpenMM's Metadynamics or ReplicaExchangeSampler."
)


@dataclass(frozen=True)
class WellShare:
    """One well of a torsion or a ring."""

    degrees: float
    """The angle at its bottom."""
    share: float
    """The fraction of the frames, or of their weight, that lie in it."""
    stderr: float
    """The standard error of `share`, or 0 for an only well."""
    crossings: int
    """Into it and out of it."""


@dataclass(frozen=True)
class TorsionCoverage:
    """What a run has seen of one torsion, or of the pucker of one ring."""

    label: str
    """The residue, and the names of the bond's or the ring's atoms."""
    atoms: tuple[int, ...]
    """The indices of the torsion's four atoms, or of the ring's."""
    symmetry: int
    """Angles that differ by 360° over this number count as the same: 3 for a methyl, and 2 for a phenyl."""
    wells: tuple[WellShare, ...]
    """Those that were seen, by their angle."""
    crossings: int
    """From one of them to another."""
    verdict: str
    """One of "not converged", "never left its well", "partly seen", "converged" and "one well"."""
    _angle: Angle = field(repr=False, compare=False)
    _weights: Array | None = field(repr=False, compare=False)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the free energy along the angle, with the share of each well and the verdict.

        Parameters
        ----------
        ax
            Matplotlib's axes to draw on. The default is the current ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        ax, angle, half = axes_or_current(ax), self._angle, 180 / self.symmetry
        centres, energies, errors = profile_of(angle.values * self.symmetry, _PLOTTED_BINS, self._weights, True)
        ax.errorbar(np.degrees(centres) / self.symmetry, energies, errors, marker=".")
        half = half if angle.is_circular else 90
        for number, well in enumerate(self.wells):
            ax.axvline(well.degrees, color="0.8", zorder=0)
            place = float(np.clip(well.degrees, -0.7 * half, 0.7 * half)), 0.96 - 0.08 * (number % 2)
            text = with_error(100 * well.share, 100 * well.stderr) + "%"
            ax.text(*place, text, transform=ax.get_xaxis_transform(), ha="center", va="top", backgroundcolor="w")
        name = "torsion" if "(ring)" not in self.label else "pucker"
        ax.set(xlim=(-half, half), xlabel=f"{name} (degrees)", ylabel="free energy (kT)")
        ax.set_ylim(top=1.25 * max(ax.get_ylim()[1], 1))  # room for the shares
        crossings = f", {self.crossings} crossings" if len(self.wells) > 1 else ""
        colour = "C3" if self.verdict in _MEANINGS else "k"
        ax.set_title(f"{self.label}\n{self.verdict}{crossings}", color=colour, parse_math=False)
        return ax


@dataclass(frozen=True)
class Coverage:
    """What a run has seen of a solute's rotatable bonds and flexible rings. Print it for a table, with advice."""

    torsions: tuple[TorsionCoverage, ...]
    """Those of the bonds, and then those of the rings."""

    @property
    def converged(self) -> bool:
        """Whether every verdict is "converged" or "one well"."""
        return not any(one.verdict in _MEANINGS for one in self.torsions)

    def _worst(self, count: int) -> list[TorsionCoverage]:
        """Return so many in their own order. Methyls and the like, which have one well, are left out."""
        telling = [one for one in self.torsions if one.verdict != ONE_WELL or one.symmetry == 1]
        places = sorted(range(len(telling)), key=lambda place: VERDICTS.index(telling[place].verdict))
        return [telling[place] for place in sorted(places[:count])]

    def __str__(self) -> str:
        counts, shown = Counter(one.verdict for one in self.torsions), self._worst(_MOST_PRINTED + 1)
        tally = ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])
        lines = [f"Coverage of {len(self.torsions)} torsions and rings" + (f": {tally}." if tally else ".")]
        if 0 < len(shown) <= _MOST_PRINTED:
            rows = [row for one in shown for row in _rows(one)]
            lines.append(aligned([("bond or ring", "well (degrees)", "share", "crossings", ""), *rows]))
        notes = [f"{verdict.capitalize()}: {meaning}" for verdict, meaning in _MEANINGS.items() if counts[verdict]]
        return "\n".join([*lines, *bullets([*notes, _ADVICE] if notes else [])])


def _rows(torsion: TorsionCoverage) -> list[tuple[str, ...]]:
    cells = [
        (f"{well.degrees:.0f}", with_error(well.share, well.stderr), str(well.crossings)) for well in torsion.wells
    ]
    return [(torsion.label, *cells[0], torsion.verdict), *(("", *others, "") for others in cells[1:])]


def coverage(trajectory: mdtraj.Trajectory | Sequence[mdtraj.Trajectory], weights: ArrayLike | None = None) -> Coverage:
    """Tell which wells the solute's rotatable bonds and flexible rings have visited, and whether they have mixed.

    Wells that symmetry makes equal, as those of a methyl or a phenyl, count as one. No analysis can show a well that
    was never visited, so pass runs from different starts if you can.

    Parameters
    ----------
    trajectory
        Frames in the order of time, with the topology's bonds. Or a list of such runs, of equal length.
    weights
        One for each frame, if the run was biased, and a row of them for each run.

    Returns
    -------
    Coverage
        The wells of each torsion and ring, with their shares, the crossings, and a verdict.
    """
    runs: list[Any] = list(trajectory) if isinstance(trajectory, list | tuple) else [trajectory]
    if not runs or not all(isinstance(run, mdtraj.Trajectory) and run.topology is not None for run in runs):
        raise ValueError("trajectory must be an mdtraj trajectory with a topology, or a list of them")
    if len({run.xyz.shape for run in runs}) > 1 or len(runs[0]) < 2:
        raise ValueError(f"each run needs the same atoms and number of frames, at least 2; got {[*map(len, runs)]}")
    if not runs[0].topology.n_bonds:
        raise ValueError("the trajectory's topology has no bonds; load it with one that has, such as a prmtop or psf")
    weights, conformations = checked_weights(weights, (len(runs), len(runs[0]))), Conformations(runs[0][0])
    for run in runs:
        conformations.add(run)
    return coverage_of(conformations.angles(replicas=len(runs)) if conformations else [], weights)


def coverage_of(angles: list[Angle], weights: Array | None = None) -> Coverage:
    """Judge `angles`, whose frames have these weights."""
    return Coverage(tuple(_judged(angle, weights) for angle in angles))


def _judged(angle: Angle, weights: Array | None) -> TorsionCoverage:
    if not np.isfinite(angle.values).all():
        raise ValueError(f"the angle of {angle.label} is not finite in every frame")
    wells = Wells.of(angle.values, weights, angle.symmetry)
    shares = [cautious_estimate(weighted(wells.labels == well, weights), 1) for well in range(len(wells.centres))]
    if len(shares) == 1:
        verdict = _verdict_on_one_well(angle, wells.centres[0])
    elif not (wells.have_mixed and _are_reliable([(share.mean, share.converged) for share in shares])):
        verdict = NOT_CONVERGED
    else:
        verdict = PARTLY_SEEN if _leaves_room(angle) else CONVERGED
    parts = zip(np.degrees(wells.centres).tolist(), shares, wells.crossings.tolist(), strict=True)
    listed = tuple(WellShare(degrees, share.mean, share.stderr, crossings) for degrees, share, crossings in parts)
    total = int(wells.crossings.sum()) // 2
    return TorsionCoverage(angle.label, angle.atoms, angle.symmetry, listed, total, verdict, angle, weights)


def _are_reliable(shares: list[tuple[float, bool]]) -> bool:
    """A rare well needs no good error bar, and nor does one that holds all the rest."""
    return all(is_converged or not RARE <= share <= 1 - RARE for share, is_converged in shares)


def _verdict_on_one_well(angle: Angle, centre: float) -> str:
    """A threefold group has no room for another. Elsewhere one may be unseen, or seen too briefly to stand out."""
    if angle.symmetry >= 3:
        return ONE_WELL
    folded = (angle.values - centre) * angle.symmetry
    has_turned = np.ptp(np.round(folded / (2 * np.pi)) % angle.symmetry) > 0
    if _leaves_room(angle) and not has_turned:
        return NEVER_LEFT
    return ONE_WELL if cautious_estimate(np.cos(folded), 1).converged else NOT_CONVERGED


def _leaves_room(angle: Angle) -> bool:
    """Return whether a range that could hold a well was never visited. For a pucker that is the opposite sign."""
    if not angle.is_circular:
        low, high = angle.values.min(), angle.values.max()
        return not angle.is_mirrored and bool(min(-low, high) < max(-low, high) / 2)
    period = 2 * np.pi / angle.symmetry
    seen = np.sort(angle.values.ravel() % period)
    return bool(np.diff(seen, append=seen[0] + period).max() > min(_ROOM_FOR_A_WELL, period / 2))
