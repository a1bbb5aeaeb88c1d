"""Frames that differ in the numbering of equivalent atoms, or by a mirror, are one conformer, and no others are."""

import numpy as np
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem

from openmm_gke.conformers.compound import Compound
from openmm_gke.conformers.sorting import Symmetries
from openmm_gke.systems import small_molecule


def conformers_of(smiles, structures):
    """Sort noisy copies of each structure, which are in Å."""
    compound = Compound.of(small_molecule(smiles))
    frames = np.repeat(structures, 30, axis=0) / 10
    frames += np.random.default_rng(0).normal(0, 0.002, frames.shape)
    found = Symmetries(compound.flexibility).sort(frames).conformers.reshape(-1, 30)
    assert not np.ptp(found, axis=1).any()
    return found[:, 0].tolist()


def turned(smiles, quartets, all_degrees):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    molecule.AddConformer(Chem.Conformer(molecule.GetNumAtoms()))
    (conformer := molecule.GetConformer()).SetPositions(10 * small_molecule(smiles).positions._value)
    for degrees in all_degrees:
        for quartet, value in zip(quartets, degrees, strict=True):
            AllChem.SetDihedralDeg(conformer, *quartet, value)
        yield conformer.GetPositions()


def pattern(numbers):
    return [numbers.index(number) for number in numbers]


@pytest.mark.parametrize(
    ("smiles", "all_degrees", "expected"),
    [
        ("CCCC", [[180], [60], [-60]], [0, 1, 1]),
        ("CC[C@H](F)Cl", [[180], [60], [-60]], [0, 1, 2]),  # a mirror would give the other enantiomer
        ("CCC(C)C", [[180], [60], [-60]], None),
        ("CCCCC", [[180, 60], [-60, 180], [60, 60], [-60, -60], [60, -60], [-60, 60]], [0, 0, 2, 2, 4, 4]),
        ("FCCCC", [[180, 60], [60, 180], [180, -60]], [0, 1, 0]),
        ("CCc1ccccc1", [[90], [-90], [0], [180]], [0, 0, 2, 2]),
        ("C(F)(F)(F)CCC(F)(F)F", [[180], [60], [-60]], [0, 1, 1]),
    ],
)
def test_the_wells_of_torsions(smiles, all_degrees, expected):
    quartets = [(0, 4, 5, 6)] if smiles.startswith("C(F)") else [(0, 1, 2, 3), (1, 2, 3, 4)][: len(all_degrees[0])]
    found = conformers_of(smiles, list(turned(smiles, quartets, all_degrees)))
    if expected is None:  # two wells are mirror images, and which depends on the numbering of the methyls
        assert len(set(found)) == 2
    else:
        assert pattern(found) == expected


@pytest.mark.parametrize(("smiles", "count"), [("C1CCCCC1", 1), ("C1CCCCC1C", 2), ("C1CCCCN1C", 2)])
def test_the_chairs_of_a_ring(smiles, count):
    """They are one conformer if they have one energy. An amine can also invert."""
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMultipleConfs(molecule, 24, randomSeed=1)
    energies = [round(energy, 1) for _, energy in AllChem.MMFFOptimizeMoleculeConfs(molecule, maxIters=2000)]
    flexibility = Compound.of(small_molecule(smiles)).flexibility
    chairs = []
    for energy, conformer in zip(energies, molecule.GetConformers(), strict=True):
        torsions = [AllChem.GetDihedralDeg(conformer, *np.arange(start, start + 4).tolist()) for start in range(3)]
        if min(map(abs, torsions)) > 45:
            images = (sign * conformer.GetPositions() for sign in (1, -1))
            carbons = {0, 4, 5, 6, *(one.GetIdx() for one in molecule.GetAtomWithIdx(5).GetNeighbors())}
            chairs += [(energy, x) for x in images if flexibility.are_same_isomer(x / 10, flexibility.relaxed, carbons)]
    found = conformers_of(smiles, [positions for _, positions in chairs])
    assert len(set(found)) == count and pattern(found) == pattern([energy for energy, _ in chairs])
