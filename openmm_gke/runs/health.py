"""Stops a run whose step is so long that it is frozen or has blown up, which its files would not show."""

import warnings
from collections.abc import Callable
from functools import cached_property

import numpy as np
import openmm

from .._arguments import without_units
from ..integrators import ExactLangevinIntegrator
from ..programs import variables as var
from ..programs.particles import Particles
from ..programs.refusals import BLOW_UP
from ..programs.stages import SETTLED
from ..programs.verdicts import HOPELESS_RECORDS, is_frozen_for_good, is_overheated
from .kinds import kind_of
from .settings import Settings
from .setup import Setup

_MOST_INNER_STEPS = 100  # in one step of the integrator that tunes itself
LIKELY_FEMTOSECONDS = 0.1  # ps


class Unhealthy(ValueError):
    """The run cannot give a result at its step size."""


class Health:
    def __init__(self, context: openmm.Context, settings: Settings, on_steps: Callable[[int], object] = int) -> None:
        self._context, self._integrator, self._settings = context, context.getIntegrator(), settings
        self._kind, self._on_steps = kind_of(settings), on_steps
        self._steps_between_looks = self._kind.steps_between_looks(self._integrator)

    @cached_property
    def _particles(self) -> Particles:
        return Particles.of(self._context.getSystem())

    def step(self, steps: int) -> None:
        """Take the steps, or raise `Unhealthy`."""
        for left in range(steps, 0, -self._steps_between_looks):
            self._step_and_look(min(left, self._steps_between_looks))

    def _step_and_look(self, steps: int) -> None:
        try:
            self._integrator.step(steps)
        except openmm.OpenMMException as error:
            if str(error) != BLOW_UP:
                raise
            raise self._stop("the run blew up, to positions or forces beyond all bounds") from None
        if not self._kind.is_exact:  # the others reject a blow-up
            self._check_blow_up()
        statistics = self._integrator.getStatistics()
        if is_frozen_for_good(statistics.hamiltonian_acceptance, tests := statistics.hamiltonian_attempts):
            raise self._stop(f"the run is frozen: {statistics.hamiltonian_accepted} of {tests} proposals were accepted")
        self._on_steps(steps)

    def try_first_steps(self) -> None:
        """Raise now what the first steps would, and leave the Context as it was."""
        before = self._context.createCheckpoint()
        self._step_and_look(min(max(min(HOPELESS_RECORDS), self._steps_between_looks), self._settings.steps))
        self._context.loadCheckpoint(before)

    def check_inner_step(self) -> None:
        """Raise `Unhealthy` if a warm-up needs so small a step that it would go on for very long."""
        if fault := _fault_of_the_step(self._integrator):
            raise self._stop(fault)

    def _check_blow_up(self) -> None:
        kelvin, target = without_units(self._integrator.computeSystemTemperature()), self._settings.temperature
        if is_overheated(kelvin, target, self._particles.degrees_of_freedom):
            raise self._stop(f"the run blew up, to {kelvin:.3g} K in a bath of {target:.4g} K")

    def _stop(self, what: str) -> Unhealthy:
        step_size = self._settings.step_size
        cure = self._kind.cure
        if step_size / self._settings.substeps >= LIKELY_FEMTOSECONDS:
            cure = "The cause is step_size= {0:g} ps. For femtoseconds write {0:g}fs; otherwise lower it."
        return Unhealthy(f"{what}. {cure.format(step_size)}")


def check_step(setup: Setup, step_size: float) -> None:
    """Raise `Unhealthy` if a step (ps) is far beyond what the System bears, as one in the wrong unit is."""
    integrator = ExactLangevinIntegrator(setup.temperature, setup.friction, step_size, setup.system)
    context = setup.start(integrator, np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore"):  # the real run gives them
        while not _is_settled(integrator):
            context.getIntegrator().step(1)
    if fault := _fault_of_the_step(integrator):
        raise Unhealthy(
            f"{fault}. The cause is a step of {step_size:g} ps. For femtoseconds write {step_size:g}*femtoseconds; "
            "otherwise lower it."
        )


def _is_settled(integrator: ExactLangevinIntegrator) -> bool:
    return bool(integrator.getGlobalVariableByName(var.warm_up_counter.name) >= SETTLED)


def _fault_of_the_step(integrator: ExactLangevinIntegrator) -> str | None:
    inner_step, step_size = without_units(integrator.getInnerStepSize()), without_units(integrator.getStepSize())
    is_far_too_long = _is_settled(integrator) and step_size > _MOST_INNER_STEPS * inner_step
    return f"this system is stable only up to a step of about {inner_step:.1g} ps" if is_far_too_long else None
