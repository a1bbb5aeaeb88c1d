"""Where the test of H enters a step, and the test that accepts everything. `metropolis.py` has the real ones."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, ClassVar

import sympy

from .._formulas.functions import let, remainder, select, step
from . import variables as var
from .equations import MAX_DISPLACEMENT
from .geometry import Geometry, Rattle
from .kinetic_terms import KineticTerms
from .particles import Particles
from .phase_point import PhasePoint
from .potential import Potential
from .refusals import BLOW_UP
from .rules.program import Program
from .verdicts import runaway_energy

_DRIFTS_BETWEEN_BLOW_UP_CHECKS = 50  # a check is a sum, for which a GPU must wait


@dataclass(frozen=True)
class Acceptance:
    """A rule that accepts or rejects trajectories. A step calls the methods in the order in which they stand here."""

    _program: Program
    _plan: Any
    _terms: KineticTerms
    _geometry: Geometry
    _potential: Potential
    _point: PhasePoint

    USES_ENERGY: ClassVar[bool]
    IN_WORDS: ClassVar[list[str]]

    @staticmethod
    def rattle_for(particles: Particles) -> type[Rattle]:
        """Return the treatment of constraints that goes with this rule."""
        return Rattle

    def recover_from_interruption(self) -> None:
        """Undo what a step that an exception has ended may have left behind."""

    def start_chain(self) -> None:
        """Set what must be set before the first step."""

    def before_barostats(self) -> None:
        """Note what the barostats may change."""

    def after_barostats(self) -> None:
        """Notice what they have changed."""

    def before_step(self) -> None:
        """Prepare for the moves of a step."""

    @contextmanager
    def around_trajectory(self) -> Iterator[None]:
        """Accept or reject the enclosed trajectory."""
        yield

    def after_step(self) -> None:
        """Check the result of a step."""


class NoTest(Acceptance):
    """Accepts every trajectory. Nothing then rejects a blow-up, so it looks out for one."""

    USES_ENERGY = False
    IN_WORDS: ClassVar = ["always accept"]

    def before_step(self) -> None:
        with self._program.when(var.WITHOUT_PYTHON | self._geometry.NEEDS_REPAIR):
            self._program.discard_cache()
            self._geometry.repair()

    @contextmanager
    def around_trajectory(self) -> Iterator[None]:
        if self._potential.force != var.f:  # OpenMM keeps its own force up to date
            with self._program.when_needed(var.STALE):
                self._potential.evaluate_at_start()
            self._program.set_flag(var.is_stale, var.FORCES_MAY_ACT)
        yield
        self._program.add_to(var.hamiltonian_tests, 1)

    def after_step(self) -> None:
        program, n_drifts = self._program, self._plan.n_drifts
        with program.when(sympy.Eq(remainder(var.steps, max(1, _DRIFTS_BETWEEN_BLOW_UP_CHECKS // n_drifts)), 0)):
            limit = runaway_energy(var.n_components, var.kT)
            # A strong friction hides a blow-up from the velocities, and the guard on the drift then freezes it.
            displacement = abs(let(self._potential.force * (var.dt / n_drifts) ** 2 / var.m))
            heat = select(step(MAX_DISPLACEMENT - displacement), var.m * var.v**2 / 2, 2 * limit)
            is_usual = step(limit - program.sum(heat))
            program.set_global(var.has_blown_up, select(is_usual, var.has_blown_up, 1))
            with program.when(var.WITHOUT_PYTHON & (is_usual <= 0)):
                program.fail_on_cpu(BLOW_UP)
