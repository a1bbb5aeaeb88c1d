"""Settles which molecule is meant, and gives it hydrogens and positions. What is ambiguous is refused."""

import itertools
from typing import Any

import numpy as np

from ..._on_demand import rdkit
from ..._tables import some_of

_ELEMENTS = ("H", "C", "N", "O", "F", "Si", "P", "S", "Cl", "Br", "I")  # MMFF94 has metals only as free ions
_MOST_ATOMS = 300  # as for a guide
_FLAT = 0.01  # Å: the thickness of a drawing
_LISTED_ISOMERS, _TRIED_ISOMERS, _EMBEDDINGS = 4, 64, 20
_OTHER_WAY = "Build a Model with another force field instead"


def completed(given: Any) -> Any:
    """Return a copy of an RDKit molecule with all its hydrogens and one conformer, in three dimensions."""
    chem = rdkit("Chem")
    molecule = chem.Mol(given, confId=given.GetConformer().GetId() if given.GetNumConformers() else -1)
    if problems := chem.DetectChemistryProblems(molecule):
        raise ValueError(f"the molecule is not valid, so check its charges and hydrogens: {problems[0].Message()}")
    chem.SanitizeMol(molecule)
    _check_composition(molecule)
    if _has_depth(molecule):
        molecule.GetConformer().Set3D(True)
        chem.AssignStereochemistryFrom3D(molecule)
        return chem.AddHs(molecule, addCoords=True)
    chem.AssignStereochemistry(molecule, cleanIt=True, force=True)
    molecule.RemoveAllConformers()
    return _only_isomer(molecule)


def _check_composition(molecule: Any) -> None:
    chem, atoms = rdkit("Chem"), list(molecule.GetAtoms())
    if len(parts := chem.GetMolFrags(molecule, asMols=True)) > 1:
        raise ValueError(
            f"this is a salt or a mixture of {len(parts)} molecules, which would drift apart. Give one of them, such "
            f"as {_smiles(max(parts, key=chem.Mol.GetNumHeavyAtoms))}"
        )
    if unknown := sorted({atom.GetSymbol() for atom in atoms}.difference(_ELEMENTS)):
        raise ValueError(f"MMFF94 has no parameters for {', '.join(unknown)} in a molecule. {_OTHER_WAY}")
    for atom in (atom for atom in atoms if atom.GetNumRadicalElectrons()):
        raise ValueError(
            f"the molecule is a radical at atom {atom.GetIdx()} ({atom.GetSymbol()}), or a hydrogen or a charge is "
            "missing there. MMFF94 describes closed shells only, so build a radical's Model with another force field"
        )
    if not 2 <= (count := len(atoms) + sum(atom.GetTotalNumHs() for atom in atoms)) <= _MOST_ATOMS:
        raise ValueError(f"the molecule has {count} atoms, and a small molecule has 2 to {_MOST_ATOMS}")


def _has_depth(molecule: Any) -> bool:
    """A drawing is flat whatever its header says. So is some real molecule, but that loses nothing."""
    if not molecule.GetNumConformers() or molecule.GetNumAtoms() < 4:
        return False
    if not np.isfinite(positions := molecule.GetConformer().GetPositions()).all():
        raise ValueError("the molecule's coordinates must be finite")
    return bool(np.linalg.svd(positions - positions.mean(axis=0), compute_uv=False)[-1] > _FLAT)


def _only_isomer(molecule: Any) -> Any:
    """Return the one stereoisomer that fits what is stated. A bridge may leave only one that can exist."""
    stereo = rdkit("Chem.rdEnumerateStereoisomers")
    options = stereo.StereoEnumerationOptions()
    options.maxIsomers, options.randomSeed = _TRIED_ISOMERS, 1
    candidates = iter(stereo.StereoisomerEnumerator(molecule, options, False).next, None)
    isomers = list(itertools.islice(filter(None, map(_embedded, candidates)), _LISTED_ISOMERS))
    if not isomers:
        raise ValueError("RDKit finds no structure with these stereocentres; check them, or give 3D coordinates")
    if isomers[1:]:
        raise ValueError(
            f"the configuration at {some_of(_unstated(molecule), _LISTED_ISOMERS)} is not stated, so this is several "
            f"molecules. Give one, with wedges in a drawing or by a SMILES such as {' or '.join(map(_smiles, isomers))}"
        )
    return isomers[0]


def _unstated(molecule: Any) -> list[str]:
    chem, names = rdkit("Chem"), []
    for place in chem.FindPotentialStereo(molecule):
        if place.specified != chem.StereoSpecified.Specified and place.type == chem.StereoType.Bond_Double:
            bond = molecule.GetBondWithIdx(place.centeredOn)
            names.append(f"the double bond {bond.GetBeginAtomIdx()}={bond.GetEndAtomIdx()}")
        elif place.specified != chem.StereoSpecified.Specified:
            names.append(f"the stereocentre {place.centeredOn}")
    return names or ["a group of stereocentres"]


def _embedded(molecule: Any) -> Any:
    """Return it with hydrogens and positions, or None if it can have none."""
    whole, geometry = rdkit("Chem").AddHs(molecule), rdkit("Chem.rdDistGeom")
    for is_random in (False, True):
        if geometry.EmbedMolecule(whole, _EMBEDDINGS, randomSeed=1, useRandomCoords=is_random) == 0:
            return whole
    return None


def _smiles(molecule: Any) -> str:
    return str(rdkit("Chem").MolToSmiles(rdkit("Chem").RemoveHs(molecule)))
