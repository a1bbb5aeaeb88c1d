"""Gives a System with an expensive potential a cheap guide."""

import os
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import unit

from .._arguments import BOLTZMANN, Amount, Array, as_array, generator, integer, one_of, positive
from .._progress import progress_bar
from ..forces.guided import GuidedGroups, has_guide
from ..forces.kinds import has_energy
from ..programs.particles import checked_system
from .choice import Costs, Gain, best_way, expected_gain, seconds_for
from .elements import UNKNOWN, elements_of, name_of
from .expensive import ExpensiveEnergy, find_expensive
from .installation import free_groups, guide_forces, install
from .model import Guide
from .molecule import Molecule
from .region import Region
from .report import GuideReport
from .training import train

_SMALLEST_BUDGET, _LARGEST_BUDGET = 50, 10**6  # a fit keeps a row of its equations for each evaluation
_SAME_LENGTH = 0.12  # of a bond. Force fields agree within that, and other elements mostly do not


def add_guide(
    system: openmm.System,
    cheap_system: openmm.System,
    positions: Any,
    temperature: Amount = 300,
    budget: int = 1500,
    *,
    seed: int | None = None,
    forces: Iterable[openmm.Force | int] | None = None,
    atoms: Iterable[int] | None = None,
    correction: str = "auto",
    load: str | os.PathLike[str] | None = None,
    progress: bool = True,
    platform: str | openmm.Platform | None = None,
) -> GuideReport:
    """Edit `system` so that `ExactLangevinIntegrator` needs its expensive Forces far less often.

    A cheap potential, the guide, is fitted to those Forces. It then moves the atoms, and the Metropolis test on the
    true energy keeps the result exact. The System's total energy and forces stay as they were. Call this before
    making the integrator. After an error the System is unchanged.

    Parameters
    ----------
    system
        The finished System with the expensive Forces, such as one from openmm-ml.
    cheap_system
        The same atoms under a classical force field. The guide starts from its terms.
    positions
        Of all atoms, in nm. Link atoms can be left out.
    temperature
        At which the System will be simulated, in kelvin.
    budget
        The most evaluations of the expensive Forces to spend.
    seed
        Makes the fit repeatable.
    forces
        The expensive Forces, as objects or as indices in `system`. By default, each PythonForce or plugin.
    atoms
        The atoms that they act on. By default, those on which they exert a force.
    correction
        How the difference between the true energy and the guide enters. "test" puts it in the Metropolis test
        only, and "force" applies it as a slow force too. "auto" chooses, and adds no guide if none would pay.
    load
        The file of a saved guide for the same molecule, to use instead of fitting one.
    progress
        Whether to show a progress bar.
    platform
        On which the expensive Forces are evaluated and all are timed. By default, the fastest for this size.

    Returns
    -------
    GuideReport
        The cost, the remaining error, the choice and the expected gain. Print it. Its `save` writes the guide.
    """
    began, system = time.perf_counter(), checked_system(system)
    if not isinstance(cheap_system, openmm.System) or cheap_system.this == system.this:
        raise ValueError("cheap_system must be a second openmm.System, with a classical force field for the same atoms")
    if has_guide(system):
        raise ValueError("system has a guide already; create the System anew to fit another")
    kelvin = positive("temperature", temperature, unit.kelvin)
    budget = integer("budget", budget, _SMALLEST_BUDGET, _LARGEST_BUDGET)
    one_of("correction", correction, ("auto", "test", "force"))
    rng = generator(seed)
    positions, saved = _checked_positions(positions, system), None if load is None else Guide.read(Path(load))
    free_groups(system)

    chosen = find_expensive(system, forces)
    others = [f for f in system.getForces() if has_energy(f) and not any(f.this == one.this for one in chosen)]
    expensive = ExpensiveEnergy(system, chosen, platform)
    region = Region.of(expensive.region(positions, atoms, rng), positions, expensive.box, system, others, cheap_system)
    expensive_seconds = expensive.seconds(positions, rng)
    if saved:
        guide = _if_it_fits(saved, region)
    else:
        left = budget - expensive.evaluations
        with progress_bar(desc="Fitting a guide", total=left, unit="frame", disable=not progress) as bar:
            guide = train(expensive, region, positions, kelvin, rng, left, bar.update)

    to_time = guide_forces(guide, region, expensive.interpolation, 1)
    cheap = (seconds_for(some, system, positions, platform) for some in (to_time, others))
    costs, error = Costs(expensive_seconds, *cheap), guide.error / (BOLTZMANN * kelvin)
    way, gain = best_way(error, costs) if correction == "auto" else correction, Gain(1, 1)
    if way != "none":
        gain = expected_gain(way, error, costs)
        install(guide, region, system, expensive, way)
    spent = expensive.evaluations, time.perf_counter() - began
    gains = gain.per_evaluation, gain.per_second
    return GuideReport(tuple(region.atoms), *spent, error, way, *gains, guide, GuidedGroups.of(system))


def _checked_positions(given: Any, system: openmm.System) -> Array:
    """Return a position for each particle. Virtual sites at the end, which are link atoms, may be missing."""
    count = system.getNumParticles()
    try:
        positions = as_array(given)
    except (TypeError, ValueError):
        positions = np.empty(0)
    if positions.ndim != 2 or positions.shape[1] != 3 or not np.isfinite(positions).all():
        raise ValueError("positions must hold three finite coordinates for each atom")
    if len(positions) > count or not all(map(system.isVirtualSite, range(len(positions), count))):
        raise ValueError(f"positions has {len(positions)} atoms, and system has {count}")
    return np.pad(positions, [(0, count - len(positions)), (0, 0)])


def _if_it_fits(saved: Guide, region: Region) -> Guide:
    """Return `saved`, unless it is for another molecule than that of `region`."""
    if difference := next(_differences(saved, region), None):
        raise ValueError(f"the saved guide is for another molecule {difference}; leave out load= to fit one")
    return saved


def _differences(saved: Guide, region: Region) -> Iterator[str]:
    is_bonded, atoms = region.molecule.is_bonded, region.atoms
    if not np.array_equal(Molecule(saved.classical, np.ones(saved.n_atoms)).is_bonded, is_bonded):
        yield f"({saved.n_atoms} atoms) than the expensive Forces act on ({len(atoms)}), or for another order of atoms"
    for atom, theirs, ours in zip(atoms, saved.elements, elements_of(region.molecule), strict=True):
        if theirs != ours and UNKNOWN not in (theirs, ours):
            yield f"in which atom {atom} is {name_of(theirs)}, and by its mass it is {name_of(ours)} here"
    for i, j in np.argwhere(np.triu(is_bonded)).tolist():
        there, here = saved.classical.springs[i, j][0], region.classical.springs[i, j][0]
        if abs(there - here) > _SAME_LENGTH * here:
            yield f"whose bond between atoms {atoms[i]} and {atoms[j]} is {there:.3g} nm long, and not {here:.3g} nm"
