"""The panels of the figures that `run` and `analyze` write."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._arguments import Array
from .._on_demand import Axes, Figure, new_figure
from ..analysis import plot_free_energy, plot_ramachandran
from ..analysis.observables import ANGLE
from .averages import settled
from .backbone import Backbone

Panel: TypeAlias = Callable[[Axes], object]

_WIDTH, _HEIGHT = 4.8, 3.7  # inches, of one panel


@dataclass(frozen=True)
class Series:
    """One quantity in each frame."""

    label: str
    unit: str
    values: Array
    is_converged: bool
    target: float | None = None

    @property
    def bins(self) -> int:
        return min(40, max(10, len(np.unique(self.values)) // 10))

    @property
    def _shown(self) -> tuple[Array, str]:
        """The values and the label of their axis. Angles are in degrees."""
        values, unit = (np.degrees(self.values), "degrees") if self.unit == ANGLE else (self.values, self.unit)
        return values, f"{self.label} ({unit})" if unit else self.label

    def draw_trace(self, times: Array, time_label: str, ax: Axes) -> None:
        values, label = self._shown
        ax.plot(times, values, ".", markersize=2 if len(values) > 200 else 5)
        if left_out := len(times) - len(settled(times)):
            ax.axvspan(times[0], times[left_out], color="0.85", zorder=0, label="left out as equilibration")
        if self.target is not None:
            ax.axhline(self.target, color="k", linestyle="--", label="target")
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="lower right", fontsize="small")
        ax.set_xlabel(time_label)
        ax.set_ylabel(label, parse_math=False)
        _entitle(ax, f"{self.label} along the run", self.is_converged)

    def draw_profile(self, ax: Axes) -> None:
        values, label = self._shown
        plot_free_energy(settled(values), ax, bins=self.bins).set_xlabel(label, parse_math=False)
        _entitle(ax, f"Free energy along {self.label}", self.is_converged)


def ramachandran_panel(backbone: Backbone) -> list[Panel]:
    """Return that panel, or none if the molecule is no peptide."""

    def draw(ax: Axes) -> None:
        angles = settled(backbone.angles())
        plot_ramachandran(angles[..., 0], angles[..., 1], ax)
        pooled = f", {angles.shape[1]} residues" if angles.shape[1] > 1 else ""
        _entitle(ax, f"Ramachandran plot{pooled}", backbone.is_converged())

    return [draw] if backbone else []


def _entitle(ax: Axes, title: str, is_converged: bool) -> None:
    mark, colour = ("", "k") if is_converged else ("\nnot converged", "C3")
    ax.set_title(title + mark, color=colour, parse_math=False)


def figure_of(rows: Sequence[Sequence[Panel]]) -> Figure:
    """Return a figure with these rows of one or two panels. A single one stands in the middle."""
    rows = [row for row in rows if row]
    figure = new_figure(2 * _WIDTH, _HEIGHT * len(rows), dpi=120)
    for strip, row in zip(figure.subfigures(len(rows), squeeze=False).ravel(), rows, strict=True):
        places = strip.subfigures(1, 2) if len(row) == 2 else strip.subfigures(1, 3, width_ratios=[1, 2, 1])[1:2]
        for place, draw in zip(places, row, strict=True):
            draw(place.subplots())
    return figure
