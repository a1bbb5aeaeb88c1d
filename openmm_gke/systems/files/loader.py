"""One way in for every format."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import openmm
from openmm import app, unit
from openmm.app.internal.unitcell import computePeriodicBoxVectors

from ... import _run_files as run_files
from ..._arguments import Amount, Array, as_array, one_of, positive
from ..._warnings import warn
from ..model import Model, copy_box
from . import checks, sources
from .coordinates import Coordinates, read_coordinates, real_box
from .formats import Format, format_of, text_of

File: TypeAlias = str | os.PathLike[str]

CONSTRAINTS = {"none": None, "hbonds": app.HBonds, "allbonds": app.AllBonds}
_STRUCTURES = (Format.PDB, Format.MMCIF)
_FOR_A_BOX = ("cutoff", "switch_distance", "ewald_tolerance")
_TO_CREATE = ("periodic", "constraints", *_FOR_A_BOX, "hydrogen_mass", "implicit_solvent")
# The arguments that each kind of input takes, besides coordinates and a box.
_ARGUMENTS = dict.fromkeys(_STRUCTURES, ("forcefield", *_TO_CREATE)) | {
    Format.PRMTOP: _TO_CREATE,
    Format.TOP: ("include_dir", *_TO_CREATE),
    Format.PSF: ("parameters", *_TO_CREATE),
    Format.RUN: (),
}
_COMPANIONS = {Format.PRMTOP: "an inpcrd or rst7", Format.TOP: "a gro", Format.PSF: "a crd or PDB"}


def load(
    path: File,
    *,
    coordinates: File | None = None,
    forcefield: File | Sequence[File] | None = None,
    system: File | None = None,
    parameters: File | Sequence[File] | None = None,
    include_dir: File | None = None,
    box: Amount | Sequence[Amount] | None = None,
    periodic: bool | None = None,
    constraints: str | None = None,
    cutoff: Amount | None = None,
    switch_distance: Amount | None = None,
    ewald_tolerance: float | None = None,
    hydrogen_mass: Amount | None = None,
    implicit_solvent: str | None = None,
) -> Model:
    """Read a system through OpenMM's own readers. The positions are as in the file, not minimized.

    A system with a box gets PME. One with no box, or with an implicit solvent, gets no cutoff.

    Parameters
    ----------
    path
        A PDB or mmCIF file, a topology of Amber, GROMACS or CHARMM, or a run folder, whose end is read.
    coordinates
        An inpcrd, rst7, gro, crd, PDB or mmCIF file, a serialized State, or a run folder.
    forcefield
        OpenMM's XML files, for a PDB or mmCIF file.
    system
        A serialized System, in place of `forcefield`.
    parameters
        CHARMM's rtf, prm and str files.
    include_dir
        Where GROMACS's force fields are, if not beside the topology or in GROMACS's own folder.
    box
        One length in nm, three lengths, or three lengths and three angles in degrees. It replaces the file's box.
    periodic
        False drops the box. True insists on one.
    constraints
        "hbonds" (the default) or "allbonds", or "none". The first two make water rigid if its force field does.
    cutoff, switch_distance, ewald_tolerance
        With a box. The first two are in nm. The defaults are 1 nm, no switch, and 5e-4.
    hydrogen_mass
        In Da, moved from the bonded atom. Rigid water keeps its masses.
    implicit_solvent
        "hct", "obc1", "obc2", "gbn" or "gbn2".

    Returns
    -------
    Model
        The System, its topology and its positions.

    Examples
    --------
    >>> villin = Path(app.__file__).parent / "data" / "test.pdb"
    >>> load(villin, forcefield=["amber14-all.xml", "amber14/tip3p.xml"]).system.getNumParticles()
    8867
    """
    given = {name: value for name, value in locals().items() if value is not None}
    path, options = Path(path), _create_options(given)
    kind = format_of(path)
    _check_arguments(path, kind, given)
    origin = Path(coordinates or path)
    found = read_coordinates(origin)
    vectors = found.box if box is None else box_vectors(box)
    if kind is Format.RUN:
        path, system = path / run_files.TOPOLOGY, path / run_files.SYSTEM
    if system is not None:
        serialized = _read_system(Path(system))
        found = found.fitting(serialized.getNumParticles(), origin)
        topology = _topology_of(path, None if coordinates else found, serialized.getNumParticles())
        checks.check_same_atoms(topology, path, found, origin)
        model = _with_system(serialized, topology, path, Path(system), found, vectors, is_ours=kind is Format.RUN)
        if box is not None and not model.system.usesPeriodicBoundaryConditions():
            raise ValueError(f"box= does not apply, since {system} is not periodic")
        return model
    source = _source(path, kind, found, given)
    found = found.fitting(source.topology.getNumAtoms(), origin)
    checks.check_same_atoms(source.topology, path, found, origin)
    if vectors is None:
        vectors = real_box(source.topology.getPeriodicBoxVectors())
    if periodic and vectors is None:
        raise ValueError(f"periodic=True needs a box, and {coordinates or path} has none; give one with box=")
    created = _create(source, None if periodic is False or implicit_solvent else vectors, options)
    model = Model(created, source.topology, found.positions * unit.nanometer)
    _check_created(model, vectors, given)
    return model


def box_vectors(box: Any) -> Array:
    """
    >>> box_vectors([3, 4, 5]).diagonal().tolist()
    [3.0, 4.0, 5.0]
    """
    values = list(box) if np.ndim(box._value if unit.is_quantity(box) else np.array(box, dtype=object)) else [box]
    if len(values) not in (1, 3, 6):
        raise ValueError(f"box must be one length, three lengths, or those and three angles; got {len(values)} values")
    lengths = [positive("box", length, unit.nanometer) for length in (values * 3)[:3]]
    angles = np.array([positive("box", angle, unit.degree) for angle in values[3:]] or [90] * 3)
    if not (2 * angles.max() < angles.sum() < 360 and angles.min() >= 30):
        raise ValueError(f"box must have angles in degrees that a cell can have, got {angles.tolist()}")
    return np.array(computePeriodicBoxVectors(*lengths, *np.radians(angles)).value_in_unit(unit.nanometer))


def _create_options(given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of `createSystem` for a periodic system."""
    constraints = one_of("constraints", str(given.get("constraints", "hbonds")).lower(), CONSTRAINTS)
    cutoff = positive("cutoff", given.get("cutoff", 1), unit.nanometer)
    options = {"constraints": CONSTRAINTS[constraints], "nonbondedCutoff": cutoff * unit.nanometer}
    if constraints == "none":  # otherwise the force field says whether its water is rigid
        options["rigidWater"] = False
    if "hydrogen_mass" in given:
        options["hydrogenMass"] = positive("hydrogen_mass", given["hydrogen_mass"], unit.dalton) * unit.dalton
    if "ewald_tolerance" in given:
        options["ewaldErrorTolerance"] = tolerance = positive("ewald_tolerance", given["ewald_tolerance"])
        if not 1e-9 <= tolerance <= 0.01:
            raise ValueError(f"ewald_tolerance must lie between 1e-9 and 0.01, got {tolerance:g}")
    if "switch_distance" in given:
        if (distance := positive("switch_distance", given["switch_distance"], unit.nanometer)) >= cutoff:
            raise ValueError(f"switch_distance must be below the cutoff of {cutoff:g} nm, got {distance:g} nm")
        options["switchDistance"] = distance * unit.nanometer
    return options


def _check_arguments(path: Path, kind: Format, given: dict[str, Any]) -> None:
    if kind is Format.XML:
        raise ValueError(f"{path} is not a structure; give a PDB file first, and a serialized System with system=")
    if kind not in _ARGUMENTS:
        raise ValueError(f"{path} holds coordinates only; give the topology first, and this file with coordinates=")
    is_serialized = "system" in given and kind in _STRUCTURES
    for name in sorted(
        given.keys() - {"path", "coordinates", "box", *(["system"] if is_serialized else _ARGUMENTS[kind])}
    ):
        raise ValueError(
            f"{name}= does not apply to {'a serialized System' if is_serialized else f'the {kind} {path}'}"
        )
    if kind in _STRUCTURES and not (is_serialized or given.get("forcefield")):
        raise ValueError(f"{path} needs forcefield= (such as amber14-all.xml amber14/tip3p.xml) or system=")
    if kind in _COMPANIONS and "coordinates" not in given:
        raise ValueError(f"{path} holds no positions; give {_COMPANIONS[kind]} file with coordinates=")
    if kind is Format.PSF and not given.get("parameters"):
        raise ValueError(f"{path} needs CHARMM's rtf, prm or str files; give them with parameters=")
    if given.get("periodic") not in (None, True, False):
        raise ValueError(f"periodic must be True or False, got {given['periodic']!r}")
    if given.get("periodic") is False and "box" in given:
        raise ValueError("box= contradicts periodic=False; leave one out")


def _listed(files: Any) -> list[str]:
    return [os.fspath(file) for file in ([files] if isinstance(files, str | os.PathLike) else files)]


def _topology_of(path: Path, found: Coordinates | None, n_atoms: int | None = None) -> app.Topology:
    return (found and found.topology) or read_coordinates(path).fitting(n_atoms, path).topology


def _source(path: Path, kind: Format, found: Coordinates, given: dict[str, Any]) -> sources.Source:
    solvent = given.get("implicit_solvent")
    if solvent is not None:
        solvent = one_of("implicit_solvent", str(solvent).lower(), sources.IMPLICIT_SOLVENTS)
    if kind is Format.PRMTOP:
        return sources.amber(path, solvent)
    if kind is Format.TOP:
        return sources.gromacs(path, found, given.get("include_dir"), solvent)
    if kind is Format.PSF:
        return sources.charmm(path, list(map(Path, _listed(given["parameters"]))), solvent)
    topology = _topology_of(path, None if "coordinates" in given else found)
    return sources.force_field(topology, _listed(given["forcefield"]), solvent)


def _create(source: sources.Source, box: Array | None, options: dict[str, Any]) -> openmm.System:
    """A force field may bring an implicit solvent, which shows only in the Forces that it makes, and refuses PME."""
    refusal = None
    if box is not None:
        source.topology.setPeriodicBoxVectors([openmm.Vec3(*vector) for vector in box.tolist()] * unit.nanometer)
        try:
            system = source.create(nonbondedMethod=app.PME, **options)
            system.setDefaultPeriodicBoxVectors(*source.topology.getPeriodicBoxVectors())
            if not checks.has_implicit_solvent(system):
                return system
        except ValueError as error:
            refusal = error
    source.topology.setPeriodicBoxVectors(None)
    isolated = {name: options[name] for name in ("constraints", "rigidWater", "hydrogenMass") if name in options}
    system = source.create(nonbondedMethod=app.NoCutoff, **isolated)
    if refusal and not checks.has_implicit_solvent(system):
        raise refusal
    return system


def _check_created(model: Model, box: Array | None, given: dict[str, Any]) -> None:
    system, waters, periodic = model.system, checks.count_waters(model.topology), given.get("periodic")
    checks.check_masses(system, model.topology)
    if box is not None and system.usesPeriodicBoundaryConditions():
        checks.check_cutoff(system, box, "lower cutoff=, or use a larger box")
        if periodic is None:
            checks.warn_of_empty_box(system, box)
    else:
        if periodic:
            raise ValueError("periodic=True does not apply: this solvent is implicit, or no Force uses the box")
        copy_box(system, model.topology)
        _warn_of_no_box(checks.has_implicit_solvent(system), waters, given)
    checks.check_bonds(model, box)


def _warn_of_no_box(is_implicit: bool, waters: int, given: dict[str, Any]) -> None:
    if is_implicit and waters:
        warn(f"The solvent is implicit, but the structure also holds {waters} waters, which are kept. No box is used.")
    elif waters and "periodic" not in given:
        warn(
            f"The input has no box, so its {waters} waters are simulated as a droplet in vacuum. Give a box with "
            "box=, or pass periodic=False if that is meant."
        )
    if ignored := [f"{name}=" for name in (*_FOR_A_BOX, "box") if name in given]:
        warn(f"The system is not periodic and has no cutoff, so this is ignored: {', '.join(ignored)}.")


def _read_system(path: Path) -> openmm.System:
    text = text_of(path).strip()
    try:
        system = openmm.XmlSerializer.deserialize(text)
    except (ValueError, openmm.OpenMMException):
        system = None
    if not isinstance(system, openmm.System):
        raise ValueError(f"{path} is not a System written by OpenMM's XmlSerializer, or it is cut short")
    return system


def _with_system(
    system: openmm.System,
    topology: app.Topology,
    path: Path,
    system_path: Path,
    found: Coordinates,
    box: Array | None,
    is_ours: bool,
) -> Model:
    if system.getNumParticles() != topology.getNumAtoms():
        raise ValueError(
            f"{system_path} has {system.getNumParticles()} particles, but {path} has {topology.getNumAtoms()} atoms"
        )
    if not is_ours:  # whose elements a reader may have had to guess
        checks.check_same_particles(topology, path, system, system_path)
    model = Model(system, topology, found.positions * unit.nanometer)
    if system.usesPeriodicBoundaryConditions():
        # The box of the coordinates belongs to them. The System's may date from before an equilibration.
        if box is not None:
            system.setDefaultPeriodicBoxVectors(*box)
        box = as_array(system.getDefaultPeriodicBoxVectors())
        checks.check_cutoff(system, box, f"use a larger box, or lower the cutoff in {system_path}")
    copy_box(system, topology)
    if not is_ours:
        checks.check_bonds(model, box)
    return model
