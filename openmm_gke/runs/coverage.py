"""The coverage table and its figure, as `run` and `analyze` write them."""

from pathlib import Path

from .._files import write_csv, write_figure
from ..analysis.conformation import Conformations
from ..analysis.mixing import Coverage, TorsionCoverage, WellShare, coverage_of
from .averages import DISCARDED
from .panels import figure_of

_MOST_PLOTTED = 12
_HEADINGS = ("bond_or_ring", "atoms", "symmetry", "well_degrees", "share", "stderr", "crossings", "verdict")


def settled_coverage(conformations: Conformations, frames: int) -> Coverage | None:
    """Return that of the first so many frames, without the earliest, or None if there is nothing to judge."""
    angles = conformations.angles(slice(int(DISCARDED * frames), frames)) if conformations and frames > 1 else []
    return coverage_of(angles) if angles else None


def write_coverage(coverage: Coverage, table: Path, figure: Path) -> None:
    """Write a row for each well, and a panel for each of the torsions that have mixed least."""
    write_csv(table, [_HEADINGS, *(_row(one, well) for one in coverage.torsions for well in one.wells)])
    panels = [one.plot for one in coverage._worst(_MOST_PLOTTED) or coverage.torsions[:_MOST_PLOTTED]]
    write_figure(figure, figure_of([panels[start : start + 2] for start in range(0, len(panels), 2)]))


def _row(torsion: TorsionCoverage, well: WellShare) -> tuple[object, ...]:
    numbers = f"{well.degrees:.0f}", f"{well.share:.6g}", f"{well.stderr:.3g}", well.crossings
    return torsion.label, " ".join(map(str, torsion.atoms)), torsion.symmetry, *numbers, torsion.verdict
