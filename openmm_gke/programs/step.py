"""One step of the paper's scheme (section 3.3), from top to bottom.

A splitting such as FHF orders two moves, each of which leaves exp(−(V + U)/kT) unchanged:

F   The fluctuation-dissipation (section 3.2). Each component, particle or mode gets a proposal and a test of its own.
H   The Hamiltonian part (section 3.1): the Verlet scheme of `_follow` under one Metropolis test, which on rejection
    restores q and reverses p.

The formulas are in `equations.py`. The verbs of `Phase` hide constraints and virtual sites, and `rules/` hides OpenMM.
"""

import openmm
from sympy import Expr

from ..kinetic.layout import Layout
from . import variables as var
from .geometry import geometry_for
from .levels import Level
from .metropolis import MetropolisTest, NoTest
from .momentum import MomentumUpdate
from .particles import Particles
from .phase import Phase
from .plan import Plan
from .potential import Potential, SplitPotential
from .terms import Terms
from .trajectory import Trajectory, trajectory_of
from .upkeep import Upkeep, new_program


class StepWriter:
    def __init__(self, plan: Plan, particles: Particles, layout: Layout, method: str, fingerprint: int) -> None:
        self._plan = plan
        self._program = program = new_program(plan, layout)
        terms = Terms(program, layout, particles)
        geometry = geometry_for(program, plan, terms, particles)
        potential = SplitPotential(program, plan, self._end_weight) if plan.groups else Potential()
        self._phase = phase = Phase(program, plan, terms, geometry, potential)
        self._test = (
            MetropolisTest(program, plan, terms, geometry, potential, phase)
            if plan.tested
            else NoTest(program, potential)
        )
        self._momenta = MomentumUpdate(program, terms, phase, method, max_pieces=plan.drifts or None)
        self._upkeep = Upkeep(program, plan, terms, geometry, potential, self._momenta, particles, fingerprint)

    def write(self, integrator: openmm.CustomIntegrator) -> None:
        with self._upkeep.one_step() as time_of:
            for index, part in enumerate(self._plan.parts):
                if part == "F":
                    self._momenta.refresh(var.friction * time_of["F"], is_observed=index == self._plan.parts.index("F"))
                else:
                    with self._test.around_trajectory():
                        self._follow(trajectory_of(self._plan), time_of["H"])
            self._phase.settle()
        self._program.emit(integrator)

    def _follow(self, trajectory: Trajectory, duration: Expr) -> None:
        """The Verlet scheme, or a longer palindrome of its kicks, p −= t·∇V(q), and drifts, q += t·∇U(p).

        With multiple time steps, a level that kicks less often kicks for longer.
        """
        program, phase, h = self._program, self._phase, duration / trajectory.length
        phase.kick(trajectory.outer_kick * h)
        with phase.drifting(trajectory.length):
            phase.drift(program.in_this_turn(trajectory.drifts) * h)
            for weight in program.between_turns(trajectory.inner_kicks):
                phase.kick_between_drifts({level: level.stride * weight * h for level in self._plan.levels})
        phase.kick(trajectory.outer_kick * h)

    def _end_weight(self, level: Level) -> Expr | float:
        return level.stride
