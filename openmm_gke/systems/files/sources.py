"""What turns a topology into a System: OpenMM's force fields, Amber, GROMACS and CHARMM."""

import os
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import openmm
from openmm import app
from openmm.app.internal import customgbforces

from ..._warnings import warn
from . import charmm as charmm_files
from .coordinates import Coordinates
from .copies import cause_of, plain_copy, reading
from .ends import check_end
from .formats import Format, text_of

IMPLICIT_SOLVENTS = {"hct": app.HCT, "obc1": app.OBC1, "obc2": app.OBC2, "gbn": app.GBn, "gbn2": app.GBn2}

# OpenMM skips any other section without a word, and with it the restraints or whatever else it holds.
_GROMACS_SECTIONS = frozenset({
    "angles", "angletypes", "atoms", "atomtypes", "bonds", "bondtypes", "cmap", "cmaptypes", "constraints",
    "constrainttypes", "defaults", "dihedrals", "dihedraltypes", "dummies2", "dummies3", "exclusions",
    "implicit_genborn_params", "molecules", "moleculetype", "nonbond_params", "pairs", "pairtypes", "settles",
    "system", "virtual_sites2", "virtual_sites3",
})  # fmt: skip
_PSF_SECTIONS = ("NATOM", "NBOND", "NTHETA", "NPHI", "NIMPHI")


@dataclass(frozen=True)
class Source:
    topology: app.Topology
    create: Callable[..., openmm.System]
    """Takes the arguments that every `createSystem` has, and the box from the topology."""


def force_field(topology: app.Topology, files: Sequence[str], solvent: str | None) -> Source:
    try:
        field = app.ForceField(*files, *([f"implicit/{solvent}.xml"] if solvent else []))
    except Exception as error:
        raise ValueError(f"cannot load the force field: {error}") from None

    def create(**options: Any) -> openmm.System:
        try:
            return field.createSystem(topology, **options)
        except ValueError as error:
            if not (unmatched := field.getUnmatchedResidues(topology)):
                raise
            first = unmatched[0]
            raise ValueError(
                f"residue {first.name} {first.id} of chain {first.chain.id.strip() or first.chain.index} matches no "
                f"template ({len(unmatched)} such residues). Add missing atoms and hydrogens with PDBFixer, or add "
                f"a force field that has it. OpenMM says: {str(error).split('For more information')[0].strip()}"
            ) from None

    return Source(topology, create)


def amber(path: Path, solvent: str | None) -> Source:
    with plain_copy(path, Format.PRMTOP) as name:
        if "%FLAG" not in text_of(path):
            raise ValueError(
                "it has no %FLAG lines. OpenMM cannot read the format from before Amber 7; convert the file with "
                "ParmEd or AmberTools"
            )
        prmtop = app.AmberPrmtopFile(name)
    _forget_chain_names(prmtop.topology)

    def create(**options: Any) -> openmm.System:
        with reading(path, Format.PRMTOP):
            return prmtop.createSystem(implicitSolvent=IMPLICIT_SOLVENTS.get(solvent or ""), **options)

    return Source(prmtop.topology, create)


class _GromacsTopFile(app.GromacsTopFile):
    """Reads included files in any encoding too, and refuses what OpenMM would skip."""

    def _processFile(self, file: str) -> None:
        check_end(Path(file), Format.TOP)
        for line in re.sub(r"\\[ \t]*\n", " ", text_of(Path(file))).split("\n"):
            self._processLine(f" {line.lower() if line.lstrip().startswith('[') else line}", file)
            if self._currentCategory not in {None, *_GROMACS_SECTIONS}:
                raise ValueError(f"OpenMM would ignore its section [ {self._currentCategory} ]; remove that")


def gromacs(path: Path, found: Coordinates, include_dir: Path | None, solvent: str | None) -> Source:
    if not all(hasattr(app.GromacsTopFile, name) for name in ("_processFile", "_processLine")):
        raise ValueError("this OpenMM's reader for GROMACS has changed, and may skip sections; upgrade openmm-gke")
    try:
        with reading(path, Format.TOP):
            top = _GromacsTopFile(str(path), includeDir=include_dir and os.fspath(include_dir))
    except ValueError as error:
        hint = "; name the folder that holds it with include_dir=" if "#include" in str(error) else ""
        raise ValueError(f"{error}{hint}") from None
    if not top.topology.getNumAtoms():
        raise ValueError(f"{path} lists no molecule in a section [ molecules ], so it may be cut short")
    _forget_chain_names(top.topology)
    for atom, number in zip(top.topology.atoms(), found.residue_numbers or (), strict=False):
        atom.residue.id = str(number)

    def create(**options: Any) -> openmm.System:
        with reading(path, Format.TOP):
            system = top.createSystem(**options)
        if solvent:
            _add_generalized_born(system, top.topology, solvent)
        return system

    return Source(top.topology, create)


def _add_generalized_born(system: openmm.System, topology: app.Topology, solvent: str) -> None:
    """OpenMM's reader for GROMACS has no implicit solvent, so this adds the Force of its implicit/*.xml."""
    kind = getattr(customgbforces, f"GBSA{IMPLICIT_SOLVENTS[solvent]!r}Force")
    force, nonbonded = kind(SA="ACE"), next(f for f in system.getForces() if isinstance(f, openmm.NonbondedForce))
    for index, radii in enumerate(kind.getStandardParameters(topology)):
        force.addParticle([nonbonded.getParticleParameters(index)[0], *radii])
    force.finalize()
    system.addForce(force)


def charmm(path: Path, parameter_files: Sequence[Path], solvent: str | None) -> Source:
    text = text_of(path)
    with plain_copy(path, Format.PSF) as name:
        # OpenMM takes a missing section for an empty one.
        if missing := [section for section in _PSF_SECTIONS if f"!{section}" not in text]:
            raise ValueError(f"it has no section !{missing[0]}, so it may be cut short")
        psf = app.CharmmPsfFile(name)
    if "CMAP" in text.partition("\n")[0] and "!NCRTERM" not in text:
        warn(f"{path} announces CMAP terms and has no section for them, so it may be cut short.")
    parameters = _charmm_parameters(parameter_files)
    try:
        psf.loadParameters(parameters)
        for atom in (atom for atom in psf.atom_list if atom.type.epsilon is None):
            raise ValueError(f"the type {atom.type.name} has no NONBONDED line; one of them may be cut short")
    except Exception as error:
        raise ValueError(f"{path} needs more than the files in parameters= give: {error}") from None

    def create(**options: Any) -> openmm.System:
        psf.boxVectors = psf.topology.getPeriodicBoxVectors()
        with reading(path, Format.PSF):
            return psf.createSystem(parameters, implicitSolvent=IMPLICIT_SOLVENTS.get(solvent or ""), **options)

    return Source(psf.topology, create)


def _charmm_parameters(paths: Sequence[Path]) -> app.CharmmParameterSet:
    paths = [listed for path in paths for listed in charmm_files.parameter_files(path)]
    with ExitStack() as copies:
        names = [copies.enter_context(plain_copy(path, "parameter file of CHARMM")) for path in paths]
        try:
            return app.CharmmParameterSet(*names)
        except Exception as error:
            cause = cause_of(error)
    raise ValueError(f"cannot read the parameters in {', '.join(map(str, paths))} ({cause})")


def _forget_chain_names(topology: app.Topology) -> None:
    """The file has none. OpenMM numbers the chains, where a PDB file should get letters."""
    for chain in topology.chains():
        chain.id = ""
