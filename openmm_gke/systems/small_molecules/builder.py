"""From a SMILES string, a file or an RDKit molecule to a Model."""

import os
from pathlib import Path
from typing import Any

from openmm import app, unit

from ..._on_demand import rdkit
from ..minimize import relaxed
from ..model import Model
from .identity import completed
from .mmff import mmff_system
from .reading import is_a_file, records_of

_BOND_TYPES = {1: app.Single, 2: app.Double, 3: app.Triple}


def small_molecule(molecule: str | os.PathLike[str] | Any) -> Model:
    """Build one organic molecule in vacuum, with a classical System from the parameters of MMFF94. It needs RDKit.

    That System is a base for a guide, and no validated force field. Atoms keep their order, and hydrogens that are
    left out are added after them. The charges and the stereochemistry stay as given. A salt, a radical, and a
    stereocentre or double bond with no stated configuration are refused.

    Parameters
    ----------
    molecule
        A SMILES string, an SDF, MOL or SMILES file with one molecule, or an RDKit molecule. Coordinates in three
        dimensions are the start, and a flat drawing gets new ones.

    Returns
    -------
    Model
        At a minimum of the System's energy. The topology has bond orders and formal charges.

    Examples
    --------
    >>> acetate = small_molecule("CC(=O)[O-]")
    >>> acetate.topology.getNumAtoms(), acetate.charge
    (7, -1)
    """
    if isinstance(molecule, str | os.PathLike):
        first, *others = records_of(molecule)
        if others and is_a_file(molecule):
            raise ValueError(
                f"{Path(molecule)} holds {1 + len(others)} molecules. Pass one of them, as from RDKit's SDMolSupplier, "
                "or give the file to openmm-gke conformers"
            )
        molecule = first.read()
    if not isinstance(molecule, rdkit("Chem").Mol):
        raise ValueError(f"molecule must be a SMILES string, a file or an RDKit molecule, got {molecule!r}")
    with rdkit("rdBase").BlockLogs():
        whole = completed(molecule)
        system = mmff_system(whole)
    return relaxed(Model(system, _topology(whole), whole.GetConformer().GetPositions() / 10 * unit.nanometer))


def _topology(molecule: Any) -> app.Topology:
    """An atom's name is its element and its index."""
    topology, atoms = app.Topology(), []
    residue = topology.addResidue("LIG", topology.addChain())
    for index, atom in enumerate(molecule.GetAtoms()):
        element = app.Element.getByAtomicNumber(atom.GetAtomicNum())
        atoms.append(topology.addAtom(f"{element.symbol}{index}", element, residue, None, atom.GetFormalCharge()))
    rdkit("Chem").Kekulize(alternating := rdkit("Chem").Mol(molecule), clearAromaticFlags=True)
    for bond in alternating.GetBonds():
        order = int(bond.GetBondTypeAsDouble())
        topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()], _BOND_TYPES.get(order), order)
    return topology
