"""The files of an Ensemble."""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arguments import Array
from .._files import naming, to_json, write_atomically, write_csv, write_figure
from .._on_demand import rdkit
from .._outputs import Outputs
from .._version import __version__
from .figure import figure_for

if TYPE_CHECKING:
    from .ensemble import Ensemble

JSON, TABLE, STRUCTURES, FIGURE, TOPOLOGY, TRAJECTORY, WEIGHTS = NAMES = (
    "conformers.json", "conformers.csv", "conformers.sdf", "conformers.png", "topology.pdb", "trajectory.dcd",
    "weights.csv",
)  # fmt: skip
_COLUMNS = {
    "share": "share",
    "stderr": "stderr",
    "free_energy_kJ_per_mol": "free_energy",
    "free_energy_stderr": "free_energy_stderr",
}


def write_files(ensemble: Ensemble, folder: Path, overwrite: bool, name: str = "") -> None:
    """Write them all, or none. `name` is the molecule's."""
    outputs = Outputs(folder, NAMES, overwrite, "move it away, give another folder, or pass overwrite=True")
    outputs.check()
    molecule = _molecule_of(ensemble)
    rows = [
        {"conformer": rank} | {column: getattr(one, field) for column, field in _COLUMNS.items()} | one.angles
        for rank, one in enumerate(ensemble.conformers, start=1)
    ]
    facts = ("converged", "problems", "temperature", "evaluations", "failures", "chains", "effective_frames", "seconds")
    summary = {"name": name, "smiles": smiles_of(molecule), "charge": ensemble._charge}
    summary |= {fact: getattr(ensemble, fact) for fact in facts}
    summary |= {"frames": len(ensemble.weights), "conformers": rows, "version": __version__}
    chains = np.repeat(np.arange(1, 1 + ensemble.chains), len(ensemble.weights) // ensemble.chains)
    frames = zip(range(len(chains)), ensemble.weights, 1 + ensemble.conformer_indices, chains, strict=True)
    with outputs.writing() as out:
        write_atomically(out / JSON, to_json(summary))
        write_csv(out / TABLE, [rows[0], *(row.values() for row in rows)])
        write_atomically(out / STRUCTURES, "".join(_records(ensemble, molecule, rows, name)))
        write_figure(out / FIGURE, figure_for(ensemble, molecule, name))
        with naming(out / TRAJECTORY):
            ensemble.trajectory[0].save_pdb(str(out / TOPOLOGY))
            ensemble.trajectory.save_dcd(str(out / TRAJECTORY))
        write_csv(out / WEIGHTS, [("frame", "weight", "conformer", "chain"), *frames])


def smiles_of(molecule: Any) -> str:
    return str(rdkit("Chem").MolToSmiles(rdkit("Chem").RemoveHs(molecule, sanitize=False)))


def _records(ensemble: Ensemble, molecule: Any, rows: list[dict[str, Any]], name: str) -> list[str]:
    records = []
    for conformer, row in zip(ensemble.conformers, rows, strict=True):
        _place(copy := rdkit("Chem").Mol(molecule), conformer.positions)
        copy.SetProp("_Name", f"{name} conformer {row['conformer']}".strip())
        for column in _COLUMNS:
            copy.SetProp(column, f"{row[column]:.4g}")
        copy.SetProp("converged", str(ensemble.converged).lower())
        records.append(rdkit("Chem").SDWriter.GetText(copy))
    return records


def _molecule_of(ensemble: Ensemble) -> Any:
    """Return RDKit's. A topology from a PDB file has no bond orders, and then they follow from the total charge."""
    chem, topology = rdkit("Chem"), ensemble._topology
    molecule = chem.RWMol()
    for atom in topology.atoms():
        new = molecule.GetAtomWithIdx(molecule.AddAtom(chem.Atom(atom.element.atomic_number if atom.element else 0)))
        new.SetFormalCharge(atom.formalCharge or 0)
        new.SetNoImplicit(True)
    for bond in topology.bonds():
        molecule.AddBond(bond[0].index, bond[1].index, chem.BondType.values[int(bond.order or 1)])
    _place(molecule, ensemble.conformers[0].positions)
    with rdkit("rdBase").BlockLogs():
        if not all(bond.order for bond in topology.bonds()):
            with suppress(ValueError, IndexError):
                rdkit("Chem.rdDetermineBonds").DetermineBondOrders(molecule, charge=ensemble._charge)
        chem.SanitizeMol(molecule, catchErrors=True)
        chem.AssignStereochemistryFrom3D(molecule)
    return molecule.GetMol()


def _place(molecule: Any, positions: Array) -> None:
    conformer = rdkit("Chem").Conformer(len(positions))
    conformer.SetPositions(10 * positions)
    molecule.RemoveAllConformers()
    molecule.AddConformer(conformer)
