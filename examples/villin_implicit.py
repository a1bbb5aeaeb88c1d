"""An ordinary OpenMM script for villin in implicit solvent, with one line changed. Usage: villin_implicit.py [STEPS]"""

import sys
from pathlib import Path

import mdtraj
import numpy as np
from matplotlib import pyplot
from openmm import Platform, app
from openmm.unit import femtoseconds, kelvin, picosecond

import openmm_gke as gke

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
modeller = app.Modeller(pdb.topology, pdb.positions)
modeller.delete([residue for residue in modeller.topology.residues() if residue.name.upper() in ("HOH", "CL")])
system = app.ForceField("amber14-all.xml", "implicit/obc2.xml").createSystem(modeller.topology, constraints=None)

# It was: integrator = LangevinMiddleIntegrator(300 * kelvin, 1 / picosecond, 0.5 * femtoseconds)
integrator = gke.GHMCIntegrator(300 * kelvin, 1 / picosecond, 0.5 * femtoseconds, system, gke.kinetic.Relativistic(c=2))

platform = Platform.getPlatform("CPU")  # or "CUDA"
properties = {} if platform.getName() == "CPU" else {"Precision": "mixed"}
simulation = app.Simulation(modeller.topology, system, integrator, platform, properties)
simulation.context.setPositions(modeller.positions)
simulation.minimizeEnergy(maxIterations=50)
simulation.context.setVelocitiesToTemperature(300 * kelvin)
simulation.reporters.append(app.DCDReporter("villin.dcd", 10))
simulation.reporters.append(gke.AcceptanceReporter(sys.stdout, 100))
simulation.step(steps)

trajectory = mdtraj.load("villin.dcd", top=mdtraj.Topology.from_openmm(modeller.topology))
rmsd = mdtraj.rmsd(trajectory, trajectory, 0, trajectory.topology.select("backbone"))
phi, psi = np.degrees(mdtraj.compute_phi(trajectory)[1]), np.degrees(mdtraj.compute_psi(trajectory)[1])
figure, (left, right) = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained")
left.plot(0.005 * np.arange(len(rmsd)), rmsd)
left.set(xlabel="time (ps)", ylabel="backbone RMSD (nm)")
right.plot(phi[:, :-1], psi[:, 1:], ".", markersize=2)  # the first residue has no φ, the last no ψ
right.set(xlabel="φ (degrees)", ylabel="ψ (degrees)", xlim=(-180, 180), ylim=(-180, 180))
figure.savefig("villin.png")
