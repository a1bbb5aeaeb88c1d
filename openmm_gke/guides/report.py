"""What `add_guide` tells its caller."""

import math
import os
from dataclasses import dataclass, field
from pathlib import Path

from .._tables import bullets, some_of
from ..forces.guided import GuidedGroups
from .model import Guide
from .storage import save_guide

_MOST_UNSEEN = 5
_CHOICES = {
    "test": "The guide moves the atoms, and the expensive energy enters the Metropolis test only.",
    "force": "The guide moves the atoms, and the expensive Forces correct it every few femtoseconds. With the test "
    "alone the gain can be far larger, but that needs an error below about 3 kT and a cheap rest of the System.",
    "none": "The System was not changed, since a guide would not make it faster. "
    'To add one all the same, pass correction="test" or "force".',
}


@dataclass(frozen=True)
class GuideReport:
    """What `add_guide` has done. Print it."""

    atoms: tuple[int, ...]
    """The atoms that the expensive Forces act on."""
    evaluations: int
    """How often the expensive Forces were evaluated."""
    seconds: float
    """The time that `add_guide` took."""
    error: float
    """The standard deviation of the true energy minus the guide's, in kT, on frames that the fit had not seen."""
    correction: str
    """How that difference enters the dynamics: "test", "force", or "none" if the System was not changed."""
    gain_per_evaluation: float
    """The expected gain over one expensive evaluation in each fs. It is rough, and low for a flexible molecule."""
    gain_per_second: float
    """The same in time."""
    _guide: Guide = field(repr=False)
    _groups: GuidedGroups | None = field(repr=False)
    worst_error: float = math.nan
    """The error in the worst conformer, in kT, with that of its energy against the others'. NaN if it is not known."""
    worst_conformer: str = ""
    """Which that is. It is empty if none is worse than the whole."""
    barrier_error: float = math.nan
    """The error on frames that were held between conformers, as an umbrella holds them, in kT. NaN with none."""
    unseen: tuple[str, ...] = ()
    """The conformers and isomers that no frame of the fit covers, apart from those with an inverted stereocentre."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the guide and its labelled frames to a file, for `load=` or `improve=` of `add_guide`.

        Parameters
        ----------
        path
            Of the file, which is JSON.
        """
        save_guide(self._guide, Path(path))

    def __str__(self) -> str:
        items = [
            f"Spent: {self.evaluations} expensive evaluations, and {self.seconds:.0f} s.",
            self._errors(),
            self._coverage(),
            f"Choice: {_CHOICES[self.correction]}",
        ]
        if self._groups:
            evaluations, speed = (f"{float(f'{x:.1g}'):g}" for x in (self.gain_per_evaluation, self.gain_per_second))
            items += [
                f"Expected gain over steps of 1 fs: about {evaluations} times for each expensive evaluation, and "
                f"{speed} times for each second.",
                "Averages are exact, but rates are not physical at any friction, and bonds do not break or form.",
                f"The guide is in force group {self._groups.guide}. The expensive Forces are now in group "
                f"{self._groups.correction} with its negated copy, so the total energy is as before. A script that "
                "selects force groups must add both.",
            ]
        return "\n".join([f"A guide for {len(self.atoms)} atoms:", *bullets(items)])

    def _errors(self) -> str:
        text = f"Remaining error: {self.error:.2g} kT, on frames that the fit had not seen."
        if self.worst_conformer:
            text += f" It is {self.worst_error:.2g} kT in the worst conformer, which has {self.worst_conformer}."
        if math.isfinite(self.barrier_error):
            text += f" On the barriers between conformers it is {self.barrier_error:.2g} kT."
        return text

    def _coverage(self) -> str:
        if not self.unseen:
            return "Coverage: the fit has seen each well of each rotatable bond, amide, ring and amine that it found."
        return f"Not seen by the fit: {some_of(self.unseen, _MOST_UNSEEN)}. To cover one, pass it in structures=."
