"""The public function, and the checks of its arguments."""

import os
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import openmm
from openmm import app, unit

from ..._arguments import Amount, generator, integer, new_seed, positive
from ..._files import locked
from ..._progress import progress_bar
from ..._workers import ThisProcess, submit
from ...analysis.observables import Observable
from ...runs.health import LIKELY_FEMTOSECONDS, check_step
from ...runs.setup import Setup
from ..recording import checked_observables
from ..tuning import random_state_kept
from ..workers import pool_for, useful_workers
from .dynamics import Dynamics, temperature_of
from .folder import BiasFolder
from .measurement import Measurement
from .result import BiasResult, result_of
from .runs import EXACT, MOST_REPLICAS, Run, rounded_step
from .stretches import ENERGY, VOLUME, BlowUp, Start, Subject, exact_dynamics, run_stretch, values_in
from .tolerance import Tolerance, checked_tolerance
from .wording import step_text

_FEWEST_REPLICAS = 2  # only between replicas does a slow change show that one run would hide


def measure_bias(
    simulation: app.Simulation | openmm.Context,
    step_sizes: Iterable[Amount] | None = None,
    observables: Mapping[str, Observable] | None = None,
    budget: Amount = 600.0,
    *,
    tolerance: Tolerance | None = None,
    directory: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    replicas: int | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
    progress: bool = True,
) -> BiasResult:
    """Measure how much the time step of your integrator biases the averages of your System. Print the result.

    Copies of the integrator run beside `ExactLangevinIntegrator`. The potential energy is always compared, and
    under a barostat the volume is too.

    Parameters
    ----------
    simulation
        A Simulation or a Context, best after equilibration. It is left as it was. Its integrator needs a temperature.
    step_sizes
        In ps. The default is the integrator's own step. If the shortest has a clear bias, a half and a quarter of it
        may be run too, to see whether the bias vanishes with the step.
    observables
        Further quantities, as for `compare`: names, and functions from an mdtraj trajectory to one number per frame.
    budget
        The wall time to spend, in seconds. It includes the time that is already stored in `directory`.
    tolerance
        The bias that you accept, so that the result names the longest step within it. One number is a share of each
        quantity's standard deviation. A mapping gives amounts for some quantities by name, in their own units.
    directory
        Where the runs are kept as they grow. The same call then resumes, and one with a larger budget goes on.
    overwrite
        Start afresh, and discard the runs in `directory` once the new measurement has its first result.
    replicas
        The number of independent copies in each run. The default is one for each core, and at least 2. With an
        `executor`, give the number of its workers.
    seed
        For the random numbers. The result also depends on the speed of the machine.
    executor
        Any `concurrent.futures.Executor`. The default is one local process for each core, or this process if the
        System cannot be sent to another, as with a PythonForce whose function is in your script.
    progress
        Show a progress bar.

    Returns
    -------
    studies.BiasResult
        A difference and a verdict for each quantity and step.
    """
    context = simulation.context if isinstance(simulation, app.Simulation) else simulation
    if not isinstance(context, openmm.Context):
        raise ValueError(f"simulation must be a Simulation or a Context, got {simulation!r}")
    setup = Setup.of(simulation, temperature_of(context.getIntegrator()), None)
    own, budget = Dynamics(context.getIntegrator()), positive("budget", budget, unit.second)
    steps, subject = _checked_steps(step_sizes, own), Subject(setup, _checked_observables(observables, setup))
    tolerance = None if tolerance is None else checked_tolerance(tolerance, subject.units)
    replicas = integer("replicas", replicas, _FEWEST_REPLICAS, MOST_REPLICAS) if replicas is not None else None
    rng = generator(seed)
    exact = exact_dynamics(setup, own.own_step)
    with random_state_kept(context), pool_for(setup, executor) as pool, ExitStack() as stack:
        _check_unit(subject, own, max(steps[0], own.own_step))
        if not isinstance(pool, ThisProcess):
            subject = replace(subject, setup=replace(setup, threads=1))
        replicas, folder = replicas or max(useful_workers(pool, setup), _FEWEST_REPLICAS), None
        if directory is not None:
            folder = BiasFolder(
                Path(directory), subject, lambda state: submit(pool, values_in, subject, state).result()
            )
            stack.callback(locked(folder.path).release)
            replicas = folder.begin(own, replicas, overwrite)
        measurement = Measurement(subject, own, steps, replicas, folder)
        shown = {"total": budget, "initial": min(measurement.seconds, budget), "disable": not progress}
        bar = stack.enter_context(progress_bar(desc="Measuring the bias", **shown))

        def show(run: Run) -> None:
            bar.set_postfix_str("exact" if run.step == EXACT else step_text(run.step), refresh=False)
            bar.update(min(measurement.seconds, budget) - bar.n)

        measurement.spend(budget, exact, pool, new_seed(rng), show)
    return result_of(measurement, tolerance)


def _checked_steps(given: Any, own: Dynamics) -> list[float]:
    """Return the steps in ps, from the shortest on."""
    if given is None:
        given = [own.own_step]
    elif own.is_variable:
        raise ValueError(f"{own.name} chooses its own steps; leave step_sizes out")
    bare = given._value if unit.is_quantity(given) else given
    if isinstance(bare, str) or not isinstance(bare, Iterable):
        given = [given]
    if not (steps := sorted({rounded_step("each of step_sizes", step) for step in given})):
        raise ValueError("step_sizes holds no step")
    if steps != [rounded_step("the integrator's step", own.own_step)] and not own.can_change_step:
        raise ValueError(
            f"the program of this {own.name} never reads dt, so its step cannot be changed. Leave step_sizes out, and "
            "measure a Simulation for each step"
        )
    return steps


def _check_unit(subject: Subject, own: Dynamics, step: float) -> None:
    """Refuse a step (ps) that was meant in femtoseconds. The exact run would spend the budget on a few of them."""
    if step >= LIKELY_FEMTOSECONDS and isinstance(run_stretch(subject, own, step, Start(), 2, 1, [0]), BlowUp):
        check_step(subject.setup, step)


def _checked_observables(observables: Any, setup: Setup) -> dict[str, Observable]:
    if observables is None or (isinstance(observables, Mapping) and not observables):
        return {}
    functions = checked_observables(observables, setup)
    for name in functions:
        if name in (ENERGY, VOLUME) or not isinstance(name, str):
            raise ValueError(f"an observable's name must be text, and neither {ENERGY} nor {VOLUME}; got {name!r}")
    return functions
