"""What jumps must know of the System that a Context simulates."""

from dataclasses import dataclass

import openmm

from ...forces.guided import GuidedGroups
from ...jumps import Jumps
from ...jumps.pivots import Pivots
from ...programs.particles import Particles
from ...programs.plan import Plan


@dataclass(frozen=True)
class JumpingSystem:
    """The atoms that turn, and the force groups that single jumps leave out."""

    pivots: Pivots
    is_periodic: bool
    expensive_groups: int
    """A bit for each group with a count of 0, and for a guide's correction. These test a round as a whole."""
    keeps_expensive_energy: bool
    """Whether the program keeps their energy from one trajectory to the next."""

    @classmethod
    def of(cls, system: openmm.System, particles: Particles, jumps: Jumps, plan: Plan) -> "JumpingSystem":
        """Read it from `system`. Raise if that has changed so that a bond can no longer be turned."""
        pivots, guided = Pivots(jumps, particles), GuidedGroups.of(system)
        pivots.check()
        expensive = {*plan.groups_without_force, *([guided.correction] if guided else [])}
        is_kept = bool(plan.corrections) and expensive == set(plan.groups_without_force)
        return cls(pivots, system.usesPeriodicBoundaryConditions(), sum(1 << group for group in expensive), is_kept)
