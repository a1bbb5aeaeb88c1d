"""What the two integrators share whose splitting and substeps the user sets."""

from functools import cache, cached_property
from typing import ClassVar, cast

import openmm

from .._arguments import Amount, integer, one_of
from ..forces.groups import GroupsArgument, checked_groups
from ..jumps import Jumps
from ..kinetic import KineticEnergy
from ..programs.outline import outline
from ..programs.plan import SPLITTINGS, GHMCPlan
from ..programs.step import StepWriter
from .base import KineticIntegrator
from .driving.driver import Segment, run_steps
from .driving.jump_schedule import JumpsBetweenSteps
from .link.description import Description
from .watching.watch import AcceptanceWatch


class ManualIntegrator(KineticIntegrator):
    """An integrator in which every step is one pass through the splitting."""

    _PLAN: ClassVar[type[GHMCPlan]]
    _WRITER = StepWriter
    _SEGMENT: ClassVar[type[Segment]]

    def __init__(
        self,
        temperature: Amount,
        frictionCoeff: Amount,
        stepSize: Amount,
        system: openmm.System,
        kineticEnergy: KineticEnergy | None = None,
        splitting: str = "FHF",
        momentumUpdate: str = "auto",
        substeps: int = 1,
        groups: GroupsArgument = (),
        jumps: Jumps | None = None,
    ) -> None:
        splitting, substeps = one_of("splitting", splitting, SPLITTINGS), integer("substeps", substeps)
        plan = self._PLAN(splitting=splitting, substeps=substeps, groups=checked_groups(groups, system, default=()))
        if plan.groups_without_force and not self._TEST.USES_ENERGY:
            raise ValueError(
                f"force group {plan.groups_without_force[0]} has a count of 0, so only a Metropolis test would see it, "
                "and this integrator has none; give it a count of 1, or use ExactLangevinIntegrator"
            )
        if jumps is not None and not self._TEST.USES_ENERGY:
            raise ValueError("jumps= needs an exact integrator; use ExactLangevinIntegrator or GHMCIntegrator")
        description = Description(plan, self._energy_or_default(kineticEnergy), momentumUpdate, jumps=jumps)
        self._build(description, system, temperature, frictionCoeff, stepSize)

    @property
    def _plan(self) -> GHMCPlan:
        return cast(GHMCPlan, self._description.plan)

    @cached_property
    def _watch(self) -> AcceptanceWatch:
        return AcceptanceWatch(self._plan.substeps, checks_gradients=self._TEST.USES_ENERGY)

    def step(self, steps: int) -> None:
        """Advance the simulation.

        Parameters
        ----------
        steps
            The number of steps, each of `stepSize`.
        """
        steps, binding = integer("steps", steps, minimum=0), self._required_binding()

        def advance(left: int) -> int:
            allowed = self._watch.before_steps(binding)
            needs_single_steps = binding.simulated.forces.may_raise or binding.checks_volume_moves
            segment = self._SEGMENT(binding, 1 if needs_single_steps else min(left, allowed))
            segment.run()
            self._watch.after_steps(binding, segment.steps)
            return segment.steps

        if self._description.jumps:
            schedule = cache(lambda: JumpsBetweenSteps(binding))  # it may step, which only `run_steps` allows
            run_steps(binding, steps, lambda left: schedule().advance(left, advance))
        else:
            run_steps(binding, steps, advance)

    def getSubsteps(self) -> int:
        """Return the number of force evaluations in each Hamiltonian move. With groups, it multiplies their counts."""
        return self._plan.substeps

    def resetStatistics(self) -> None:
        """Start the statistics again from zero."""
        super().resetStatistics()
        self._watch.forget()

    def _outline(self) -> list[str]:
        description = self._description
        return outline(self._plan, self._TEST, self._step_size, description.momentum_update, description.shapes)

    def _scheme_arguments(self) -> str:
        method = self._description.momentum_update
        return f", splitting={self._plan.splitting!r}, momentumUpdate={method!r}, substeps={self._plan.substeps}"
