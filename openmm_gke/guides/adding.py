"""Gives a System with an expensive potential a cheap guide."""

import os
import time
from collections.abc import Iterable
from concurrent.futures import Executor
from typing import Any

import openmm
from openmm import unit

from .._arguments import BOLTZMANN, Amount, generator, integer, one_of, positive
from .._progress import progress_bar
from ..forces.guided import GuidedGroups, has_guide
from ..forces.kinds import has_energy
from ..programs.particles import checked_system
from .assessment import assess
from .choice import Costs, Gain, best_way, expected_gain, seconds_for
from .expensive import ExpensiveEnergy, find_expensive
from .exploration import Exploration
from .fit import Fit
from .flexibility import Flexibility
from .frames import LabelledFrames
from .inputs import checked_positions, checked_structures, earlier_guide
from .installation import free_groups, guide_forces, install
from .labelling import Labelling, Workers
from .matching import if_it_fits
from .region import Region
from .report import GuideReport
from .training import train

_SMALLEST_BUDGET, _LARGEST_BUDGET = 50, 10**6  # a fit keeps a row of its equations for each evaluation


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
    load: GuideReport | str | os.PathLike[str] | None = None,
    progress: bool = True,
    platform: str | openmm.Platform | None = None,
    structures: Any = None,
    improve: GuideReport | str | os.PathLike[str] | None = None,
    executor: Executor | None = None,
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
        The file or the report of an earlier guide for the same molecule, to use instead of fitting one.
    progress
        Whether to show a progress bar.
    platform
        On which the expensive Forces are evaluated and all are timed. By default, the fastest for this size.
    structures
        Further positions of all atoms, in nm, that the fit must cover: a list of them, or an mdtraj Trajectory.
    improve
        The report or the file of an earlier guide for the same molecule and potential. The fit starts from its
        labelled frames, and spends `budget` on more. Pass the positions at which a run did badly as `structures`.
    executor
        Evaluates the frames of the fit side by side. The expensive Forces must be fit to pickle.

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
    positions = checked_positions("positions", positions, system)
    others_to_cover = checked_structures(structures, system)
    if load is not None and (improve is not None or others_to_cover):
        raise ValueError("load= fits nothing; to fit that guide further, pass its file as improve= instead")
    saved = None if load is None else earlier_guide("load", load)
    earlier = None if improve is None else earlier_guide("improve", improve)
    free_groups(system)

    chosen = find_expensive(system, forces)
    workers = None if executor is None or saved else Workers.of(executor, system, chosen, platform)
    others = [f for f in system.getForces() if has_energy(f) and not any(f.this == one.this for one in chosen)]
    expensive = ExpensiveEnergy(system, chosen, platform)
    region = Region.of(expensive.region(positions, atoms, rng), positions, expensive.box, system, others, cheap_system)
    to_cover, flexibility = [region.structure_in(one) for one in others_to_cover], Flexibility(region)
    expensive_seconds = expensive.seconds(positions, rng)
    if saved:
        guide = if_it_fits(saved, region, "load")
    else:
        fit, labelling = Fit(region), Labelling(expensive, region.atoms, positions, workers, expensive_seconds)
        if rounds := if_it_fits(earlier, region, "improve").frames if earlier else ():
            labelling.check_fit_the_potential(rounds[-1])
            fit.add(LabelledFrames.joined(rounds))
        exploration = Exploration(region, flexibility, to_cover, bool(rounds), kelvin, rng)
        left = budget - expensive.evaluations
        with progress_bar(desc="Fitting a guide", total=left, unit="frame", disable=not progress) as bar:
            train(fit, exploration.draw, labelling, left, lambda *_: bar.update())
        guide = fit.guide

    to_time = guide_forces(guide, region, expensive.interpolation, 1)
    cheap = (seconds_for(some, system, positions, platform) for some in (to_time, others))
    costs, error = Costs(expensive_seconds, *cheap), guide.error / (BOLTZMANN * kelvin)
    way, gain = best_way(error, costs) if correction == "auto" else correction, Gain(1, 1)
    if way != "none":
        gain = expected_gain(way, error, costs)
        install(guide, region, system, expensive, way)
    seen, kT = assess(guide, flexibility), BOLTZMANN * kelvin
    return GuideReport(
        atoms=tuple(region.atoms),
        evaluations=expensive.evaluations,
        seconds=time.perf_counter() - began,
        error=error,
        correction=way,
        gain_per_evaluation=gain.per_evaluation,
        gain_per_second=gain.per_second,
        _guide=guide,
        _groups=GuidedGroups.of(system),
        worst_error=seen.worst_error / kT,
        worst_conformer=seen.worst_conformer,
        barrier_error=seen.barrier_error / kT,
        unseen=seen.unseen,
    )
