"""Draws bias against step, in one panel for each quantity."""

import math

import numpy as np

from ..._on_demand import Axes, Figure
from .inference import Findings

_COLUMNS = 3


def draw(figure: Figure, quantities: list[Findings], steps: dict[float, float], unstable: list[float]) -> None:
    """`steps` gives the step to show for that of each run, in ps."""
    columns, rows = min(len(quantities), _COLUMNS), math.ceil(len(quantities) / _COLUMNS)
    figure.set_size_inches(1 + 4 * columns, 0.6 + 3.2 * rows)
    legend: dict = {}
    for place, quantity in enumerate(quantities, start=1):
        ax = figure.add_subplot(rows, columns, place)
        _draw_panel(ax, quantity, steps, unstable)
        legend |= dict(zip(*ax.get_legend_handles_labels()[::-1], strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=2 * columns, frameon=False)


def _draw_panel(ax: Axes, quantity: Findings, steps: dict[float, float], unstable: list[float]) -> None:
    ax.axhline(0, color="k", linewidth=0.8)
    for step, shown in steps.items():
        difference = quantity.difference(step)
        if step in unstable:
            ax.axvline(1000 * shown, color="C3", linestyle=":", label="unstable")
        elif math.isfinite(difference.mean):
            colour, label = ("C0", "measured, ± one standard error") if difference.converged else ("0.6", "too short")
            ax.errorbar(1000 * shown, difference.mean, difference.stderr, fmt="o", capsize=3, color=colour, label=label)
    if law := quantity.law:
        h = np.linspace(0, law.longest)
        ax.plot(1000 * h, law.offset.mean + law.slope.mean * h**2, color="C1", label="h² law", zorder=1)
    ax.set_title(quantity.label, parse_math=False)
    unit = f" ({quantity.unit})" if quantity.unit else ""
    ax.set(xlabel="time step (fs)", ylabel=f"difference from exact{unit}", xlim=(0, 1080 * max(steps.values())))
    if (spread := quantity.spread) > 0:
        right = ax.secondary_yaxis(
            "right", functions=(lambda y: np.divide(y, spread), lambda y: np.multiply(y, spread))
        )
        right.set_ylabel("in standard deviations")
