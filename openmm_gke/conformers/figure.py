"""The figure of an Ensemble: the molecule, the shares of its conformers, and the profile of each torsion."""

from __future__ import annotations

import textwrap
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._on_demand import Axes, Figure, rdkit
from ..analysis import TorsionCoverage, coverage
from ..runs.panels import Panel, figure_of

if TYPE_CHECKING:
    from .ensemble import Ensemble

_MOST_PROFILES, _TITLE_WIDTH = 16, 40
_PIXELS = 900, 650


def figure_for(ensemble: Ensemble, molecule: Any, name: str) -> Figure:
    """`molecule` is RDKit's."""
    places = np.arange(len(ensemble.weights)).reshape(ensemble.chains, -1)
    seen = coverage([ensemble.trajectory[chain] for chain in places], ensemble.weights[places])
    panels: list[Panel] = [partial(_draw_molecule, molecule, name), partial(_draw_shares, ensemble)]
    panels += [partial(_draw_profile, one) for one in seen.torsions if one.symmetry < 3][:_MOST_PROFILES]
    return figure_of([panels[start : start + 2] for start in range(0, len(panels), 2)])


def _draw_molecule(molecule: Any, name: str, ax: Axes) -> None:
    """Each atom carries its index, by which the table and the other panels name it."""
    flat = rdkit("Chem").Mol(molecule)
    for atom in flat.GetAtoms():
        atom.SetProp("atomNote", str(atom.GetIdx()))
    flat = rdkit("Chem").RemoveHs(flat, sanitize=False)
    rdkit("Chem.rdDepictor").Compute2DCoords(flat)
    ax.imshow(rdkit("Chem.Draw").MolToImage(flat, _PIXELS))
    ax.set_title(textwrap.fill(name, _TITLE_WIDTH), parse_math=False)  # matplotlib's own wrapping parses a formula
    ax.set_axis_off()


def _draw_shares(ensemble: Ensemble, ax: Axes) -> None:
    shown = ensemble._shown
    labels, shares = [str(rank) for rank in range(1, 1 + len(shown))], [100 * one.share for one in shown]
    ax.bar(labels, shares, yerr=[100 * one.stderr for one in shown], capsize=3)
    if others := ensemble.conformers[len(shown) :]:
        ax.bar("rest", 100 * sum(one.share for one in others), color="0.7")
    ax.set(xlabel="conformer", ylabel="share (%)")
    verdict, colour = ("converged", "k") if ensemble.converged else ("not converged", "C3")
    ax.set_title(f"{ensemble.temperature:g} K: {verdict}", color=colour)


def _draw_profile(torsion: TorsionCoverage, ax: Axes) -> None:
    """The coverage's own verdict is for a run that has no tempering, in which an empty range is a warning."""
    torsion.plot(ax)
    kind = "ring" if "(ring)" in torsion.label else "torsion"
    ax.set_title(f"{kind} {'-'.join(map(str, torsion.atoms))}", color="k")
