"""When a run counts as frozen, and when as blown up. Programs, warnings and run folders all judge by these."""

import math

from sympy import Expr

from .._formulas.functions import maximum, minimum

# Frozen. A warning judges the latest trajectories. Stopping a run takes a worse record since its start.
_LEAST_MOTION = 0.05  # as a share of the motion with no rejection
HOPELESS_RECORDS = {10: 1e-6, 500: 0.005}
"""A number of tests, and the mean acceptance probability over them below which a run is stopped."""
# At a usual step, an atom of a liquid forgets its velocity within about this many force evaluations.
_MEMORY = 50

# Blown up. No start that could relax has this much kinetic energy, in kT or, when that is smaller, in kJ/mol.
_RUNAWAY_MEAN, _RUNAWAY_TOTAL = 1e5, 1e9
# Times the bath's temperature. Few degrees of freedom fluctuate widely, most of all under a steep kinetic energy.
_HOT_FACTOR, _HOT_FLUCTUATION = 2, 2000


def relative_diffusion(acceptance: float, damping: float, evaluations: float = 0) -> float:
    """Return the diffusion of a particle under GHMC, against the same trajectories with no rejection.

    Each rejection reverses the velocity. That otherwise decays by exp(−damping) from one trajectory to the next,
    and by collisions in the course of its force `evaluations`.

    >>> [round(relative_diffusion(*case), 2) for case in ((1, 0.02), (0.5, 0.02), (0.5, 9))]
    [1.0, 0.01, 0.5]
    """
    decay = math.exp(-damping - evaluations / _MEMORY)

    def spread(rate: float) -> float:
        return rate + 2 * rate**2 * decay / (1 - decay * (2 * rate - 1))

    return spread(acceptance) / spread(1)


def is_frozen(share: float) -> bool:
    """Whether an acceptance rate, or a result of `relative_diffusion`, deserves a warning."""
    return share < _LEAST_MOTION


def is_frozen_for_good(acceptance: float, tests: int) -> bool:
    """Whether a run with this mean acceptance probability over all its tests should be stopped."""
    return any(tests >= count and acceptance < lowest for count, lowest in HOPELESS_RECORDS.items())


def runaway_energy(components: Expr, kT: Expr) -> Expr:
    """Return the kinetic energy, in kJ/mol, above which a run has blown up however hot its start was."""
    return minimum(_RUNAWAY_MEAN * components, _RUNAWAY_TOTAL) * maximum(kT, 1)


def is_overheated(kelvin: float, bath: float, degrees_of_freedom: int) -> bool:
    """Whether a run that started at the bath's temperature has blown up. NaN counts as such."""
    return not kelvin < bath * (_HOT_FACTOR + _HOT_FLUCTUATION / degrees_of_freedom)
