"""A fit covers every conformer and keeps the stereochemistry, and its report says where it is worst or has not been."""

import itertools

import numpy as np
import openmm
import pytest
from helpers import EXACT, KT, TEMPERATURE, TOLERANCE, deviation, extended, sample, simulate, warm_up
from openmm import app
from rotors import from_smiles
from stand_ins import CHAIN_POSITIONS, add_guide, chain, expensive_chain, torsion, turned, with_the_python_force_of

import openmm_gke as gke
from openmm_gke.guides.exploration import Exploration
from openmm_gke.guides.fit import Fit
from openmm_gke.guides.flexibility import Flexibility
from openmm_gke.guides.region import Region
from openmm_gke.molecules.geometry import measure

pytestmark = pytest.mark.filterwarnings("ignore:The script stops")


def crude_model(smiles):
    """Springs that hold RDKit's geometry, and barriers of 7 kT at single bonds and of 36 kT at flat ones."""
    molecule, _, positions = from_smiles(smiles)
    system, bonds, angles = openmm.System(), openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    torsions = openmm.PeriodicTorsionForce()
    around = [[other.GetIdx() for other in atom.GetNeighbors()] for atom in molecule.GetAtoms()]
    is_flat = [str(atom.GetHybridization()) == "SP2" for atom in molecule.GetAtoms()]
    for atom in molecule.GetAtoms():
        centre = system.addParticle(atom.GetMass())
        for first, last in itertools.combinations(around[centre], 2):
            angles.addAngle(first, centre, last, np.radians(120 if is_flat[centre] else 109.5), 500)
    for b, c in ((bond.GetBeginAtomIdx(), bond.GetEndAtomIdx()) for bond in molecule.GetBonds()):
        bonds.addBond(b, c, np.linalg.norm(positions[b] - positions[c]), 2.5e5)
        for a, d in itertools.product(set(around[b]) - {c}, set(around[c]) - {b}):
            torsions.addTorsion(a, b, c, d, *((2, np.pi, 11) if is_flat[b] and is_flat[c] else (3, 0, 1)))
    for force in (bonds, angles, torsions):
        system.addForce(force)
    return system, positions


def explored(smiles, quartets, count=120):
    """Return these torsions in each frame that a fit would draw, and whether the frame was held."""
    system, positions = crude_model(smiles)
    bare = with_the_python_force_of(system)[0]
    region = Region.of(list(range(len(positions))), positions, None, bare, [], system)
    exploration = Exploration(region, Flexibility(region), [], False, TEMPERATURE, np.random.default_rng(1))
    frames, is_held = map(np.array, zip(*exploration.draw(Fit(region).guide, count, may_focus=False), strict=True))
    return measure(frames, np.array(quartets), None)[0].T, is_held


@pytest.mark.parametrize(
    ("smiles", "quartet", "side"),
    [
        ("CC(=O)N(C)CC", (0, 1, 3, 5), np.cos),
        extended("CC(=O)NC", (0, 1, 3, 4), np.cos),
        extended("CC1CCCCC1", (1, 2, 3, 4), np.sin),
        extended("CN(O)CC", (0, 2, 1, 3), np.sin),
        extended("O=C1CCCCCCCN1", (2, 1, 9, 8), np.cos),
    ],
)
def test_frames_lie_in_both_forms_of_an_amide_a_ring_or_an_amine_and_between_them(smiles, quartet, side):
    (angles,), is_held = explored(smiles, [quartet], 120 if smiles == "CC(=O)N(C)CC" else 300)
    assert min(np.sum(side(angles[~is_held]) > 0.5), np.sum(side(angles[~is_held]) < -0.5)) >= 3
    assert np.abs(side(angles[is_held])).min() < 0.5


def test_control_hot_bursts_alone_never_turn_an_amide(monkeypatch):
    monkeypatch.setattr(Exploration, "_steer", lambda *arguments, to_a_barrier: None)
    (amide, ethyl), _ = explored("CC(=O)N(C)CC", [(0, 1, 3, 5), (1, 3, 5, 6)])
    assert np.ptp(np.cos(amide)) < 0.5 < np.ptp(np.sin(ethyl))


@pytest.mark.extended
def test_frames_keep_double_bonds_and_stereocentres(monkeypatch):
    monkeypatch.setattr("openmm_gke.guides.exploration._BURST_TEMPERATURE", 6000)  # so that bursts do change them
    (double, centre, single), _ = explored("C/C=C/[C@H](O)CC", [(0, 1, 2, 3), (2, 4, 3, 5), (2, 3, 5, 6)])
    assert np.cos(double).max() < 0 and np.ptp(np.sign(centre)) == 0 and np.ptp(single) > 3


@pytest.mark.extended
def test_a_double_bonds_other_isomer_is_named_until_a_structure_covers_it():
    cheap, trans = crude_model("C/C=C/C")
    cis = from_smiles(r"C/C=C\C")[2]
    reports = [add_guide(with_the_python_force_of(cheap)[0], cheap, trans, structures=more) for more in (None, [cis])]
    assert [report.unseen for report in reports] == [("the other isomer of the double bond 1-2",), ()]
    assert "Not seen by the fit: the other isomer" in str(reports[0])


def is_gauche_plus(positions):
    return 0 < torsion(positions)[0] < 2


@pytest.mark.extended
def test_the_report_names_the_worst_conformer():
    system, _ = expensive_chain(lambda x: is_gauche_plus(x) * 3 * np.sin(1e4 * np.linalg.norm(x[0] - x[1])))
    report = add_guide(system, budget=400)
    assert report.worst_conformer == "the torsion 0-1-2-3 near 60°"
    assert report.worst_error > 1.3 * report.error
    assert report.worst_error == pytest.approx(3 / np.sqrt(2) / KT, rel=0.4)
    assert f"{report.worst_error:.2g} kT in the worst conformer" in " ".join(str(report).split())


def test_the_report_names_a_well_in_which_no_frame_has_a_label():
    system, _ = expensive_chain(lambda positions: np.nan if is_gauche_plus(positions) else 0)
    (unseen,) = add_guide(system, budget=100).unseen
    assert unseen.startswith("the torsion 0-1-2-3 near") and " 60°" in unseen


def two_isomers():
    """Return the chain as the true and the classical System. Its wells are 0° and 180°, with 40 kT between them."""
    true, cheap = chain(is_true=True), chain()
    true.getForce(2).setEnergyFunction("50*(1 - cos(2*theta)) + cos(theta)")
    cheap.getForce(2).setTorsionParameters(0, 0, 1, 2, 3, 2, np.pi, 45)
    cheap.getForce(2).addTorsion(0, 1, 2, 3, 1, np.pi, 3)  # it favours the other well
    return true, cheap


def isomer_deviation(start):
    """Fit in the well at 180°, and run with jumps from `start`. Return the miss of a share, and the acceptance."""
    true, cheap = two_isomers()
    system, topology = with_the_python_force_of(true)[0], app.Topology()
    add_guide(system, cheap, CHAIN_POSITIONS, budget=200)
    residue = topology.addResidue("CHN", topology.addChain())
    for pair in itertools.pairwise(topology.addAtom("B", None, residue) for _ in range(4)):
        topology.addBond(*pair)
    integrator = EXACT(TEMPERATURE, 5, 0.002, system, jumps=gke.Jumps(topology, turned(start)))
    integrator.setInterval(100)
    # The statistics are read once the Context has gone, as a script may do.
    angles = torsion(sample(warm_up(simulate(system, integrator, positions=turned(start))), 600, 100)[0])
    grid = np.linspace(-np.pi, np.pi, 2000, endpoint=False)
    share = np.average(np.cos(grid) > 0, weights=np.exp(-(50 * (1 - np.cos(2 * grid)) + np.cos(grid)) / KT))
    return deviation(1 + (np.cos(angles) > 0), 1 + share), integrator.getStatistics().hamiltonian_acceptance


@pytest.mark.extended
@pytest.mark.parametrize("start", [0, np.pi])
def test_one_fit_gives_the_shares_of_quadrature_from_either_isomer(start):
    miss, acceptance = isomer_deviation(start)
    assert miss < TOLERANCE and acceptance > 0.6
