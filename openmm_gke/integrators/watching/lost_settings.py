"""Notices a friction or velocities that do not act as they would with LangevinMiddleIntegrator."""

import math

import numpy as np

from ..._arguments import Array
from ..._states import velocities_of
from ...programs import variables as var
from ...programs.stages import WARM_UP_INTERVALS, default_interval
from ..link.binding import Binding

_HALVING_DAMPING = 4  # friction times a proposal's time, from which on under half of the friction acts
_LAUNCH = 30  # kT in the motion of a whole molecule. Thermal velocities exceed it once in 1e12
_MEDIAN_OF_A_SQUARE = 0.455  # of a standard Gaussian


def acting_friction(friction: float, time: float) -> float:
    """Return the friction that drift and diffusion show, if it is applied only once in this time.

    >>> [round(acting_friction(friction, 0.5), 2) for friction in (1, 10, 100)]
    [0.98, 3.95, 4.0]
    """
    return 2 / time * math.tanh(friction * time / 2)


def friction_complaint(friction: float, time: float, cure: str) -> str | None:
    """Return a warning if proposals of this time (ps) lose most of the friction (1/ps). `cure` ends it."""
    if friction * time <= _HALVING_DAMPING:
        return None
    return (
        f"The friction of {friction:g}/ps acts like one of {acting_friction(friction, time):.2g}/ps, since it is "
        f"applied only between proposals, which last {time:.2g} ps. Averages are exact all the same. If drift or "
        f"damping matters to you, {cure}."
    )


def launch_complaint(binding: Binding) -> str | None:
    """Return a warning if the script can be relying on its velocities, which the warm-up is about to replace.

    It can if they are not thermal, or if the friction is too low to replace them within that time.
    """
    velocities = velocities_of(binding.context)
    duration = WARM_UP_INTERVALS * default_interval(binding.step_size) * binding.step_size
    if not velocities.any() or not (binding.variables[var.friction] * duration < 1 or _is_launch(binding, velocities)):
        return None
    return (
        f"The velocities that the script has set are lost: the warm-up, which takes about {duration:.2g} ps, draws "
        "new ones whatever the friction is. Step until isWarmedUp() is true, and then set the positions and the "
        "velocities."
    )


def _is_launch(binding: Binding, velocities: Array) -> bool:
    """Return whether a molecule, or the whole System, moves far faster than the atoms' own temperature explains."""
    masses = binding.simulated.particles.masses
    squares = (masses[:, None] * velocities**2)[masses > 0]
    groups = [range(len(masses))]
    if binding.simulated.layout.special_shapes:  # their tails can be long, but a sum over all is still Gaussian
        own_kT = squares.mean()
    else:
        own_kT, groups = np.median(squares) / _MEDIAN_OF_A_SQUARE, [*groups, *binding.context.getMolecules()]
    members, starts = np.concatenate(groups), np.cumsum([0, *map(len, groups[:-1])])
    momenta = np.add.reduceat((masses[:, None] * velocities)[members], starts)
    limits = 2 * _LAUNCH * max(own_kT, binding.variables[var.kT]) * np.add.reduceat(masses[members], starts)
    return bool((np.sum(momenta**2, axis=1) > limits).any())
