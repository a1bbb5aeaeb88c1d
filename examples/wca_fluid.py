"""Sample the WCA fluid with a double-well kinetic energy, and plot the momenta against their exact law."""

from matplotlib import pyplot
from openmm import Platform, app, unit

import openmm_gke as gke
from openmm_gke import analysis, kinetic, systems

fluid = systems.wca_fluid(n_particles=64, density=0.56)
temperature, energy = systems.reduced_temperature(beta=1), kinetic.DoubleWell()
integrator = gke.GHMCIntegrator(temperature, 1, 0.05, system=fluid.system, kineticEnergy=energy, substeps=10)
simulation = app.Simulation(fluid.topology, fluid.system, integrator, Platform.getPlatform("CPU"))
simulation.context.setPositions(fluid.positions)
gke.draw_momenta(simulation.context)
simulation.step(50)

energies, velocities = [], []
for _ in range(400):
    simulation.step(1)
    state = simulation.context.getState(energy=True, velocities=True)
    energies.append(state.getPotentialEnergy().value_in_unit(unit.kilojoule_per_mole) / 64)
    velocities.append(state.getVelocities(asNumpy=True).value_in_unit(unit.nanometer / unit.picosecond))

result = analysis.estimate(energies)
print(f"Potential energy per particle: {result.mean:.3f} +- {result.stderr:.3f}")
print(integrator.getStatistics())
analysis.plot_momentum_law(velocities, fluid.system, energy, temperature)
pyplot.savefig("momenta.png")
