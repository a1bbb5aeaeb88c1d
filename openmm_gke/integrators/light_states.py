"""States that hold an integrator's global variables, and none of those for each particle.

OpenMM turns every variable into text for a State. Between steps, those for each particle hold only working values, or
constants that are the same in every copy of the integrator.
"""

import openmm


class LightStates:
    """Makes such States, through a second Context that has no forces and whose integrator has the globals alone."""

    def __init__(self, context: openmm.Context, integrator: openmm.CustomIntegrator) -> None:
        system, parameters = openmm.System(), openmm.CustomExternalForce("0")
        for _ in range(context.getSystem().getNumParticles()):
            system.addParticle(1)
        self._parameters = list(context.getParameters())
        for name in self._parameters:
            parameters.addGlobalParameter(name, 0)
        system.addForce(parameters)
        self._integrator, self._twin = integrator, openmm.CustomIntegrator(1)
        for index in range(integrator.getNumGlobalVariables()):
            self._twin.addGlobalVariable(integrator.getGlobalVariableName(index), 0)
        checkpoint = context.createCheckpoint()  # a new Context reseeds the random numbers of the whole process
        self._copy = openmm.Context(system, self._twin, openmm.Platform.getPlatform("Reference"))
        context.loadCheckpoint(checkpoint)

    def fits(self, context: openmm.Context) -> bool:
        """Return whether `context` still has the same parameters."""
        return list(context.getParameters()) == self._parameters

    def with_globals(self, state: openmm.State) -> openmm.State:
        """Return the positions, velocities, box, clock and parameters of `state`, and the present globals."""
        self._copy.setState(state)
        for index in range(self._twin.getNumGlobalVariables()):
            self._twin.setGlobalVariable(index, self._integrator.getGlobalVariable(index))
        return self._copy.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
