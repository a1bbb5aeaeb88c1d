"""Alanine dipeptide on the quantum potential GFN2-xTB, with a guide. Usage: guided_xtb.py [BUDGET [STEPS]]

It needs `pip install ".[xtb]"`, and takes about three minutes.
"""

import sys

import openmm
from openmm import app
from openmm.unit import femtoseconds, kelvin, picosecond
from openmmml import MLPotential
from tblite.ase import TBLite

import openmm_gke as gke

budget = int(sys.argv[1]) if len(sys.argv) > 1 else 1500
steps = int(sys.argv[2]) if len(sys.argv) > 2 else 500_000
peptide = gke.systems.alanine_dipeptide()
topology, mm_system, positions = peptide.topology, peptide.system, peptide.positions
ligand = [atom.index for atom in topology.atoms()]  # in a solvent, only the solute's atoms

xtb = TBLite(method="GFN2-xTB", verbosity=0)
system = MLPotential("ase").createMixedSystem(topology, mm_system, ligand, calculator=xtb)
print(gke.add_guide(system, mm_system, positions, budget=budget))  # the one new line
integrator = gke.ExactLangevinIntegrator(300 * kelvin, 1 / picosecond, 1 * femtoseconds, system=system)

simulation = app.Simulation(topology, system, integrator, openmm.Platform.getPlatform("Reference"))
simulation.context.setPositions(positions)
while not integrator.isWarmedUp():
    simulation.step(1000)
integrator.resetStatistics()

# Each report ends a trajectory and costs an expensive evaluation, so they are picoseconds apart.
simulation.reporters.append(app.DCDReporter("dipeptide.dcd", 10_000))
simulation.step(steps)
statistics = integrator.getStatistics()
print(f"{steps / 1000:g} ps took {statistics.hamiltonian_attempts} trajectories.")
print(f"{statistics.hamiltonian_acceptance:.0%} of them were accepted. The frames are in dipeptide.dcd.")
