"""Names from libraries that are slow to import, and that many runs never need.

`mdtraj` is imported at its first use, so an annotation that names it must not be evaluated.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["Axes", "Figure", "mdtraj", "new_figure"]


class _Mdtraj:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("mdtraj"), name)


if TYPE_CHECKING:
    import mdtraj
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    mdtraj, Axes, Figure = _Mdtraj(), Any, Any


def new_figure(width: float, height: float, dpi: int) -> Figure:
    """Return one of this size in inches, which needs no display."""
    from matplotlib import figure

    return figure.Figure(figsize=(width, height), dpi=dpi, layout="constrained")
