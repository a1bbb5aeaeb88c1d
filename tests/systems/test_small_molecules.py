"""`small_molecule` builds the molecule that was meant, or says why it cannot."""

import gzip
import sys

import numpy as np
import openmm
import pytest
from rdkit import Chem
from rdkit.Chem import AllChem

from openmm_gke import systems
from openmm_gke.systems import small_molecule


def smiles_in(model):
    """Read the charges and bond orders from the topology, and the stereochemistry from the positions."""
    molecule, conformer = Chem.RWMol(), Chem.Conformer(model.topology.getNumAtoms())
    for atom in model.topology.atoms():
        molecule.AddAtom(new := Chem.Atom(atom.element.atomic_number))
        (new := molecule.GetAtomWithIdx(atom.index)).SetFormalCharge(atom.formalCharge)
        new.SetNoImplicit(True)
    for bond in model.topology.bonds():
        molecule.AddBond(bond[0].index, bond[1].index, Chem.BondType.values[bond.order])
    conformer.SetPositions(10 * model.positions._value)
    molecule.AddConformer(conformer)
    Chem.SanitizeMol(molecule)
    Chem.AssignStereochemistryFrom3D(molecule)
    return Chem.MolToSmiles(Chem.RemoveHs(molecule))


def in_space(smiles, name=""):
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=3)
    molecule.SetProp("_Name", name)
    return molecule


@pytest.mark.parametrize(
    ("smiles", "charge"),
    [
        ("C[C@H](N)C(=O)O", 0),
        ("C[C@@H]([NH3+])C(=O)[O-]", 0),
        ("C/C=C/Cl", 0),
        ("C/C=C\\C[NH3+]", 1),
        ("C[C@H]1CC[C@@H](O)CC1", 0),
        ("[O-]c1ccc([N+](=O)[O-])cc1", -1),
        ("C[S@@](=O)CC#N", 0),
        ("C1CC1", 0),
        ("O", 0),
    ],
)
def test_the_charges_and_the_stereochemistry_carry_through(smiles, charge):
    model = small_molecule(smiles)
    assert smiles_in(model) == Chem.CanonSmiles(smiles) and model.charge == charge


def test_stereocentres_that_a_bridge_decides_need_not_be_stated():
    assert smiles_in(small_molecule("C1CC2CCC1C2")) == Chem.CanonSmiles("C1C[C@H]2CC[C@@H]1C2")


@pytest.mark.parametrize("form", ["whole", "no hydrogens", "drawing", "drawing marked 3D", "gzip", "CRLF", "RDKit"])
def test_a_file_or_an_rdkit_molecule_gives_the_same_molecule(form, tmp_path):
    smiles, path = "C/C=C/[C@H](O)C[NH3+]", tmp_path / ("a.sdf.gz" if form == "gzip" else "a.MOL")
    molecule = in_space(smiles) if form in ("whole", "RDKit") else Chem.RemoveHs(in_space(smiles))
    if form.startswith("drawing"):
        AllChem.Compute2DCoords(molecule)
    text = before = Chem.MolToMolBlock(molecule)
    text = {"drawing marked 3D": text.replace("2D", "3D"), "CRLF": text.replace("\n", "\r\n")}.get(form, text)
    path.write_bytes(gzip.compress(text.encode()) if form == "gzip" else text.encode())
    model = small_molecule(molecule if form == "RDKit" else str(path))
    assert smiles_in(model) == Chem.CanonSmiles(smiles) and Chem.MolToMolBlock(molecule) == before
    symbols = [atom.GetSymbol() for atom in molecule.GetAtoms()]
    assert [atom.element.symbol for atom in model.topology.atoms()][: len(symbols)] == symbols


@pytest.mark.parametrize("degrees", [60, 180])
def test_a_structure_stays_in_its_conformer(degrees):
    AllChem.SetDihedralDeg((molecule := in_space("CCCC")).GetConformer(), 0, 1, 2, 3, degrees)
    molecule.GetConformer().SetPositions(10 * small_molecule(molecule).positions._value)
    assert abs(AllChem.GetDihedralDeg(molecule.GetConformer(), 0, 1, 2, 3)) == pytest.approx(degrees, abs=15)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("CC(N)C(=O)O", r"stereocentre 1 is not stated.*C\[C@"),
        ("CC=CC", "double bond 1=2 is not stated.*C/C="),
        ("CC1CCC(C)CC1", "stereocentre 1, the stereocentre 4"),
        ("CC(=O)[O-].[Na+]", r"salt.*such as CC\(=O\)\[O-\]"),
        ("C[CH2]", "radical at atom 1"),
        ("CB(O)O", "no parameters for B"),
        ("C[Se]C", "no parameters for Se"),
        ("FS(F)(F)(F)(F)F", "MMFF94 has no parameters"),
        ("[Cl-]", "has 1 atoms"),
        ("C" * 120, "has 362 atoms"),
        ("CN(C)(C)C", "not valid.*valence"),
        ("c1cccn1", "not valid"),
        ("C1CC", "no valid SMILES"),
        ("CC–O", "no valid SMILES"),
        ("CC O", "no space"),
        ("", "no space"),
        ("absent.sdf", "cannot read absent.sdf"),
        (None, "must be a SMILES string, a file or an RDKit molecule"),
    ],
)
def test_what_is_ambiguous_or_out_of_reach_is_refused_with_its_cause(given, message, capfd):
    with pytest.raises(ValueError, match=message):
        small_molecule(given)
    assert capfd.readouterr().err == ""


def test_a_drawing_with_no_wedge_and_a_file_of_several_molecules_are_refused(tmp_path):
    (path := tmp_path / "a.sdf").write_text(Chem.SDWriter.GetText(Chem.MolFromSmiles("CC(O)CC")))
    with pytest.raises(ValueError, match="stereocentre 1 is not stated"):
        small_molecule(path)
    path.write_text(2 * Chem.SDWriter.GetText(in_space("CO")))
    with pytest.raises(ValueError, match="holds 2 molecules"):
        small_molecule(path)


def test_without_rdkit_the_message_says_how_to_get_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdkit.Chem", None)
    with pytest.raises(ValueError, match="pip install rdkit"):
        small_molecule("CC")


@pytest.mark.parametrize(
    ("place", "terms", "shake", "tolerance"),
    [
        (0, ["Bond"], 0.01, 0.15),
        (1, ["Angle"], 0.02, 0.15),
        (2, ["Torsion"], 0.1, 1e-6),
        (3, ["Oop"], 0.02, 0.15),
        (4, ["VdW", "Ele"], 0, 0.15),
    ],
)
def test_each_force_follows_that_term_of_rdkits_mmff94(place, terms, shake, tolerance):
    """Over its minima, which `shake` by so many Å. Only the torsions have MMFF94's very form."""
    model, molecule = small_molecule("CC(=O)NCCO"), in_space("CC(=O)NCCO")
    AllChem.EmbedMultipleConfs(molecule, 20, randomSeed=1, useExpTorsionAnglePrefs=False)
    AllChem.MMFFOptimizeMoleculeConfs(molecule)
    properties = AllChem.MMFFGetMoleculeProperties(molecule)
    for term in {"Bond", "Angle", "StretchBend", "Oop", "Torsion", "VdW", "Ele"} - set(terms):
        getattr(properties, f"SetMMFF{term}Term")(False)
    reference = AllChem.MMFFGetMoleculeForceField(molecule, properties)
    model.system.getForce(place).setForceGroup(1)
    context = openmm.Context(model.system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    minima, ours, theirs = np.array([one.GetPositions() for one in molecule.GetConformers()]), [], []
    for positions in np.random.default_rng(0).normal(minima, shake):
        context.setPositions(positions / 10)
        ours.append(context.getState(energy=True, groups={1}).getPotentialEnergy()._value)
        theirs.append(4.184 * reference.CalcEnergy(positions.ravel().tolist()))
    assert np.std(np.subtract(ours, theirs)) < tolerance * np.std(theirs)


def test_any_model_knows_its_charge():
    assert systems.alanine_dipeptide().charge == systems.double_well_1d().charge == 0
