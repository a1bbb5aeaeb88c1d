"""The point (q, p) in phase space, and the operations that move it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import sympy
from sympy import Expr, Symbol

from .._formulas.functions import let, select
from .._formulas.printer import free_names
from . import variables as var
from .equations import kick
from .geometry import Geometry
from .kinetic_terms import KineticTerms
from .levels import Level
from .plan import Plan
from .potential import Potential
from .rules.program import Program

_ORDER = {
    "update": {"free": "free", "decided": "updated", "updated": "updated"},
    "save": {"free": "saved"},
    "kick": {"free": "free", "saved": "saved", "proposed": "proposed"},
    "drift_loop": {"free": "free", "saved": "proposed"},
    "drift": {"in the loop": "in the loop"},
    "arrive": {"proposed": "arrived"},
    "restore": {"arrived": "decided"},
    "apply_decision": dict.fromkeys(["free", "decided", "updated"], "free"),
    "finish": dict.fromkeys(["free", "decided", "updated"], "finished"),
}
"""For each operation, the states in which it is allowed, and the state that it leads to.

A tested trajectory goes free → saved → proposed → arrived → decided. The positions of a rejected proposal are put
back only after that, so that an update of the momenta in between shares their passes over the particles.
"""


class PhasePoint:
    """Records moves of the point. A call in the wrong order raises; `_ORDER` has the right ones.

    Each stored step is a pass over all particles, so the velocity stays an expression until it must be stored.
    """

    def __init__(
        self, program: Program, plan: Plan, terms: KineticTerms, geometry: Geometry, potential: Potential
    ) -> None:
        self._program, self._plan, self._terms = program, plan, terms
        self._geometry, self._potential, self._state = geometry, potential, "free"
        self._velocity: Expr = var.v
        self._velocity_variable = var.v
        self._noise_if_rejected: Symbol | None = None

    def _enter(self, operation: str) -> str:
        """Move to the state that `operation` leads to, and return the one before."""
        if (before := self._state) not in _ORDER[operation]:
            raise RuntimeError(f"{operation} needs a point that is {' or '.join(_ORDER[operation])}, not {before}")
        self._state = _ORDER[operation][before]
        return before

    @property
    def velocity(self) -> Expr:
        """The present velocity, which may not be stored yet."""
        return self._velocity

    @property
    def noise_if_rejected(self) -> Symbol | None:
        """Thermal velocities that obey the constraints at the saved positions, if an update will need them."""
        return self._noise_if_rejected

    def store_velocity(self) -> None:
        """Record the step that stores the pending velocity in its per-DOF variable."""
        if self._velocity != self._velocity_variable:
            self._program.set_per_dof(self._velocity_variable, self._velocity)
            self._velocity = self._velocity_variable

    def update_velocity(self, update: Callable[[Expr], Expr]) -> None:
        """Replace the velocity by `update(velocity)`. That may record steps, and write to v."""
        self._enter("update")
        if any(amplitude.name in free_names(self._velocity) for amplitude, _ in self._terms.modes):
            self.store_velocity()  # an update overwrites the amplitudes
        self._velocity = update(self._velocity)

    def kick(self, time: Expr) -> None:
        """Apply the forces for `time`, at an end of a trajectory."""
        force = var.start_force if self._enter("kick") == "saved" else self._potential.force
        self._velocity = kick(self._velocity, force, var.m, time)

    @contextmanager
    def drift_loop(self, count: int | Symbol) -> Iterator[None]:
        """Repeat the enclosed drift `count` times, with the enclosed kicks between them."""
        is_saved, is_local = (
            self._enter("drift_loop") == "saved",
            not (self._plan.constrained or self._terms.is_collective),
        )
        # An expression of the saved force outlasts one drift; one of the current force does not.
        if not (count == 1 and is_local and is_saved):
            self.store_velocity()
        self._geometry.before_drifts()
        after, self._state = self._state, "in the loop"
        with self._program.drift_loop(count):
            yield
        self._state = after
        self._potential.evaluate_at_end()

    def drift(self, time: Expr) -> None:
        """Move the atoms along ∇U(p) for `time`."""
        self._enter("drift")
        self._velocity = self._geometry.drift(self._velocity, time)

    def kick_between_drifts(self, times: Mapping[Level, Expr]) -> None:
        """Kick with each level that is due, from the fastest on. Nested blocks leave OpenMM few paths to enumerate."""
        self._enter("drift")
        program, velocity = self._program, self._velocity
        with ExitStack() as nested:
            for level, time in times.items():
                nested.enter_context(program.every(level.stride))
                for force in self._potential.forces_of(level):
                    program.set_per_dof(self._velocity_variable, kick(velocity, force, var.m, time))
                    velocity = self._velocity_variable

    def save(self) -> Symbol:
        """Keep the point for `restore_unless_accepted`, and return its velocity. `start_force` must be its force."""
        self._enter("save")
        self._program.set_per_dof(var.start_positions, var.x)
        if not self._plan.constrained:
            self._velocity_variable = self._program.vector("the velocity along the trajectory")
            return var.v
        # Projections act on v, so here it is the starting velocity that moves elsewhere.
        self._velocity = self._geometry.projected_copy("the starting velocity")
        if "HF" in self._plan.parts:
            # The CPU platforms project at the proposal even after the positions are restored, so this cannot wait.
            self._program.set_per_dof(var.v, self._terms.speed * var.gaussian)
            self._noise_if_rejected = self._geometry.projected_copy("the noise after a rejection")
        return self._velocity

    def arrive(self) -> Expr:
        """Return the velocity at the end of a trajectory, which is NaN if a solver has failed."""
        self._enter("arrive")
        if self._plan.constrained or self._terms.is_collective:
            self.store_velocity()
        return self._geometry.projected_at_end(self._velocity)

    def restore_unless_accepted(self, start: Symbol) -> None:
        """After a rejection, reverse the starting velocity. The positions follow in `apply_decision`."""
        self._enter("restore")
        self._velocity, self._velocity_variable = let(select(var.accepted, self._velocity, -start)), var.v

    def apply_decision(self) -> None:
        """Store what a test has decided. The velocity goes first, since it may read the proposal's force."""
        self.store_velocity()
        if self._enter("apply_decision") != "free":
            self._restore_positions()

    def finish(self) -> None:
        """End the step: leave the point in x and v, on the constraints."""
        before = self._enter("finish")
        self.store_velocity()
        if self._plan.constrained and before != "decided":  # a test has projected both of its outcomes
            with self._program.when(var.ACCEPTED if before == "updated" else sympy.true):
                self._program.constrain_velocities()
        if before != "free":
            self._restore_positions()

    def _restore_positions(self) -> None:
        if self._plan.copies_accepted_force:
            self._program.set_per_dof(var.start_force, select(var.accepted, self._potential.force, var.start_force))
        self._program.put_atoms_back(var.start_positions, var.REJECTED, self._plan.restores_in_branch)
