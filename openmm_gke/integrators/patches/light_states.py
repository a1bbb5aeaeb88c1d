"""States that hold an integrator's global variables, and none of those for each particle.

OpenMM turns every variable into text for a State. Between steps, those for each particle hold only working values, or
constants that are the same in every copy of the integrator.
"""

import weakref
from collections.abc import Callable
from typing import Any

import openmm

from ..link.description import is_ours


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


_light_states: weakref.WeakKeyDictionary[openmm.Context, LightStates] = weakref.WeakKeyDictionary()


def simulate_replica(original: Callable[..., None], sampler: Any, index: int, steps: int | None = None) -> None:
    """Stand in for that method of ReplicaExchangeSampler, and make the State that it takes a light one."""
    context, integrator = sampler.simulation.context, sampler.simulation.integrator
    if not is_ours(integrator):
        return original(sampler, index, steps)
    if not (context in _light_states and _light_states[context].fits(context)):
        _light_states[context] = LightStates(context, integrator)

    def get_state(*args: Any, **wanted: Any) -> openmm.State:
        is_for_a_replica = wanted.pop("integratorParameters", False)
        state = openmm.Context.getState(context, *args, **wanted)
        return _light_states[context].with_globals(state) if is_for_a_replica else state

    context.getState = get_state
    try:
        original(sampler, index, steps)
    finally:
        del context.getState
