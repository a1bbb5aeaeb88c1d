"""`sample_conformers`: checks its arguments and the potential, opens the job, and runs it."""

import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import openmm
from openmm import unit
from scipy.spatial.transform import Rotation

from .._arguments import Amount, Array, generator, integer, positive
from .._files import locked
from .._progress import progress_bar
from .._workers import ThisProcess, available_cores, checked_executor, local_processes
from ..forces.kinds import has_energy
from ..guides.expensive import ExpensiveEnergy, are_different
from ..guides.frames import Frame, Label
from ..guides.labelling import Labelling, Workers
from ..systems import Model
from .compound import Compound
from .ensemble import Ensemble
from .job import Job
from .journal import CHECKS, NAME, Journal
from .summary import ensemble_of
from .tempering import HOTTEST

SMALLEST_BUDGET, LARGEST_BUDGET, MOST_CHAINS, LARGEST_SPACING = 100, 10**6, 256, 10**7
_COLDEST = 100  # K. The ladder grows as the temperature falls, and the nuclei are no longer classical
_FEWEST_CHAINS, _BUDGET_FOR_A_CHAIN, _LEAST_BUDGET_FOR_A_CHAIN = 4, 200, 10
_TRIES, _FORCE_NOISE = 3, 5  # the second in kJ/mol/nm
_GRID_NOISE = 2  # kJ/mol, by which a quantum code's grids may make its energy depend on the orientation


def sample_conformers(
    system: openmm.System | Callable[..., openmm.System],
    model: Model,
    temperature: Amount = 300,
    budget: int = 3000,
    seed: int | None = None,
    progress: bool = True,
    *,
    tolerance: float | None = None,
    spacing: int = 1000,
    chains: int | None = None,
    directory: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    executor: Executor | None = None,
) -> Ensemble:
    """Sample the Boltzmann ensemble of one molecule under an expensive potential, with one evaluation for each frame.

    A cheap potential, the guide, is fitted to the expensive one. Independent chains sample the guide exactly, with
    tempering and jumps, and each frame is then weighted by its true energy. If the weights are poor, the guide is
    improved and sampled again. Bonds, stereocentres and double bonds stay as they are in `model`.

    Parameters
    ----------
    system
        The molecule under the expensive potential, with no periodic box. It is read and never changed. Or a function
        that builds that System, from `model` or from no argument. Workers need that if the System cannot be pickled.
    model
        The same atoms with a classical System, as from `systems.small_molecule`. The limits are 80 atoms and 12
        rotatable bonds.
    temperature
        In kelvin, from 100 to 1,200.
    budget
        The most evaluations of the expensive potential to spend, with the fit's and those that `directory` holds.
    seed
        Makes the result repeatable, as far as the potential is.
    progress
        Whether to show a progress bar.
    tolerance
        Stop early, once the result has converged and no share has a larger standard error. By default the whole
        budget is spent.
    spacing
        The evaluations of the guide from one frame to the next. More make the frames more independent, and cost
        time but no expensive evaluation.
    chains
        Their number. By default, one for each core, but at least 4. A job in `directory` keeps its own.
    directory
        Keeps each expensive evaluation as it arrives. The same call goes on from there, also with a larger budget.
        It spends one more evaluation, to check that the potential is the same.
    overwrite
        Discard the job in `directory`, instead of going on.
    executor
        Runs the chains and the evaluations. By default, a process for each core does.

    Returns
    -------
    Ensemble
        The conformers with their shares, the weighted frames, and the verdict. Print it.
    """
    began, kelvin = time.perf_counter(), checked_temperature(temperature)
    budget, rng = integer("budget", budget, SMALLEST_BUDGET, LARGEST_BUDGET), generator(seed)
    tolerance = None if tolerance is None else positive("tolerance", tolerance)
    spacing = integer("spacing", spacing, maximum=LARGEST_SPACING)
    chains = usual_chains(budget, available_cores()) if chains is None else chains
    chains = integer("chains", chains, 2, min(MOST_CHAINS, budget // _LEAST_BUDGET_FOR_A_CHAIN))
    compound = Compound.of(model)
    build = compound.builder(system)
    potential = compound.checked_potential(build() if build else system)

    with ExitStack() as stack:
        pool = stack.enter_context(local_processes()) if executor is None else checked_executor(executor)
        workers = _workers(pool, potential, build, is_needed=executor is not None)
        expensive = ExpensiveEnergy(potential, [force for force in potential.getForces() if has_energy(force)], None)
        path = None if directory is None else Path(directory) / NAME
        journal, seconds = stack.enter_context(_opened(path, overwrite, compound, kelvin, expensive))
        labelling = Labelling(expensive, compound.region.atoms, compound.positions, workers, seconds)
        # Evaluations come in bursts, so only the mean rate tells the time that is left.
        options = {"total": budget, "initial": min(budget, journal.evaluations), "unit": "evaluation", "smoothing": 0}
        bar = stack.enter_context(progress_bar(desc="Sampling conformers", disable=not progress, **options))
        # A job that goes on must not repeat its random numbers.
        rng = np.random.default_rng([int(rng.integers(2**63)), journal.evaluations, len(journal.batches)])
        job = Job(compound, kelvin, journal, labelling, pool, rng, bar.update)

        def result() -> Ensemble:
            return ensemble_of(job, compound, kelvin, journal, tolerance, time.perf_counter() - began)

        job.run(budget, chains, spacing, lambda: tolerance is not None and result().converged)
        if not job.batches():
            raise ValueError(f"budget must be larger, since {journal.evaluations} evaluations have given no frame yet")
        return result()


def checked_temperature(temperature: Amount) -> float:
    """Return it in kelvin."""
    if not _COLDEST <= (kelvin := positive("temperature", temperature, unit.kelvin)) <= HOTTEST:
        raise ValueError(f"temperature must be from {_COLDEST} to {HOTTEST:.0f} K, got {kelvin:g} K")
    return kelvin


def usual_chains(budget: int, workers: int) -> int:
    """Return one for each worker, as far as each is then long enough to judge."""
    return max(_FEWEST_CHAINS, min(workers, budget // _BUDGET_FOR_A_CHAIN, MOST_CHAINS))


def _workers(
    pool: Executor, system: openmm.System, build: Callable[[], openmm.System] | None, is_needed: bool
) -> Workers | None:
    """Return None if they cannot receive the potential, which is then evaluated in this process."""
    if isinstance(pool, ThisProcess):
        return None
    try:
        workers = Workers(pool, build, None) if build else Workers.of(pool, system, system.getForces(), None)
        workers.check()
    except ValueError as error:
        if is_needed:
            raise ValueError(f"{error}{'' if build else ', or pass a function that builds the System'}") from None
        return None
    return workers


@contextmanager
def _opened(
    path: Path | None, overwrite: bool, compound: Compound, temperature: float, expensive: ExpensiveEnergy
) -> Iterator[tuple[Journal, float]]:
    """Yield the job's journal and the time of one evaluation. Nothing is discarded before the potential has worked."""
    is_new, began = path is None or overwrite or not path.exists(), time.perf_counter()
    checks = _first_evaluations(expensive, compound) if is_new else []
    with ExitStack() as stack:
        if path:
            stack.callback(locked(path.parent).release)
        if path and overwrite:
            for file in (path.with_name(f"{NAME}-journal"), path):  # SQLite would apply the first to a new file
                file.unlink(missing_ok=True)
        journal = stack.enter_context(closing(Journal(path, compound.description() | {"temperature": temperature})))
        if journal.evaluations:
            _check_is_same_job(journal, compound, expensive)
        else:
            for place, check in enumerate(checks or _first_evaluations(expensive, compound)):
                journal.add_evaluation(CHECKS, place, *check, expensive.failure)
            journal.commit()
        yield journal, (time.perf_counter() - began) / expensive.evaluations


def _first_evaluations(expensive: ExpensiveEnergy, compound: Compound) -> list[tuple[Frame, Label | None]]:
    """Evaluate the start, and a turned and shifted copy. No guide can follow a potential that tells them apart."""
    results, energies = [], []
    for positions in (compound.positions, Rotation.from_rotvec([1, 2, 3]).apply(compound.positions) + 1 / 2):
        results += _attempts(expensive, positions)
        energies.append(results[-1][1][0])
    if abs(energies[1] - energies[0]) > _GRID_NOISE:
        raise ValueError(
            "the energy of system changes when the whole molecule is turned or shifted; remove its restraints and "
            "fields, or use add_guide with ExactLangevinIntegrator instead"
        )
    return results


def _attempts(expensive: ExpensiveEnergy, positions: Array) -> list[tuple[Frame, Any]]:
    """Return the evaluations up to the first that works. A failure need not repeat."""
    results = []
    for _ in range(_TRIES):
        results.append((Frame(positions), expensive(positions)))
        if results[-1][1]:
            return results
    raise ValueError(f"the potential fails on the model's structure: {expensive.failure}")


def _check_is_same_job(journal: Journal, compound: Compound, expensive: ExpensiveEnergy) -> None:
    stored = journal.labelled(CHECKS, CHECKS)
    if not compound.flexibility.are_same_isomer(stored.positions[0], compound.positions):
        raise journal.refusal("stereoisomer")
    energy, forces = _attempts(expensive, stored.positions[0])[-1][1]
    if are_different(energy, stored.energies[0]) or not np.allclose(forces, stored.forces[0], 0.01, _FORCE_NOISE):
        raise journal.refusal("potential")
