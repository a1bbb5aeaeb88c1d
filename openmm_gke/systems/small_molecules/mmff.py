"""The parameters of MMFF94 (Halgren, J. Comput. Chem. 17, 490, 1996), in OpenMM's standard Forces.

A guide reads only those. So bonds and angles are harmonic, the terms that couple them are left out, and a
Lennard-Jones potential stands for the buffered 14-7 one.
"""

import itertools
import math
from typing import Any

import openmm
from openmm import app

from ..._on_demand import rdkit
from ...molecules.graph import BondGraph

_KCAL = 4.184  # kJ
_MILLIDYNE_ANGSTROM = 602.214  # kJ/mol
_SIGMA_PER_MINIMUM = 0.087  # nm/Å. The walls then agree at 0.7 of the minimum's distance, as in a hydrogen bond
_COULOMB_ACROSS_A_TORSION = 0.75


def mmff_system(molecule: Any) -> openmm.System:
    """Return the System of an RDKit molecule with all its hydrogens."""
    molecule = rdkit("Chem").Mol(molecule)  # the typing changes which rings count as aromatic
    helpers = rdkit("Chem.rdForceFieldHelpers")
    if not helpers.MMFFHasAllMoleculeParams(molecule):
        raise ValueError(
            "MMFF94 has no parameters for the bonds or the charge of some atom of this molecule. Build a Model with "
            "another force field instead"
        )
    mmff, system = helpers.MMFFGetMoleculeProperties(molecule), openmm.System()
    for atom in molecule.GetAtoms():
        system.addParticle(app.Element.getByAtomicNumber(atom.GetAtomicNum()).mass)
    pairs = ((bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds())
    graph = BondGraph(molecule.GetNumAtoms(), pairs)
    for terms in (_bonds, _angles, _torsions, _out_of_plane, _pairs):
        system.addForce(terms(mmff, molecule, graph))
    return system


def _bonds(mmff: Any, molecule: Any, graph: BondGraph) -> openmm.Force:
    force = openmm.HarmonicBondForce()
    for pair in graph.bonds:
        _, stiffness, length = _known(mmff.GetMMFFBondStretchParams(molecule, *pair), pair)
        force.addBond(*pair, length / 10, 100 * _MILLIDYNE_ANGSTROM * stiffness)
    return force


def _angles(mmff: Any, molecule: Any, graph: BondGraph) -> openmm.Force:
    force = openmm.HarmonicAngleForce()
    for centre, around in enumerate(graph.neighbours):
        for atoms in ((first, centre, last) for first, last in itertools.combinations(around, 2)):
            _, stiffness, degrees = _known(mmff.GetMMFFAngleBendParams(molecule, *atoms), atoms)
            force.addAngle(*atoms, math.radians(degrees), _MILLIDYNE_ANGSTROM * stiffness)
    return force


def _torsions(mmff: Any, molecule: Any, graph: BondGraph) -> openmm.Force:
    force = openmm.PeriodicTorsionForce()
    chains = ((a, b, c, d) for b, c in graph.bonds for a in graph.others(b, c) for d in graph.others(c, b) if a != d)
    for atoms in chains:
        _, *barriers = mmff.GetMMFFTorsionParams(molecule, *atoms) or [None]
        for order, barrier in enumerate(barriers, start=1):
            if barrier:
                force.addTorsion(*atoms, order, math.pi * (order == 2), _KCAL * barrier / 2)
    return force


def _out_of_plane(mmff: Any, molecule: Any, graph: BondGraph) -> openmm.Force:
    """MMFF94 has kχ²/2 for the angle χ of each bond with the plane of the other two.

    For the improper torsion φ, sin χ = sin 120°·sin φ. So near the plane that term is (3k/16)(1 − cos 2φ).
    """
    force = openmm.PeriodicTorsionForce()
    force.setName("OutOfPlane")
    for centre, around in enumerate(graph.neighbours):
        for first, second, third in ((around * 2)[turn : turn + 3] for turn in range(3) if len(around) == 3):
            if stiffness := mmff.GetMMFFOopBendParams(molecule, first, centre, second, third):
                force.addTorsion(first, second, centre, third, 2, math.pi, 3 / 16 * _MILLIDYNE_ANGSTROM * stiffness)
    return force


def _pairs(mmff: Any, molecule: Any, graph: BondGraph) -> openmm.Force:
    """Every pair is an exception, since MMFF94 has its own rules of combination, which shorten hydrogen bonds."""

    def lennard_jones(first: int, second: int) -> tuple[float, float]:
        _, _, minimum, depth = mmff.GetMMFFVdWParams(first, second)
        return _SIGMA_PER_MINIMUM * minimum, _KCAL * depth

    force, separations = openmm.NonbondedForce(), rdkit("Chem").GetDistanceMatrix(molecule)
    charges = [mmff.GetMMFFPartialCharge(atom) for atom in range(len(graph.neighbours))]
    for atom, charge in enumerate(charges):
        force.addParticle(charge, *lennard_jones(atom, atom))
    for i, j in itertools.combinations(range(len(charges)), 2):
        product = charges[i] * charges[j] * (_COULOMB_ACROSS_A_TORSION if separations[i, j] == 3 else 1)
        force.addException(i, j, *((product, *lennard_jones(i, j)) if separations[i, j] > 2 else (0, 1, 0)))
    return force


def _known(parameters: Any, atoms: tuple[int, ...]) -> Any:
    if parameters is None:
        raise ValueError(f"MMFF94 has no parameters for the atoms {atoms}. Build a Model with another force field")
    return parameters
