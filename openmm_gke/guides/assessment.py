"""Where a guide is worst, and what its fit has not seen. A conformer here is a range of one slow motion's angle."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._arguments import Array
from .flexibility import Flexibility, Motion
from .frames import LabelledFrames
from .model import Guide
from .regression import weights_for

_SECTOR = 60  # degrees. The wells of single bonds and of amides lie in the middle of such sectors
_FEWEST_FRAMES = 2
_USUAL_FRAMES = 3  # frames with the overall error that join each conformer's, so that chance does not name the worst
_UNRECORDED = (
    "perhaps the other isomer of each amide, and other conformers, since an earlier version saved this guide "
    "(leave out load= to fit one that covers them)"
)


@dataclass(frozen=True)
class Assessment:
    """Errors are root mean squares in kJ/mol, and NaN where no frame tells them. A conformer's includes its offset."""

    worst_error: float
    worst_conformer: str
    barrier_error: float
    unseen: tuple[str, ...]


def assess(guide: Guide, flexibility: Flexibility) -> Assessment:
    """Judge by the last round's frames, which the fit had not seen."""
    if not guide.frames:
        isomers = flexibility.isomers_missing_from(flexibility.relaxed[None])
        return Assessment(math.nan, "", math.nan, (_UNRECORDED, *isomers))
    last, everything = guide.frames[-1], LabelledFrames.joined(guide.frames).positions
    errors = {"": guide.error}
    for motion in flexibility.motions:
        sectors = _sectors(motion.angle(flexibility.torsions(last.positions, motion.quartets)))
        for sector in np.unique(sectors):
            if len(misses := guide.misses[(sectors == sector) & ~last.is_held]) >= _FEWEST_FRAMES:
                errors[f"{motion.name} near {sector}°"] = _size([*misses, *[guide.error] * _USUAL_FRAMES])
    worst = max(errors, key=errors.__getitem__)
    unseen = [text for motion in flexibility.motions for text in _unseen(motion, flexibility, everything)]
    unseen += flexibility.isomers_missing_from(everything)
    return Assessment(errors[worst], worst, _size(guide.misses[last.is_held]), tuple(unseen))


def _unseen(motion: Motion, flexibility: Flexibility, frames: Array) -> Iterator[str]:
    torsions = flexibility.torsions(frames, motion.quartets)
    expected = _sectors(motion.range(flexibility.torsions(flexibility.relaxed[None], motion.quartets)[0]))
    if missing := np.setdiff1d(expected, _sectors(motion.angle(torsions))).tolist():
        yield f"{motion.name} near {' or '.join(f'{sector}°' for sector in missing)}"


def _sectors(angles: Array) -> Array:
    """Return the middle of each angle's sector, from −120° to 180°."""
    return 180 - (180 - _SECTOR * np.rint(np.degrees(angles) / _SECTOR).astype(int)) % 360


def _size(misses: Array | list[float]) -> float:
    return math.sqrt(np.average(np.square(misses), weights=weights_for(np.array(misses)))) if len(misses) else math.nan
