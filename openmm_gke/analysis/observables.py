"""Ready-made observables. An observable is any function from an mdtraj trajectory to one number per frame."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from openmm import unit

from .._arguments import Amount, Array, as_array, atom_indices, finite, integer, one_of, without_units
from .._on_demand import mdtraj
from .._warnings import warn

Observable: TypeAlias = Callable[["mdtraj.Trajectory"], Array]
"""A function from an mdtraj trajectory to one number for each frame."""


ANGLE = "rad"
_UNITS = {ANGLE: unit.radian, "nm": unit.nanometer}


@dataclass(frozen=True)
class Labelled:
    """An observable that knows what its numbers mean."""

    function: Observable
    unit: str = ""
    prefix: str = ""
    """Goes before the name, where that alone would mislead."""
    superposed: tuple[int, ...] = ()
    """The atoms of an RMSD."""

    def __call__(self, trajectory: mdtraj.Trajectory) -> Array:
        return self.function(trajectory)


def unit_of(observable: Observable) -> str:
    return observable.unit if isinstance(observable, Labelled) else ""


def label_of(name: str, observable: Observable) -> str:
    """
    >>> label_of("omega", dihedral(range(4))), label_of("cos omega", dihedral(range(4)))
    ('cos omega', 'cos omega')
    """
    prefix = observable.prefix if isinstance(observable, Labelled) else ""
    return name if name.lower().startswith(prefix) else f"{prefix} {name}"


def _exactly(count: int, atoms: Iterable[int]) -> tuple[int, ...]:
    indices = atom_indices("atoms", atoms)
    if len(indices) != count:
        raise ValueError(f"atoms must be {count} atom indices, got {len(indices)}")
    return indices


def _of_atoms(atoms: tuple[int, ...], function: Observable, unit: str = "", prefix: str = "") -> Labelled:
    """mdtraj's own message for a wrong index gives the number of frames."""

    def checked(trajectory: mdtraj.Trajectory) -> Array:
        if max(atoms) >= trajectory.n_atoms:
            raise ValueError(f"there is no atom {max(atoms)}: it has {trajectory.n_atoms} atoms, numbered from 0")
        return function(trajectory)

    return Labelled(checked, unit, prefix)


def coordinate(atom: int = 0, axis: str = "x") -> Observable:
    """Return the observable for one coordinate of an atom, in nm.

    Parameters
    ----------
    atom
        Its index.
    axis
        "x", "y" or "z".
    """
    atom, column = integer("atom", atom, minimum=0), "xyz".index(one_of("axis", axis, ("x", "y", "z")))
    return _of_atoms((atom,), lambda trajectory: trajectory.xyz[:, atom, column], "nm")


def distance(atoms: Iterable[int], periodic: bool = True) -> Observable:
    """Return the observable for the distance between two atoms, in nm.

    Parameters
    ----------
    atoms
        Their two indices.
    periodic
        Measure to the nearest periodic image.
    """
    pair = _exactly(2, atoms)
    return _of_atoms(pair, lambda frames: mdtraj.compute_distances(frames, [pair], periodic=periodic)[:, 0], "nm")


def dihedral(atoms: Iterable[int], form: str = "cos") -> Observable:
    """Return the observable for a dihedral angle.

    Parameters
    ----------
    atoms
        The four indices.
    form
        "cos", "sin", or "angle" in radians. The angle jumps at ±π, so average it with
        `estimate(series, circular=True)`, as `compare` does.
    """
    quartet = _exactly(4, atoms)
    forms: dict[str, Callable[[Array], Array]] = {"cos": np.cos, "sin": np.sin, "angle": np.asarray}
    function = forms[one_of("form", form, forms)]
    meaning = (ANGLE, "") if form == "angle" else ("", form)
    return _of_atoms(quartet, lambda frames: function(mdtraj.compute_dihedrals(frames, [quartet])[:, 0]), *meaning)


def rmsd(reference: ArrayLike, atoms: Iterable[int] | None = None) -> Observable:
    """Return the observable for the RMSD after superposition, in nm.

    Parameters
    ----------
    reference
        The positions of all atoms in nm, or a trajectory, whose first frame is used.
    atoms
        The indices of the atoms that count. The default is all.
    """
    if isinstance(reference, mdtraj.Trajectory):
        reference = reference.xyz[0]
    positions = as_array(reference)
    indices = list(range(len(positions)) if atoms is None else atom_indices("atoms", atoms, len(positions)))

    def measure(trajectory: mdtraj.Trajectory) -> Array:
        # mdtraj centres what it is given in place, so it gets copies.
        frames, target = (mdtraj.Trajectory(xyz[:, indices], None) for xyz in (trajectory.xyz, positions[None]))
        return mdtraj.rmsd(frames, target)

    return Labelled(measure, "nm", superposed=tuple(indices))


def well(observable: Observable, boundary: Amount = 0.0) -> Observable:
    """Return the observable that is 1 above a boundary and 0 elsewhere. It decorrelates only through crossings.

    Parameters
    ----------
    observable
        The one whose value decides.
    boundary
        In that observable's unit.
    """
    if isinstance(observable, Labelled):
        boundary = finite("boundary", boundary, _UNITS.get(observable.unit))
    boundary = finite("boundary", without_units(boundary))
    if unit_of(observable) == ANGLE and abs(boundary) >= np.pi:
        warn(f"No angle crosses a boundary of {boundary:g} rad. If it is in degrees, give it that unit.")
    return lambda trajectory: (observable(trajectory) > boundary).astype(float)


def count_crossings(series: ArrayLike, low: Amount, high: Amount) -> int:
    """Return the number of passages between two wells. Recrossings in between do not count.

    Parameters
    ----------
    series
        The values of an observable over time.
    low, high
        One well lies below `low` and the other above `high`, in the unit of the series.

    Examples
    --------
    >>> count_crossings([-1, 0.2, -0.2, 1, 0, 1, -1], low=-0.5, high=0.5)
    2
    """
    low, high = finite("low", without_units(low)), finite("high", without_units(high))
    if low > high:
        raise ValueError(f"low must not be above high, got {low} and {high}")
    values = np.asarray(without_units(series), dtype=float)
    return int(np.count_nonzero(np.diff(values[(values <= low) | (values >= high)] >= high)))


def measured(name: str, observable: Observable, trajectory: mdtraj.Trajectory) -> Array:
    try:
        values = np.asarray(observable(trajectory), dtype=float)
    except (IndexError, ValueError) as error:
        raise ValueError(f"the observable {name!r} fails on this system: {error}") from error
    if values.size != len(trajectory) or not np.isfinite(values).all():
        raise ValueError(
            f"the observable {name!r} must give one finite number for each frame, got shape {values.shape}"
        )
    return values.ravel()
