"""What a State or a Context holds, as plain numbers in OpenMM's units."""

from typing import Any

import numpy as np
import openmm

from ._arguments import Array


def _state(source: openmm.State | openmm.Context, **wanted: Any) -> openmm.State:
    return source if isinstance(source, openmm.State) else source.getState(**wanted)


def positions_of(source: openmm.State | openmm.Context) -> Array:
    return np.array(_state(source, positions=True).getPositions(asNumpy=True)._value)


def velocities_of(source: openmm.State | openmm.Context) -> Array:
    return np.array(_state(source, velocities=True).getVelocities(asNumpy=True)._value)


def forces_of(state: openmm.State) -> Array:
    return np.array(state.getForces(asNumpy=True)._value)


def box_of(source: openmm.State | openmm.Context) -> Array:
    return np.array(_state(source).getPeriodicBoxVectors(asNumpy=True)._value)


def energy_of(source: openmm.State | openmm.Context, groups: int = -1) -> float:
    """Return the potential energy. Of a Context, that is the energy of these force `groups`."""
    return float(_state(source, energy=True, groups=groups).getPotentialEnergy()._value)
