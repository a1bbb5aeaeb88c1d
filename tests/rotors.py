"""A chain of five atoms whose two torsions have barriers that no dynamics crosses, and molecules from SMILES."""

import functools

import mdtraj
import numpy as np
import openmm
from helpers import EXACT, GHMC, KT, TEMPERATURE, deviation, read, simulate, warm_up
from openmm import app

import openmm_gke as gke
from openmm_gke.molecules.geometry import measure
from openmm_gke.systems.peptide import _place

TILT, BOND, ANGLE = 1.0, 0.15, 112


def positions_at(a=180, b=180):
    theta = np.radians(ANGLE)
    points = [BOND * np.array(point) for point in ([np.cos(theta), np.sin(theta), 0], [0, 0, 0], [1, 0, 0])]
    for torsion in (a, b):
        points.append(_place(*points[-3:], BOND, ANGLE, torsion))
    return np.array(points)


def topology_of(system):
    topology = app.Topology()
    residue = topology.addResidue("CHN", topology.addChain())
    atoms = [topology.addAtom(f"B{index}", None, residue) for index in range(system.getNumParticles())]
    for index in range(4):
        topology.addBond(atoms[index], atoms[index + 1])
    return topology


def torsion_force(formula, atoms=(0, 1, 2, 3), group=0):
    force = openmm.CustomTorsionForce(formula)
    force.addGlobalParameter("tilt", TILT)
    force.addTorsion(*atoms)
    force.setForceGroup(group)
    return force


def coupling_force(energy, last=4):
    force, grid = openmm.CMAPTorsionForce(), np.arange(24) * np.pi / 12
    force.addTorsion(force.addMap(24, energy(*np.meshgrid(grid, grid)).ravel()), 0, 1, 2, 3, 1, 2, 3, last)
    return force


def torsion_forces(last, group):
    """Torsion `a` has the wells 0° and 180°, and `b` has 180° and the mirror wells ±60°. Both barriers are 16 kT.

    What makes the wells unequal is in this force group. `exact_shares` has the formula.
    """
    a, b, barriers = (0, 1, 2, 3), (1, 2, 3, last), openmm.PeriodicTorsionForce()
    barriers.addTorsion(*a, 2, np.pi, 20)
    barriers.addTorsion(*b, 3, 0, 20)
    coupling = coupling_force(lambda a, b: 1.5 * np.cos(b) * (1 + np.cos(a)), last)
    coupling.setForceGroup(group)
    return barriers, coupling, torsion_force("tilt*cos(theta)", group=group)


def rotor_chain(constrained=(), last=4, group=0):
    """Its bonds and angles are independent of its torsions, also with the bonds from these atoms `constrained`."""
    system, bonds, angles = openmm.System(), openmm.HarmonicBondForce(), openmm.HarmonicAngleForce()
    for mass in (3, 12, 12, 14, 3):
        system.addParticle(mass)
    for first in range(4):
        if first in constrained:
            system.addConstraint(first, first + 1, BOND)
        else:
            bonds.addBond(first, first + 1, BOND, 5e4)
    for first in range(3):
        angles.addAngle(first, first + 1, first + 2, np.radians(ANGLE), 500)
    for force in (bonds, angles, *torsion_forces(last, group)):
        system.addForce(force)
    return system


def jumps_of(system, **options):
    positions = np.vstack([positions_at(), np.zeros((system.getNumParticles() - 5, 3))])
    return gke.Jumps(topology_of(system), positions, **options)


def jumping(system, kind=EXACT, platform="Reference", positions=None, energy=None, seed=7, bonds=None, **options):
    """Return a Simulation that has learnt its jumps. One step is 4 fs, or with `substeps` that many times as long."""
    step_size = 0.004 * options.get("substeps", 1)
    integrator = kind(TEMPERATURE, 5, step_size, system, energy, jumps=jumps_of(system, bonds=bonds), **options)
    simulation = simulate(system, integrator, platform, positions_at() if positions is None else positions, seed=seed)
    simulation.context.computeVirtualSites()
    gke.draw_momenta(simulation.context, seed)
    if kind is not GHMC:
        warm_up(simulation)
    simulation.step(1)
    integrator.resetStatistics()
    return simulation


def frames(simulation, count=1200, between=None):
    """Return positions and velocities, 0.12 ps apart."""
    steps, found = round(0.12 / simulation.integrator.getStepSize()._value), []
    for _ in range(count):
        if between:
            between()
        simulation.integrator.step(steps)
        found.append(read(simulation.context))
    return np.moveaxis(found, 1, 0)


def torsions(x, box=None):
    return measure(np.asarray(x), np.array([[0, 1, 2, 3], [1, 2, 3, 4]]), box)[0].T


def in_wells(a, b):
    """Return whether `a` is at 0°, and whether `b` is at 60°, at −60° and at 180°."""
    is_gauche = np.cos(b) > -1 / 2
    return np.cos(a) > 0, is_gauche & (np.sin(b) > 0), is_gauche & (np.sin(b) < 0), ~is_gauche


@functools.cache
def exact_shares(tilt=TILT, kT=KT, extra=lambda a, b: 0):
    a, b = np.meshgrid(*[(np.arange(720) + 1 / 2) * np.pi / 360] * 2)
    energy = 20 * (2 - np.cos(2 * a) + np.cos(3 * b)) + tilt * np.cos(a) + 1.5 * np.cos(b) * (1 + np.cos(a))
    return [np.average(inside, weights=np.exp(-(energy + extra(a, b)) / kT)) for inside in in_wells(a, b)]


def share_deviation(x, box=None, **conditions):
    """The offset spares a small share the demand for a small relative error."""
    found = in_wells(*torsions(x, box))
    return max(deviation(1 + one, 1 + exact) for one, exact in zip(found, exact_shares(**conditions), strict=True))


def from_smiles(smiles, with_orders=False, with_hydrogens=True):
    """Return RDKit's molecule, its topology, and its positions at a minimum of MMFF94."""
    from rdkit import Chem
    from rdkit.Chem import AllChem

    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    AllChem.MMFFOptimizeMolecule(molecule)
    molecule, topology = molecule if with_hydrogens else Chem.RemoveHs(molecule), app.Topology()
    residue = topology.addResidue("LIG", topology.addChain())
    elements = [app.Element.getByAtomicNumber(atom.GetAtomicNum()) for atom in molecule.GetAtoms()]
    atoms = [topology.addAtom(f"{element.symbol}{index}", element, residue) for index, element in enumerate(elements)]
    for bond in molecule.GetBonds():
        order = int(bond.GetBondTypeAsDouble()) if with_orders else None
        topology.addBond(atoms[bond.GetBeginAtomIdx()], atoms[bond.GetEndAtomIdx()], order=order)
    return molecule, topology, molecule.GetConformer().GetPositions() / 10


def trajectory_of(xyz, topology):
    return mdtraj.Trajectory(np.array(xyz), mdtraj.Topology.from_openmm(topology))
