"""An ordinary script with PME, constraints and a barostat. Usage: villin_explicit.py [STEPS]"""

import sys
from pathlib import Path

import openmm
from openmm import app
from openmm.unit import bar, femtoseconds, kelvin, nanometer, picosecond

import openmm_gke as gke

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000
pdb = app.PDBFile(str(Path(app.__file__).parent / "data" / "test.pdb"))
system = app.ForceField("amber14-all.xml", "amber14/tip3p.xml").createSystem(
    pdb.topology, nonbondedMethod=app.PME, nonbondedCutoff=1 * nanometer, constraints=app.HBonds
)
system.addForce(openmm.MonteCarloBarostat(1 * bar, 300 * kelvin))

# It was: integrator = openmm.LangevinMiddleIntegrator(300 * kelvin, 1 / picosecond, 2 * femtoseconds)
integrator = gke.ExactLangevinIntegrator(300 * kelvin, 1 / picosecond, 2 * femtoseconds, system=system)

platform = openmm.Platform.getPlatform("CPU")  # or "CUDA"
properties = {} if platform.getName() == "CPU" else {"Precision": "mixed"}
simulation = app.Simulation(pdb.topology, system, integrator, platform, properties)
simulation.context.setPositions(pdb.positions)
simulation.minimizeEnergy(maxIterations=10)
simulation.reporters.append(app.DCDReporter("villin.dcd", 500))
simulation.reporters.append(
    app.StateDataReporter(sys.stdout, 500, step=True, potentialEnergy=True, temperature=True, volume=True)
)
simulation.step(steps)
simulation.saveCheckpoint("villin.chk")
