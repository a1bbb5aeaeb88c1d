"""Names from libraries that are slow to import, and that many runs never need.

`mdtraj` is imported at its first use, so an annotation that names it must not be evaluated.
"""

import importlib
from typing import TYPE_CHECKING, Any

__all__ = ["Axes", "Figure", "mdtraj", "new_figure", "rdkit"]


class _Mdtraj:
    def __getattr__(self, name: str) -> Any:
        return getattr(importlib.import_module("mdtraj"), name)


if TYPE_CHECKING:
    import mdtraj
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
else:
    mdtraj, Axes, Figure = _Mdtraj(), Any, Any


def rdkit(module: str) -> Any:
    """Return this module of RDKit, which is an extra."""
    try:
        return importlib.import_module(f"rdkit.{module}")
    except ImportError:
        raise ValueError("small molecules need RDKit; install it with: pip install rdkit") from None


def new_figure(width: float, height: float, dpi: int) -> Figure:
    """Return one of this size in inches, which needs no display."""
    from matplotlib import figure

    return figure.Figure(figsize=(width, height), dpi=dpi, layout="constrained")
