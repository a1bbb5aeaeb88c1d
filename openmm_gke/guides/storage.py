"""The file of a saved guide. It is JSON, and its keys are a format.

Format 2 adds the labelled frames, the misses, and the families' `is_of_theta`.
"""

import base64
import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._arguments import Array
from .._files import write_atomically
from .expensive import MOST_ATOMS
from .force_field import ClassicalTerms
from .frames import LabelledFrames
from .model import Guide
from .terms import Family

FORMAT_VERSION = 2
_KIND = "openmm-gke guide"
_TABLES = ("springs", "torsions", "pairs")
_FAMILY = ("atoms", "sets", "centres", "widths", "coefficients", "prior", "is_of_theta")
_DOUBLES = "<f8"
# Far beyond the values of any molecule, in OpenMM's units.
_MOST_ENERGY, _MOST_STIFFNESS, _NARROWEST, _LONGEST, _HEAVIEST_ELEMENT = 1e6, 1e9, 1e-4, 100, 103


def save_guide(guide: Guide, path: Path) -> None:
    write_atomically(path, guide_to_text(guide))


def guide_to_text(guide: Guide) -> str:
    data = {"kind": _KIND, "format": FORMAT_VERSION, "atoms": guide.n_atoms, "error": guide.error}
    data |= {name: list(getattr(guide.classical, name).items()) for name in _TABLES}
    data |= {
        "families": [{key: getattr(family, key) for key in _FAMILY} for family in guide.families],
        "elements": guide.elements,
    }
    rounds = [{name: _packed(values) for name, values in vars(frames).items()} for frames in guide.frames]
    data |= {"misses": guide.misses, "frames": rounds}
    return json.dumps(data, default=lambda array: array.tolist())


def read_guide(path: Path, argument: str) -> Guide:
    """Return the guide in a file of any format so far. `argument` is the one of `add_guide` that has named it."""
    return guide_from_text(path.read_bytes(), str(path), f"leave out {argument}= to fit a guide")


def guide_from_text(text: str | bytes, source: str, way_out: str) -> Guide:
    """Return the guide. An error names its `source`, and ends with the `way_out`."""
    try:
        data = json.loads(text)
        if data["kind"] != _KIND:
            raise KeyError("kind")
        if not data["format"] > FORMAT_VERSION:
            return _guide_in(data) if data["format"] == 1 else _with_frames(_guide_in(data), data)
    except _OutOfRange as error:
        raise ValueError(f"{source} is damaged: {error}; {way_out}") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError, OverflowError, RecursionError):
        raise ValueError(f"{source} is no saved guide, or is damaged; {way_out}") from None
    raise ValueError(f"{source} has format {data['format']} and this openmm-gke reads {FORMAT_VERSION}; upgrade it")


def _guide_in(data: dict) -> Guide:
    tables: list[Any] = [{tuple(atoms): _finite(values) for atoms, values in data[name]} for name in _TABLES]
    families = [Family(**{name: _finite(values) for name, values in one.items()}) for one in data["families"]]
    n_atoms = int(_within("the number of atoms", data["atoms"], 2, MOST_ATOMS))
    elements = _within("an atomic number", data.get("elements", [0] * n_atoms), 0, _HEAVIEST_ELEMENT)
    error = float(_within("its error", data["error"], 0, _MOST_ENERGY))
    guide = Guide(n_atoms, ClassicalTerms(*tables), families, error, elements.astype(int).reshape(n_atoms).tolist())
    atoms = [*guide.classical.springs, *guide.classical.torsions, *guide.classical.pairs]
    atoms += [term for family in families for term in family.atoms]
    _within("an atom's index", [atom for term in atoms for atom in term], 0, n_atoms - 1)
    _check_ranges(guide)
    guide.forces(range(n_atoms), ClassicalTerms(), 1)  # it raises unless the tables fit together
    return guide


def _check_ranges(guide: Guide) -> None:
    """Refuse what no fit gives. A huge term would swamp the true energy, to which it is added with both signs."""
    springs = np.reshape(list(guide.classical.springs.values()), (-1, 2))
    _within("a rest length or angle", springs[:, 0], 0, _LONGEST)
    _within("a force constant", springs[:, 1], 0, _MOST_STIFFNESS)
    _within("a torsion's coefficient", list(guide.classical.torsions.values()), -_MOST_ENERGY, _MOST_ENERGY)
    _within("a pair's coefficient", list(guide.classical.pairs.values()), -_MOST_STIFFNESS, _MOST_STIFFNESS)
    for family in guide.families:
        _within("a fitted coefficient", family.coefficients, -_MOST_ENERGY, _MOST_ENERGY)
        _within("a term's centre", family.centres, -1, _LONGEST)
        _within("a term's width", family.widths, _NARROWEST, _LONGEST)
        _within("a term's set", family.sets, 0, len(family.coefficients) - 1)


def _with_frames(guide: Guide, data: dict) -> Guide:
    rounds = []
    for stored in data["frames"]:
        energies = _unpacked(stored["energies"])
        positions, forces = (_unpacked(stored[name]).reshape(-1, guide.n_atoms, 3) for name in ("positions", "forces"))
        is_held = _unpacked(stored["is_held"]) > 0
        if not 1 < len(energies) == len(positions) == len(forces) == len(is_held):
            raise _OutOfRange("some of its frames are incomplete")
        rounds.append(LabelledFrames(positions, is_held, energies, forces))
    misses = _finite(data["misses"]).astype(float).reshape(len(rounds[-1]) if rounds else 0)
    return replace(guide, frames=tuple(rounds), misses=misses)


def _packed(values: Array) -> str:
    return base64.b64encode(values.astype(_DOUBLES).tobytes()).decode()


def _unpacked(text: str) -> Array:
    return _finite(np.frombuffer(base64.b64decode(text, validate=True), _DOUBLES))


class _OutOfRange(ValueError):
    """A number in a file that no guide has."""


def _finite(values: Any) -> Any:
    return np.asarray_chkfinite(values)[()]


def _within(what: str, values: Any, least: float, most: float) -> Array:
    numbers = np.asarray(values, dtype=float)
    if (outside := numbers[~((numbers >= least) & (numbers <= most))]).size:
        raise _OutOfRange(f"{what} is {outside[0]:g}, and must lie between {least:g} and {most:g}")
    return numbers
