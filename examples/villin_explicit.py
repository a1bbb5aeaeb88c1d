"""An ordinary script with PME, constraints and a barostat. Usage: villin_explicit.py [STEPS]"""

import sys
from pathlib import Path

import openmm
from openmm import app
from openmm.unit import bar, femtoseconds, kelvin, nanometer, picosecond

import openmm_gke as gke

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100
pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
system = app.ForceField("amber14-all.xml", "amber14/tip3p.xml").createSystem(
    pdb.topology, nonbondedMethod=app.PME, nonbondedCutoff=1 * nanometer, constraints=app.HBonds
)
system.addForce(openmm.MonteCarloBarostat(1 * bar, 300 * kelvin))

# It was: integrator = openmm.LangevinMiddleIntegrator(300 * kelvin, 1 / picosecond, 1 * femtoseconds)
# A liquid hardly moves with a test at each step, so here one step is a trajectory of 16.
energy = gke.kinetic.Relativistic(c=2)
integrator = gke.GHMCIntegrator(300 * kelvin, 1 / picosecond, 16 * femtoseconds, system, energy, substeps=16)

platform = openmm.Platform.getPlatform("CPU")  # or "CUDA"
simulation = app.Simulation(pdb.topology, system, integrator, platform)
simulation.context.setPositions(pdb.positions)
simulation.minimizeEnergy(maxIterations=10)
simulation.context.setVelocitiesToTemperature(300 * kelvin)
simulation.reporters.append(app.DCDReporter("villin.dcd", 10))
simulation.reporters.append(
    app.StateDataReporter(sys.stdout, 10, step=True, potentialEnergy=True, temperature=True, volume=True)
)
simulation.reporters.append(app.CheckpointReporter("villin.chk", 10))
simulation.step(steps)
print(integrator.getStatistics())
