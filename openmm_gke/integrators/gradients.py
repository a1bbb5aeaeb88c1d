"""Notices a PythonForce whose forces are not the gradient of its energy. A Metropolis test would cancel them."""

from functools import partial

import numpy as np
import openmm

from .._arguments import Array
from .._states import energy_of, forces_of, positions_of
from ..forces.failures import result_or_failure
from ..forces.kinds import kinds_in
from ..forces.lending import system_with_only

_SHIFTS = (1e-3, 3e-4)  # nm. A fault shows at both, while a jump in the energy rarely does
_ALLOWED_SHARE = 0.1  # of the work
_ROUNDING = 5e-7  # of the energy, which may come from single precision


def gradient_complaint(context: openmm.Context) -> str | None:
    """Return a warning about the first integrated Force that fails at the present positions."""
    system, integrated = context.getSystem(), context.getIntegrator().getIntegrationForceGroups()
    for index, force in enumerate(system.getForces()):
        if "PythonForce" in kinds_in(force) and integrated >> force.getForceGroup() & 1:
            mismatch = result_or_failure(partial(_mismatch, _alone(force, context)))
            if isinstance(mismatch, tuple):  # the run itself deals with a Force that raises
                work, fall = mismatch
                return (
                    f"The forces of {force.getName()} (Force {index} of the System) are not minus the gradient of its "
                    f"energy: on a small move they do {work:.3g} kJ/mol of work, and it falls by {fall:.3g} kJ/mol. "
                    "The Metropolis test follows the energy, so the result is not what these forces would give. Return "
                    "the matching energy in kJ/mol, or use an integrator with no test, such as "
                    "GeneralizedLangevinIntegrator."
                )
    return None


def _alone(force: openmm.Force, context: openmm.Context) -> openmm.Context:
    """Return a Context in the same state with this Force only, since others may share its force group."""
    system, state = system_with_only([force], context.getSystem()), context.getState(positions=True)
    system.setDefaultPeriodicBoxVectors(*state.getPeriodicBoxVectors())
    alone = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))
    alone.setState(state)
    for name in alone.getParameters():
        alone.setParameter(name, context.getParameter(name))
    return alone


def _mismatch(context: openmm.Context) -> tuple[float, float] | None:
    """Move along the forces. Return their work and the fall of the energy, if those differ."""
    start = positions_of(context)
    _, forces = _evaluate(context, start)
    if not 0 < (largest := np.abs(forces).max()) < np.inf:
        return None
    for shift in _SHIFTS:
        move = shift * forces / largest
        (behind, first), (ahead, last) = _evaluate(context, start - move), _evaluate(context, start + move)
        work, fall = float(np.sum((first + 4 * forces + last) * move) / 3), behind - ahead  # Simpson's rule
        if not abs(work - fall) > _ALLOWED_SHARE * abs(work) + _ROUNDING * abs(ahead):
            return None
    return work, fall


def _evaluate(context: openmm.Context, positions: Array) -> tuple[float, Array]:
    """Return the energy and the forces. A virtual site follows its atoms, whose forces include its own."""
    context.setPositions(positions)
    context.computeVirtualSites()
    state, system = context.getState(energy=True, forces=True), context.getSystem()
    forces = forces_of(state)
    forces[list(filter(system.isVirtualSite, range(len(forces))))] = 0
    return energy_of(state), forces
