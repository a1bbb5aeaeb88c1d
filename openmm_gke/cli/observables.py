"""Observables from text: a call such as distance(0, 1), a name such as phi, or an mdtraj selection."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from .. import analysis
from .._arguments import integer
from .._on_demand import mdtraj
from ..analysis.observables import Observable
from ..runs.catalogue import default_observables
from ..systems.residues import number_of
from .calls import key, read_call

_FEWEST_TO_SUPERPOSE = 3
_TORSIONS = ("phi", "psi", "omega", "chi1", "chi2")
# A residue with an insertion code, as in psi(7A), which would otherwise be read as a length.
_INSERTED = re.compile(rf"((?:{'|'.join(_TORSIONS)})\(\s*(?:residue\s*=\s*)?)(-?\d+[a-z])(?=\s*[,)])", re.IGNORECASE)


def add_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--observable",
        action="append",
        default=[],
        help='phi, "psi(12)", "distance(0,1)", "dihedral(0,1,2,3,angle)", "well(phi, 0)", or an mdtraj selection such '
        'as "name CA" for its RMSD; may be repeated',
    )


def read(texts: Iterable[str], system: str, frame: mdtraj.Trajectory) -> dict[str, Observable]:
    """`frame` is the reference of an RMSD. With no text, return the observables that suit the system."""
    functions = _functions(frame)
    found: dict[str, Observable] = {}
    for text in texts:
        name, bare = re.match(r"\s*([\w-]*)", text)[1], text.strip().lower()  # type: ignore[index]
        if bare in _TORSIONS and len(torsions := _torsions(frame, bare)) > 1:
            found |= {f"{text}({label})": analysis.dihedral(atoms, "angle") for label, atoms in torsions.items()}
        elif words := re.fullmatch(r"\s*rmsd\(([a-z][^'\"=]*)\)\s*", re.sub(r"range\(.*", "", text), re.IGNORECASE):
            found[text] = _rmsd(frame, _selected(frame, words[1]))
        elif key(name) in functions:
            found[text] = read_call("--observable", re.sub(_INSERTED, r"\1'\2'", text), functions)
        else:
            found[f"rmsd({text})"] = _rmsd(frame, _selected(frame, text, f" It is none of {', '.join(functions)}."))
    return found or default_observables(system, frame)


def _functions(frame: mdtraj.Trajectory) -> dict[str, Callable[..., Any]]:
    def one(atom: int | str) -> int:
        if not isinstance(atom, str):
            return atom
        if len(atoms := _selected(frame, atom)) > 1:
            raise ValueError(f"{atom!r} selects {len(atoms)} atoms, where one is needed")
        return atoms[0]

    return {
        "coordinate": lambda atom=0, axis="x": analysis.coordinate(one(atom), axis),
        "distance": lambda i, j, periodic=True: analysis.distance((one(i), one(j)), periodic),
        "dihedral": lambda a, b, c, d, form="cos": analysis.dihedral(map(one, (a, b, c, d)), form),
        "rmsd": lambda atoms=None: _rmsd(frame, _selected(frame, atoms) if isinstance(atoms, str) else atoms),
        "well": analysis.well,
        **{name: partial(_torsion, frame, name) for name in _TORSIONS},
    }


def _rmsd(frame: mdtraj.Trajectory, atoms: Sequence[int] | None) -> Observable:
    if (count := frame.n_atoms if atoms is None else len(atoms)) < _FEWEST_TO_SUPERPOSE:
        raise ValueError(
            f"an RMSD needs at least {_FEWEST_TO_SUPERPOSE} atoms to superpose, and this selection has {count}; "
            "select more, or use distance() or coordinate()"
        )
    return analysis.rmsd(frame, atoms)


def _selected(frame: mdtraj.Trajectory, text: str, hint: str = "") -> list[int]:
    try:
        atoms = frame.topology.select(text).tolist()
    except Exception:  # mdtraj's parser fails in many ways
        raise ValueError(f"cannot read {text!r} as an mdtraj selection for --observable.{hint}") from None
    if not atoms:
        raise ValueError(f"{text!r} in --observable selects no atom.{hint}")
    return list(atoms)


def _torsions(frame: mdtraj.Trajectory, name: str) -> dict[str, list[int]]:
    """Return their atoms by the residue's number, with its chain's index where two residues share a number."""
    quartets = getattr(mdtraj, f"compute_{name}")(frame)[0].tolist()
    residues = [frame.topology.atom(atoms[1]).residue for atoms in quartets]
    is_unique = len(set(map(number_of, residues))) == len(residues)
    labels = [number_of(each) + ("" if is_unique else f", chain={each.chain.index}") for each in residues]
    # Numbers that wrap round can still leave two residues with one label.
    return {label + "'" * labels[:index].count(label): quartets[index] for index, label in enumerate(labels)}


def _torsion(
    frame: mdtraj.Trajectory, name: str, residue: int | str | None = None, form: str = "angle", chain: int | None = None
) -> Observable:
    matches = [
        atoms
        for atoms in _torsions(frame, name).values()
        for owner in [frame.topology.atom(atoms[1]).residue]
        if (residue is None or str(residue).upper() == number_of(owner).upper())
        and (chain is None or integer("chain", chain, 0) == owner.chain.index)
    ]
    where = "this system" if residue is None else f"residue {residue}"
    if not matches:
        raise ValueError(f"{where} has no {name}")
    if len(matches) > 1:
        raise ValueError(f"{where} has {len(matches)} of {name}; choose one, as in {name}(12) or {name}(12, chain=0)")
    return analysis.dihedral(matches[0], form)
