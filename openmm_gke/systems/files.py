"""Users' own structures: PDB or mmCIF with a force field, or with a serialized System."""

import codecs
import gzip
import io
from collections.abc import Sequence
from pathlib import Path

import openmm
from openmm import app, unit

from .._arguments import one_of, positive
from .model import Model, copy_box

CONSTRAINTS = {"none": None, "hbonds": app.HBonds, "allbonds": app.AllBonds}
_READERS = {
    ".pdb": app.PDBFile,
    ".ent": app.PDBFile,
    ".cif": app.PDBxFile,
    ".mmcif": app.PDBxFile,
    ".pdbx": app.PDBxFile,
}
_PLACEHOLDER_CELL = 0.11  # nm; NMR and cryo-EM entries carry a 1 Å cell


def _text(path: Path) -> str:
    """Read any of the encodings and line endings that editors produce."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError) as error:
        raise ValueError(f"cannot read {path}: {getattr(error, 'strerror', None) or error}") from None
    is_wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    text = data.decode("utf-16" if is_wide else "utf-8-sig", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_structure(path: Path) -> app.PDBFile | app.PDBxFile:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix not in _READERS:
        raise ValueError(f"{path} must be a PDB (.pdb) or mmCIF (.cif) file; a serialized System goes after --system")
    if not (text := _text(path)).strip():
        raise ValueError(f"{path} is empty")
    try:
        structure = _READERS[suffix](io.StringIO(text))
    except Exception as error:  # OpenMM's parsers fail in many ways on damaged files
        raise ValueError(f"{path} is not a readable {suffix} file ({type(error).__name__}: {error})") from None
    if not structure.topology.getNumAtoms():
        raise ValueError(f"{path} holds no atoms")
    return structure


def load_with_force_field(
    path: Path, force_fields: Sequence[str], constraints: str = "hbonds", cutoff: float = 1.0
) -> Model:
    """Use PME if the structure has a box and the solvent is not implicit, and no cutoff otherwise."""
    one_of("constraints", constraints, CONSTRAINTS)
    structure = read_structure(path)
    try:
        force_field = app.ForceField(*force_fields)
    except Exception as error:
        raise ValueError(f"cannot load the force field: {error}") from None
    topology, cell = structure.topology, structure.topology.getUnitCellDimensions()
    is_implicit = any("implicit" in name or "obc" in name.lower() for name in force_fields)
    if cell is not None and (is_implicit or max(cell.value_in_unit(unit.nanometer)) < _PLACEHOLDER_CELL):
        topology.setPeriodicBoxVectors(None)
    try:
        system = force_field.createSystem(
            topology,
            nonbondedMethod=app.NoCutoff if topology.getPeriodicBoxVectors() is None else app.PME,
            nonbondedCutoff=positive("cutoff", cutoff, unit.nanometer),
            constraints=CONSTRAINTS[constraints],
            rigidWater=constraints != "none",
        )
    except ValueError as error:
        unmatched = force_field.getUnmatchedResidues(topology)
        if not unmatched:
            raise
        first = unmatched[0]
        raise ValueError(
            f"residue {first.name} {first.id} of chain {first.chain.id.strip() or first.chain.index} "
            "matches no template "
            f"({len(unmatched)} such residues). Add missing atoms and hydrogens with PDBFixer, "
            f"or add a force field that has it. OpenMM says: {str(error).split('For more information')[0].strip()}"
        ) from None
    return Model(system, topology, structure.getPositions(asNumpy=True))


def load_with_system(path: Path, system_path: Path) -> Model:
    structure, text = read_structure(path), _text(system_path)
    try:
        system = openmm.XmlSerializer.deserialize(text.strip())
    except (ValueError, openmm.OpenMMException):
        system = None
    if not isinstance(system, openmm.System):
        raise ValueError(f"{system_path} is not a System written by OpenMM's XmlSerializer")
    topology = structure.topology
    if system.getNumParticles() != topology.getNumAtoms():
        raise ValueError(
            f"{system_path} has {system.getNumParticles()} particles, but {path} has {topology.getNumAtoms()} atoms"
        )
    # The structure's box belongs to its coordinates; the System's may date from before an equilibration.
    if system.usesPeriodicBoundaryConditions() and topology.getPeriodicBoxVectors() is not None:
        system.setDefaultPeriodicBoxVectors(*topology.getPeriodicBoxVectors())
    copy_box(system, topology)
    return Model(system, topology, structure.getPositions(asNumpy=True))


def minimized(model: Model, iterations: int = 300) -> Model:
    # OpenMM's minimizer crashes on some OpenCL implementations, so it always runs on the CPU. One
    # thread makes the result repeatable, which only large systems cannot afford.
    threads = {"Threads": "1"} if model.system.getNumParticles() < 2000 else {}
    context = openmm.Context(model.system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("CPU"), threads)
    context.setPositions(model.positions)
    context.computeVirtualSites()
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=iterations)
    return Model(model.system, model.topology, context.getState(positions=True).getPositions(asNumpy=True))
