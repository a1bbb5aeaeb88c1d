"""Which bonds are turned. RDKit's bond orders are the independent value."""

import pickle

import mdtraj
import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, LANGEVIN, VILLIN, simulate
from openmm import app
from rotors import from_smiles, jumps_of, positions_at, rotor_chain, topology_of, trajectory_of

import openmm_gke as gke
from openmm_gke import systems

# The bonds that are turned, by the places of their atoms in the SMILES string.
TURNED = {
    "CCN(C)C(C)=O": [(1, 2), (2, 4)],
    "CC/C=C/C=C\\CO": [(1, 2), (3, 4), (5, 6), (6, 7)],
    "c1ccccc1/C=C/c1ccccc1": [(5, 6), (7, 8)],
    "c1ccccc1/N=N/c1ccccc1": [(5, 6), (7, 8)],
    "C/C(CC)=N/O": [(1, 2), (4, 5)],
    "CC/C=[NH+]/CC": [(1, 2), (3, 4)],
    "C/C=C/C(=O)OCC": [(2, 3), (3, 5), (5, 6)],
    "CCC#CCO": [(4, 5)],
    "CCC=C=CC": [(1, 2)],
    "NC(=O)CCC(=O)[O-]": [(1, 3), (3, 4)],
    "CC(C)(C)CCN": [(4, 5), (5, 6)],
    "C[C@H](O)C1CCCCC1": [(1, 2), (1, 3)],
    "Cc1ccccc1-c1ccccc1C": [(6, 7)],
    "Oc1ccc2ccccc2c1-c1c(O)ccc2ccccc12": [(0, 1), (12, 13)],  # its mirror forms are bottled apart
}


@pytest.mark.parametrize("with_orders", [False, True])
@pytest.mark.parametrize("smiles", TURNED)
def test_the_rotatable_bonds_and_amides_are_found_with_and_without_bond_orders(smiles, with_orders):
    assert gke.Jumps(*from_smiles(smiles, with_orders)[1:]).bonds == TURNED[smiles]


@pytest.mark.parametrize("with_hydrogens", [True, False])
@pytest.mark.parametrize("smiles", [smiles for smiles in TURNED if "/" in smiles])
def test_no_double_bond_is_turned_in_a_structure_that_vibrates(smiles, with_hydrogens):
    molecule, topology, positions = from_smiles(f"{smiles}.CCCC", with_hydrogens=with_hydrogens)
    ends = ((b.GetBeginAtomIdx(), b.GetEndAtomIdx()) for b in molecule.GetBonds() if b.GetBondTypeAsDouble() == 2)
    double, rng = {tuple(sorted(pair)) for pair in ends}, np.random.default_rng(1)
    for _ in range(15):  # a bond's length varies by 0.0025 nm, as a double bond's does at 300 K
        assert not double & set(gke.Jumps(topology, positions + rng.normal(0, 0.0018, positions.shape)).bonds)


def test_a_protein_keeps_its_secondary_amides_and_rings_and_says_why():
    pdb = app.PDBFile(VILLIN)
    jumps, atoms = gke.Jumps(pdb.topology, pdb.positions), list(pdb.topology.atoms())
    named = {(atoms[second].residue.name, atoms[first].name, atoms[second].name) for first, second in jumps.bonds}
    assert {name for name, *bond in named if bond == ["C", "N"]} == {"PRO"}
    assert {("ALA", "N", "CA"), ("ALA", "CA", "C"), ("PHE", "CB", "CG"), ("SER", "CB", "OG")} <= named
    assert not {("PRO", "N", "CA"), ("ALA", "CA", "CB"), ("ARG", "NE", "CZ"), ("ASN", "CG", "ND2")} & named
    text = " ".join(str(jumps).split())
    assert "SER2 N-CA (phi)" in text and "backbone, whose cis form is very rare: SER2 C-N" in text
    frame = mdtraj.load(VILLIN)
    assert gke.Jumps(frame.topology, frame.xyz[0]).bonds == jumps.bonds
    assert str(pickle.loads(pickle.dumps(jumps))) == str(jumps)


def test_bonds_limits_the_jumps_and_can_name_a_double_bond():
    _, topology, positions = from_smiles("CC/C=C/CO")
    jumps = gke.Jumps(topology, positions, bonds=[(3, 2), list(topology.bonds())[4], np.array([2, 3])])
    assert jumps.bonds == [(2, 3), (4, 5)]
    assert "bonds= does not name it: LIG1 C1-C2, LIG1 C3-C4" in str(jumps)


@pytest.mark.parametrize(
    ("bonds", "message"),
    [
        ([(3, 4)], "lies in a ring"),
        ([(0, 3)], "no bond of the topology"),
        ([(0, 9)], "has no torsion"),
        ([(0, 99)], "out of range"),
        ([(0.5, 1)], "must be an integer"),
        ([1, 2], "pairs of atom indices"),
        ([], "pairs of atom indices"),
    ],
)
def test_a_bond_that_cannot_be_turned_is_refused(bonds, message):
    with pytest.raises(ValueError, match=message):
        gke.Jumps(*from_smiles("CCC1CCCCC1C")[1:], bonds=bonds)


def test_bad_arguments_name_their_cause():
    peptide, well = systems.alanine_dipeptide(), systems.double_well_1d()
    jumps = gke.Jumps(peptide.topology, peptide.positions)
    for message, make in {
        "must be a Topology": lambda: gke.Jumps(peptide.system, peptide.positions),
        r"need the shape \(22, 3\)": lambda: gke.Jumps(peptide.topology, peptide.positions[:5]),
        "must be finite": lambda: gke.Jumps(peptide.topology, np.full((22, 3), np.nan)),
        "are its bonds missing": lambda: gke.Jumps(well.topology, well.positions),
        "such as a methyl": lambda: gke.Jumps(*from_smiles("CCC")[1:]),
        "must be an openmm_gke.Jumps": lambda: EXACT(300, 1, 0.002, peptide.system, jumps=True),
        "22 atoms, and the System has 1": lambda: GHMC(300, 1, 0.002, well.system, jumps=jumps),
        "needs an exact integrator": lambda: LANGEVIN(300, 1, 0.002, peptide.system, jumps=jumps),
    }.items():
        with pytest.raises(ValueError, match=message):
            make()


def test_a_ligand_without_bonds_is_not_passed_over_in_silence():
    _, topology, positions = from_smiles("CCCC")
    ligand = topology.addResidue("MOL", topology.addChain())
    for index in range(4):
        topology.addAtom(f"C{index}", app.element.carbon, ligand)
    positions = np.vstack([positions, positions[:4] + 1])
    with pytest.warns(UserWarning, match="no bonds in MOL2, so jumps turn nothing there"):
        gke.Jumps(topology, positions)
    with pytest.warns(UserWarning, match="no bonds in MOL2, so the coverage"):
        gke.analysis.coverage(trajectory_of([positions] * 2, topology))


def spanned():
    system = rotor_chain(constrained=[3])
    system.addConstraint(2, 4, np.linalg.norm(np.subtract(*positions_at()[[2, 4]])))
    return system


def frozen():
    system = rotor_chain()
    system.setParticleMass(1, 0)
    system.setParticleMass(0, 0)
    system.setParticleMass(2, 0)
    return system


@pytest.mark.parametrize(("build", "reason", "kept"), [(spanned, "HAngles", (1, 2)), (frozen, "mass 0", (2, 3))])
def test_a_bond_that_the_system_holds_fast_is_left_with_a_warning_or_refused_if_it_was_named(build, reason, kept):
    system = build()
    with pytest.warns(UserWarning, match=f"Jumps leave out CHN1 B.-B., since .*{reason}"):
        integrator = GHMC(300, 1, 0.002, system, jumps=jumps_of(system))
    assert integrator.getJumps().bonds == [kept] and reason in str(integrator.getJumps())
    with pytest.raises(ValueError, match=f"jumps cannot turn .*{reason}.*bonds="):
        GHMC(300, 1, 0.002, system, jumps=jumps_of(system, bonds=[(1, 2), (2, 3)]))


def test_atoms_that_are_frozen_after_the_integrator_was_made_are_refused():
    system = rotor_chain()
    integrator = GHMC(300, 1, 0.002, system, jumps=jumps_of(system))
    for atom in (0, 4):
        system.setParticleMass(atom, 0)
    with pytest.raises(ValueError, match="mass 0 on both sides"):
        simulate(system, integrator, positions=positions_at()).step(1)


def test_whatever_would_step_without_the_jumps_is_refused():
    system, compound = rotor_chain(), openmm.CompoundIntegrator()
    plain = openmm.XmlSerializer.clone(integrator := GHMC(300, 1, 0.002, system, jumps=jumps_of(system)))
    with pytest.raises(openmm.OpenMMException, match="restore_integrator"):
        simulate(system, plain, positions=positions_at(), topology=topology_of(system)).step(1)
    compound.addIntegrator(integrator)
    with pytest.raises(ValueError, match="leave out jumps= for one in a CompoundIntegrator"):
        simulate(system, compound)
