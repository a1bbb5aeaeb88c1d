"""Molecules for the benchmarks of add_guide, each with a classical System."""

import pickle

import openmm
from common import TEST_PDB
from openmm import app, unit

from openmm_gke import systems

LIDOCAINE = "CCN(CC)CC(=O)Nc1c(C)cccc1C"
NICOTINE, ACETAMIDE = "CN1CCC[C@H]1c1cccnc1", "CC(=O)N(C)CC"


def kept(path, build):
    """Return `build()`, and the same Model when a benchmark is resumed."""
    if not path.exists():
        path.write_bytes(pickle.dumps(build()))
    return pickle.loads(path.read_bytes())


def mixed_system(potential, cheap, solute, calculator):
    """The solute is evaluated as a molecule in vacuum, and meets the solvent through the classical force field."""
    import ase

    atoms = ase.Atoms(numbers=[atom.element.atomic_number for atom in solute], calculator=calculator)
    indices = [atom.index for atom in solute]
    return potential.createMixedSystem(cheap.topology, cheap.system, indices, aseAtoms=atoms, mlLongRange=False)


def minimized(system, topology, positions):
    context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    context.setPositions(positions)
    openmm.LocalEnergyMinimizer.minimize(context, maxIterations=300)
    return systems.Model(system, topology, context.getState(positions=True).getPositions(asNumpy=True))


def tripeptide():
    """Ace-Ser-Ala-Phe-Nme, 53 atoms."""
    return capped(14, 3)


def capped(first, count):
    """Some residues between an Ace and an Nme, cut from the villin headpiece that comes with OpenMM."""
    pdb, topology, positions = app.PDBFile(TEST_PDB), app.Topology(), []
    caps = {0: ("ACE", {"CA": "CH3", "C": "C", "O": "O"}), count + 1: ("NME", {"N": "N", "CA": "C"})}
    chain = topology.addChain()
    for place, residue in enumerate(list(pdb.topology.residues())[first - 1 : first + count + 1]):
        heavy = {atom.name: atom.name for atom in residue.atoms() if atom.element.symbol != "H"}
        name, names = caps.get(place, (residue.name, heavy))
        kept = topology.addResidue(name, chain)
        for atom in (atom for atom in residue.atoms() if atom.name in names):
            topology.addAtom(names[atom.name], atom.element, kept)
            positions.append(pdb.positions[atom.index].value_in_unit(unit.nanometer))
    topology.createStandardBonds()
    modeller, force_field = app.Modeller(topology, positions * unit.nanometer), app.ForceField("amber14-all.xml")
    modeller.addHydrogens(force_field, platform=openmm.Platform.getPlatform("Reference"))
    return minimized(force_field.createSystem(modeller.topology), modeller.topology, modeller.positions)


def solvated_dipeptide():
    return solvated(systems.alanine_dipeptide())


def solvated(peptide):
    """The peptide, whose atoms come first, in 250 rigid waters with a barostat. PME would double the time."""
    force_field = app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    modeller = app.Modeller(peptide.topology, peptide.positions)
    modeller.addSolvent(force_field, numAdded=250)
    system = force_field.createSystem(modeller.topology, app.CutoffPeriodic, nonbondedCutoff=0.85, switchDistance=0.75)
    system.addForce(openmm.MonteCarloBarostat(1, 300))
    integrator = openmm.LangevinMiddleIntegrator(300, 10, 0.001)
    simulation = app.Simulation(modeller.topology, system, integrator, openmm.Platform.getPlatform("CPU"))
    simulation.context.setPositions(modeller.positions)
    simulation.minimizeEnergy(maxIterations=50)
    simulation.step(6000)
    state = simulation.context.getState(positions=True)
    system.setDefaultPeriodicBoxVectors(*state.getPeriodicBoxVectors())
    modeller.topology.setPeriodicBoxVectors(state.getPeriodicBoxVectors())
    return systems.Model(system, modeller.topology, state.getPositions(asNumpy=True))
