"""Stops a run whose step is so long that it is frozen or has blown up, which its files would not show."""

from functools import cached_property
from typing import Any

import openmm
from openmm import unit

from .._arguments import without_units
from ..integrators import Statistics
from ..programs import variables as var
from ..programs.particles import Particles
from ..programs.refusals import BLOW_UP
from ..programs.stages import SETTLED
from ..programs.verdicts import HOPELESS_RECORDS, is_frozen_for_good, is_overheated
from .kinds import kind_of

_MOST_INNER_STEPS = 100  # in one step of the integrator that tunes itself
_LIKELY_FEMTOSECONDS = 0.1  # ps


class Unhealthy(ValueError):
    """The run cannot give a result at its step size."""


class Health:
    def __init__(self, context: openmm.Context, settings: dict[str, Any]) -> None:
        self._context, self._integrator, self._settings = context, context.getIntegrator(), settings
        self._kind = kind_of(settings)
        self.steps_between_looks = self._kind.steps_between_looks(self._integrator)

    @cached_property
    def _particles(self) -> Particles:
        return Particles.of(self._context.getSystem())

    def step(self, steps: int) -> Statistics:
        """Take the steps, or raise `Unhealthy`."""
        try:
            self._integrator.step(steps)
        except openmm.OpenMMException as error:
            if str(error) != BLOW_UP:
                raise
            raise self._stop("the run blew up, to positions or forces beyond all bounds") from None
        if not self._kind.is_exact:  # the others reject a blow-up
            self._check_blow_up()
        statistics: Statistics = self._integrator.getStatistics()
        tests, acceptance = statistics.hamiltonian_attempts, statistics.hamiltonian_acceptance
        if is_frozen_for_good(acceptance, tests):
            raise self._stop(f"the run is frozen: {statistics.hamiltonian_accepted} of {tests} proposals were accepted")
        return statistics

    def try_first_steps(self) -> None:
        """Raise now what the first steps would, and leave the Context as it was."""
        before = self._context.createCheckpoint()
        self.step(min(max(min(HOPELESS_RECORDS), self.steps_between_looks), self._settings["steps"]))
        self._context.loadCheckpoint(before)

    def check_inner_step(self) -> None:
        """Raise `Unhealthy` if a warm-up needs so small a step that it would go on for very long."""
        inner_step = self._integrator.getInnerStepSize().value_in_unit(unit.picosecond)
        is_known = self._integrator.getGlobalVariableByName(var.warm_up_counter.name) >= SETTLED
        if is_known and self._settings["step_size"] > _MOST_INNER_STEPS * inner_step:
            raise self._stop(f"this system is stable only up to a step of about {inner_step:.1g} ps")

    def _check_blow_up(self) -> None:
        kelvin, target = without_units(self._integrator.computeSystemTemperature()), self._settings["temperature"]
        if is_overheated(kelvin, target, self._particles.degrees_of_freedom):
            raise self._stop(f"the run blew up, to {kelvin:.3g} K in a bath of {target:.4g} K")

    def _stop(self, what: str) -> Unhealthy:
        step_size = self._settings["step_size"]
        cure = self._kind.cure
        if step_size / self._settings["substeps"] >= _LIKELY_FEMTOSECONDS:
            cure = "The cause is step_size= {0:g} ps. For femtoseconds write {0:g}fs; otherwise lower it."
        return Unhealthy(f"{what}. {cure.format(step_size)}")
