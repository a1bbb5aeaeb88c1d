"""What the writers of all steps share: the parts that they write with, and the start of a step."""

from abc import ABC, abstractmethod
from typing import Generic, TypeVar

from sympy import Expr

from ..kinetic.layout import Layout
from . import variables as var
from .acceptance import Acceptance
from .corrections import CorrectedPotential
from .geometry import Geometry
from .kinetic_terms import KineticTerms
from .levels import Level
from .momentum import MomentumUpdate
from .observation import Observer
from .particles import Particles
from .phase_point import PhasePoint
from .plan import Plan
from .potential import Potential, SplitPotential
from .rules.checker import Circumstances
from .rules.program import Program
from .self_checks import check_without_python

AnyPlan = TypeVar("AnyPlan", bound=Plan)


class Writer(ABC, Generic[AnyPlan]):
    """Records the program for `plan`. `test` is the kind of test of H, and `method` the proposal of F."""

    def __init__(
        self, plan: AnyPlan, test: type[Acceptance], particles: Particles, layout: Layout, method: str, fingerprint: int
    ) -> None:
        self._plan, self._particles, self._fingerprint = plan, particles, fingerprint
        self._program = program = Program(_circumstances(plan, layout), var.SCRATCH_GLOBALS, var.SCRATCH_PER_DOF)
        terms = KineticTerms(program, layout, particles)
        geometry = (test.rattle_for(particles) if plan.constrained else Geometry)(program, plan, terms, particles)
        split = CorrectedPotential if plan.corrections else SplitPotential
        potential = split(program, plan, self._end_weight, test.USES_ENERGY) if plan.groups else Potential()
        self._potential, self._point = potential, PhasePoint(program, plan, terms, geometry, potential)
        self._test = test(program, plan, terms, geometry, potential, self._point)
        self._momenta = MomentumUpdate(program, terms, self._point, method, max_pieces=plan.n_drifts)
        self._observer = Observer(program, terms, self._momenta)

    @abstractmethod
    def write(self) -> Program:
        """Record one step, and return the program."""

    def _end_weight(self, level: Level) -> Expr | float:
        """Return a level's first and last kick, as a multiple of the fastest level's."""
        return level.stride

    def _begin(self) -> None:
        """Record what comes first in a step: the checks that stand in for Python's, and the start of the chain."""
        with self._program.when(var.WITHOUT_PYTHON):
            self._assume_the_worst()
            check_without_python(self._program, self._plan, self._particles, self._fingerprint)
        with self._program.when(var.FIRST_STEP):
            self._program.set_sum(var.n_components, 1)
            self._momenta.count_tests()
            self._test.start_chain()

    def _assume_the_worst(self) -> None:
        """Take the platform for a GPU, the saved energy for stale, and the last step for interrupted."""
        self._program.set_global(var.on_cpu, 0)
        self._program.set_global(var.is_stale, 1)
        self._test.recover_from_interruption()


def _circumstances(plan: Plan, layout: Layout) -> Circumstances:
    modes, (global_variables, per_dof_variables) = var.mode_variables(layout.n_modes), plan.variables
    return Circumstances(
        [symbol.name for symbol in (*global_variables, *(amplitude for amplitude, _ in modes))],
        [symbol.name for symbol in (*per_dof_variables, *(direction for _, direction in modes))],
        plan.constrained,
        plan.virtual_sites,
        checkpointed=True,
        optional_parameters=[var.andersen_temperature.name],
        fresh_starts=plan.FRESH_STARTS,
    )
