"""The point (q, p), and the verbs that move it."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

import sympy
from sympy import Expr, Symbol

from .._formulas.functions import let, select
from . import variables as var
from .equations import kick
from .geometry import Geometry
from .levels import Level
from .plan import Plan
from .potential import Potential
from .rules.program import Program
from .terms import Terms


class Phase:
    """Each pass over the particles costs time, so `velocity` stays an expression until it must be written down."""

    def __init__(self, program: Program, plan: Plan, terms: Terms, geometry: Geometry, potential: Potential) -> None:
        self._potential = potential
        self._program, self._plan, self._terms, self._geometry = program, plan, terms, geometry
        self.velocity: Expr = var.v
        self.noise_if_rejected: Symbol | None = None
        """Thermal velocities that obey the constraints at the saved positions."""
        self._home = var.v  # where the velocity is written down
        self._force = potential.force
        self._is_projected = False
        self._owes_restore = False

    def write_down(self) -> None:
        if self.velocity != self._home:
            self._program.set_per_dof(self._home, self.velocity)
            self.velocity = self._home

    def take_velocity(self) -> Expr:
        """Return the velocity to a move that writes a new one to v, or leaves one in `velocity`."""
        if self._terms.modes and self._plan.constrained and not self._plan.tested:
            self.write_down()  # the impulse of the constraints reads amplitudes, which the move overwrites
        velocity, self.velocity, self._is_projected = self.velocity, var.v, False
        return velocity

    def kick(self, time: Expr) -> None:
        self.velocity, self._is_projected = kick(self.velocity, self._force, var.m, time), False

    @contextmanager
    def drifting(self, count: int | Symbol) -> Iterator[None]:
        """Repeat the enclosed drift and kicks."""
        is_local = not (self._plan.constrained or self._terms.is_collective)
        # An expression of the saved force outlasts one drift; one of the current force does not.
        if not (count == 1 and is_local and self._force == var.f0):
            self.write_down()
        self._terms.prepare_trajectory(count)
        with self._program.turns(count):
            yield
        self._potential.evaluate_at_end()

    def drift(self, time: Expr) -> None:
        self.velocity, self._force = self._geometry.drift(self.velocity, time), self._potential.force

    def kick_between_drifts(self, times: Mapping[Level, Expr]) -> None:
        """Kick with each level that is due, from the fastest on. Nested blocks leave OpenMM few paths to enumerate."""
        program, velocity = self._program, self.velocity
        with ExitStack() as nested:
            for level, time in times.items():
                nested.enter_context(program.every(level.stride))
                for force in self._potential.forces_of(level):
                    program.set_per_dof(self._home, kick(velocity, force, var.m, time))
                    velocity = self._home

    def save(self) -> Symbol:
        """Keep a settled point for `restore_unless_accepted`, and return its velocity. f0 must hold its force."""
        self._program.set_per_dof(var.x0, var.x)
        self._force = var.f0
        if not self._plan.constrained:
            self._home = self._program.vector("the velocity along the trajectory")
            return var.v
        # Projections act on v, so here it is the starting velocity that moves elsewhere.
        self.velocity = self._geometry.projected_copy("the starting velocity")
        if "HF" in self._plan.parts:
            # The host projects at the proposal even after the positions are restored, so this cannot wait.
            self._program.set_per_dof(var.v, self._terms.speed * var.gaussian)
            self.noise_if_rejected = self._geometry.projected_copy("the noise after a rejection")
        return self.velocity

    def arrive(self) -> Expr:
        """Return the velocity at the end of a trajectory, which is NaN if a solver has failed."""
        if self._plan.constrained or self._terms.is_collective:
            self.write_down()
        self._is_projected = True
        return self._geometry.projected_at_end(self.velocity)

    def restore_unless_accepted(self, start: Symbol) -> None:
        """After a rejection, reverse the starting velocity. The positions follow in `settle`."""
        self.velocity, self._home = let(select(var.accepted, self.velocity, -start)), var.v
        self._owes_restore = True

    def conclude_trajectory(self) -> None:
        """Write down what a test has decided. The velocity goes first, since it may read the proposal's force."""
        self.write_down()
        if not self._owes_restore:
            return
        if self._plan.copies_accepted_force:
            self._program.set_per_dof(var.f0, select(var.accepted, self._potential.force, var.f0))
        self._program.put_atoms_back(var.x0, var.REJECTED, self._plan.restores_in_branch)
        self._owes_restore = False

    def settle(self) -> None:
        """Leave the point in x and v, on the constraints."""
        self.write_down()
        if self._plan.constrained and not self._is_projected:
            with self._program.when(var.ACCEPTED if self._owes_restore else sympy.true):
                self._program.constrain_velocities()
        self.conclude_trajectory()
