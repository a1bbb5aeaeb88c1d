"""Names what limits the acceptance of long trajectories, from the energy error that no step removes."""

import math
from statistics import NormalDist

import openmm

from ...forces.kinds import EWALD_METHODS
from ..statistics import LowAcceptanceWarning

# Variances of the energy error, in kT².
_OF_THE_STEP = 0.7  # at the best inner step
_WORTH_A_WARNING = 0.5
_HOPELESS = 10  # a tenth is accepted
# Each tolerance, and the time that it adds to a force evaluation. The variance goes as the tolerance squared.
_TOLERANCES = {1e-4: "a tenth", 1e-5: "a third"}
_CLEARLY_LOOSER = 1.5  # a tolerance that is closer than this factor to the next would gain too little
_HARDLY_ANY = 0.01  # a ratio to a lower acceptance would mean nothing


def acceptance(variance: float) -> float:
    """Return the acceptance rate under a Gaussian energy error.

    >>> round(acceptance(2), 2)
    0.48
    """
    return math.erfc(math.sqrt(variance / 8))


def floor_variance(accepted: float, spread: float) -> float:
    """Estimate an error's variance from its acceptance, or from its noisier sample variance where that is near 0.

    >>> round(floor_variance(0.48, 3), 1), floor_variance(1e-9, 80)
    (2.0, 80)
    """
    if accepted < acceptance(_HOPELESS):
        return max(spread, _HOPELESS)
    return 4 * NormalDist().inv_cdf(accepted / 2) ** 2


def obstacle(floor: float, system: openmm.System) -> tuple[str, type[Warning]] | None:
    """Return a warning about an error with the variance `floor`, unless it costs little."""
    if floor < _WORTH_A_WARNING:
        return None
    now, (remedy, left) = acceptance(floor + _OF_THE_STEP), _remedy(floor, system)
    if left > _HOPELESS:
        return (
            f"This system is too large, or its energy too rough, for exact sampling: even at a tiny step the energy "
            f"error of a proposal is about {math.sqrt(floor):.2g} kT, so the atoms will hardly move at any setting. "
            "Use GeneralizedLangevinIntegrator or LangevinMiddleIntegrator, which have no test."
        ), LowAcceptanceWarning
    then = acceptance(left + _OF_THE_STEP)
    gain = f"{then / now:.1f} times as many" if now > _HARDLY_ANY else "instead of hardly any"
    return (
        f"The energy jumps{' at the cutoff' if _with_cutoff(system) else ''}, so that only about {now:.0%} of the "
        f"proposals can be accepted. {remedy} Up to {then:.0%} would then be accepted, {gain}."
    ), LowAcceptanceWarning if floor > _HOPELESS else UserWarning


def _with_cutoff(system: openmm.System) -> list[openmm.Force]:
    nonbonded = [force for force in system.getForces() if hasattr(force, "getNonbondedMethod")]
    return [force for force in nonbonded if force.getNonbondedMethod() != openmm.NonbondedForce.NoCutoff]


def jumps_in(system: openmm.System) -> list[str]:
    """Return a cure for each jump in the energy at a cutoff."""
    cures = []
    for force in _with_cutoff(system):
        if not hasattr(force, "getUseSwitchingFunction"):
            cures.append(f"use no cutoff in the {type(force).__name__}, or a longer one")
        elif not force.getUseSwitchingFunction():
            cures.append(f"give the {type(force).__name__} a switching function (switchDistance in createSystem)")
        if isinstance(force, openmm.NonbondedForce) and force.getNonbondedMethod() in EWALD_METHODS:
            cures.append("lower ewaldErrorTolerance")
    return list(dict.fromkeys(cures))


def _remedy(floor: float, system: openmm.System) -> tuple[str, float]:
    """Return what to change, and the variance that would be left at best."""
    nonbonded = [force for force in system.getForces() if isinstance(force, openmm.NonbondedForce)]
    given = max((f.getEwaldErrorTolerance() for f in nonbonded if f.getNonbondedMethod() in EWALD_METHODS), default=0)
    for tolerance, cost in _TOLERANCES.items():
        left = floor * (tolerance / given) ** 2 if given > _CLEARLY_LOOSER * tolerance else math.inf
        if left < _WORTH_A_WARNING or (tolerance == min(_TOLERANCES) and left < floor):
            return (
                f"Pass ewaldErrorTolerance={tolerance:.0e} to createSystem, which adds about {cost} to the time of "
                "a force evaluation."
            ), left
    cut = _with_cutoff(system)
    if any(not hasattr(force, "getUseSwitchingFunction") for force in cut):
        return "Pass nonbondedMethod=NoCutoff to createSystem, or a longer nonbondedCutoff.", 0
    if not all(force.getUseSwitchingFunction() for force in cut):
        return "Pass a switchDistance to createSystem, or call setUseSwitchingFunction(True) on the Force.", 0
    return "Make each Force's energy continuous, and on a GPU use mixed precision.", floor if floor > _HOPELESS else 0
