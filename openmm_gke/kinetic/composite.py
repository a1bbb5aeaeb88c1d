"""Kinetic energies made of other kinetic energies."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._arguments import Array, atom_indices
from .base import KineticEnergy, checked_energy, component_shape
from .elementary import Quadratic
from .layout import Layout
from .shape import Shape


class PerAxis(KineticEnergy):
    """u = u_x(zx) + u_y(zy) + u_z(zz). An axis that is left out is quadratic.

    Parameters
    ----------
    x, y, z
        Kinetic energies of one component, such as `PowerLaw(4)`.

    Examples
    --------
    >>> from openmm_gke.kinetic import PowerLaw
    >>> PerAxis(x=PowerLaw(4)).gradient([2, 2, 2]).tolist()
    [8.0, 2.0, 2.0]
    """

    def __init__(
        self, x: KineticEnergy | None = None, y: KineticEnergy | None = None, z: KineticEnergy | None = None
    ) -> None:
        given = zip("xyz", (x, y, z), strict=True)
        self._energies = {axis: Quadratic() if energy is None else energy for axis, energy in given}
        self._shapes = [component_shape(f"PerAxis {axis}", energy) for axis, energy in self._energies.items()]

    def _arguments(self) -> dict[str, Any]:
        return dict(self._energies)

    def _place(self, layout: Layout, atoms: Array) -> None:
        for axis, shape in enumerate(self._shapes):
            layout.assign(shape, atoms, slice(axis, axis + 1))

    def _curves(self) -> list[tuple[str, Shape]]:
        labels = [f"{axis}: {energy!r}" for axis, energy in self._energies.items()]
        return list(zip(labels, self._shapes, strict=True))


class ByAtoms(KineticEnergy):
    """One energy for each selection of atom indices. All other atoms are quadratic.

    Parameters
    ----------
    selections
        Pairs of atom indices and their kinetic energy. No atom may be in two of them.

    Examples
    --------
    >>> from openmm_gke.kinetic import PowerLaw
    >>> ByAtoms([([1], PowerLaw(4))]).gradient([[2, 0, 0], [2, 0, 0]])[:, 0].tolist()
    [2.0, 8.0]
    """

    def __init__(self, selections: Iterable[tuple[Iterable[int], KineticEnergy]]) -> None:
        try:
            pairs = [(indices, energy) for indices, energy in selections]
        except (TypeError, ValueError):
            raise ValueError("ByAtoms takes a list of (atom indices, kinetic energy) pairs") from None
        self._selections = [
            (atom_indices("ByAtoms", indices), checked_energy("an energy in ByAtoms", energy))
            for indices, energy in pairs
        ]
        self._atoms = atom_indices("ByAtoms", [atom for indices, _ in self._selections for atom in indices])
        for _, energy in self._selections:
            if isinstance(energy, ByAtoms):
                raise ValueError("ByAtoms cannot hold another ByAtoms; list all the selections in one")
            energy._place(Layout.quadratic(1), np.arange(1))

    def _arguments(self) -> dict[str, Any]:
        return {"selections": [(list(indices), energy) for indices, energy in self._selections]}

    def _place(self, layout: Layout, atoms: Array) -> None:
        atom_indices("ByAtoms", self._atoms, len(atoms))
        for indices, energy in self._selections:
            energy._place(layout, np.array(indices))

    def _shape_counts(self) -> Counter[Shape]:
        counts: Counter[Shape] = Counter()
        for indices, energy in self._selections:
            counts.update({shape: len(indices) * count for shape, count in energy._shape_counts().items()})
        return counts

    def _curves(self) -> list[tuple[str, Shape]]:
        return [curve for _, energy in self._selections for curve in energy._curves()]

    def __repr__(self) -> str:
        parts = (f"({_abbreviated(indices)}, {energy!r})" for indices, energy in self._selections)
        return f"ByAtoms([{', '.join(parts)}])"


def _abbreviated(indices: tuple[int, ...]) -> str:
    if len(indices) <= 12:
        return str(list(indices))
    if indices == tuple(range(indices[0], indices[-1] + 1)):
        return f"range({indices[0]}, {indices[-1] + 1})"
    return f"<{len(indices)} atoms>"
