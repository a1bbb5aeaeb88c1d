"""The program of independent walkers: the equations of GHMC, with one walker in each degree of freedom.

A walker's coordinates live in separate per-DOF variables, so every step is a fast scalar one, and
each walker has its own Metropolis test.
"""

from collections.abc import Sequence

import openmm
import sympy
from sympy import Expr, Matrix

from .._formulas.functions import let, lower, select, step
from ..kinetic.layout import Layout
from . import equations
from .equations import ReducedEnergy, is_finite, metropolis, named
from .rules.checker import Circumstances
from .rules.program import Program
from .variables import dt, gaussian, uniform, variable

COORDINATES = sympy.symbols("x y z", real=True)
POSITIONS = [variable(f"q{axis}") for axis in range(3)]
MOMENTA = [variable(f"y{axis}") for axis in range(3)]  # p/√(m·kT)
ACCEPTED = variable("accepted")
CLOCK = variable("clock")  # steps so far, or minus the steps at which the target was reached
_SCRATCH = [variable(f"w{index}") for index in range(6)]
_DECAY, _SPREAD, _NOISE_STEP = (variable(name) for name in ("decay", "spread", "noise_step"))


class WalkerProgram:
    """Writes the program for walkers in `potential` (kJ/mol), with kT in kJ/mol and the mass in Da."""

    def __init__(self, potential: Expr, dimension: int, layout: Layout, kT: float, mass: float, method: str) -> None:
        self._potential, self._kT, self._method = potential / kT, sympy.Float(kT), method
        self._speed = sympy.Float((kT / mass) ** 0.5)
        self._positions = Matrix(POSITIONS[:dimension])
        # Each group is a shape with the axes that it joins. It may reach past the axes of the potential.
        self._groups: list[tuple[ReducedEnergy, range]] = []
        while (axis := sum(len(axes) for _, axes in self._groups)) < dimension:
            shape = layout.shapes[layout.shape_indices[0, axis]]
            self._groups.append((ReducedEnergy(shape, self._kT), range(axis, axis + shape.dimension)))
        self._momenta = Matrix(MOMENTA[: self._groups[-1][1].stop])

    @property
    def state(self) -> list[sympy.Symbol]:
        """The variables that hold a walker: its positions, and then its reduced momenta."""
        return [*self._positions, *self._momenta]

    def build(
        self, step_size: float, friction: float, splitting: str, target: Sequence[Expr]
    ) -> openmm.CustomIntegrator:
        """Return the integrator. A walker is in the target where every one of `target` is at least 0."""
        numbers, vectors = [_DECAY, _SPREAD, _NOISE_STEP], [*self.state, ACCEPTED, CLOCK]
        program = Program(Circumstances([*map(str, numbers)], [*map(str, vectors)]), scratch_vectors=_SCRATCH)
        damping = friction * dt / splitting.count("F")
        program.set_global(_DECAY, sympy.exp(-damping))
        program.set_global(_SPREAD, sympy.sqrt(1 - _DECAY**2))
        program.set_global(_NOISE_STEP, sympy.sqrt(let(2 * damping)))
        momenta = self._momenta  # as an expression: it is stored only when it must be
        for part in splitting:
            if part == "F":
                momenta = self._update_momenta(program, momenta)
            else:
                momenta = self._hamiltonian_move(program, momenta, dt / splitting.count("H"))
        self._store(program, momenta)
        if target:
            inside = sympy.prod(step(self._at(lower(condition), self._positions)) for condition in target)
            program.set_per_dof(CLOCK, select(step(CLOCK), select(inside, -CLOCK - 1, CLOCK + 1), CLOCK))
        integrator = openmm.CustomIntegrator(step_size)
        program.emit(integrator)
        return integrator

    @staticmethod
    def _at(expression: Expr, positions: Matrix) -> Expr:
        """Return a formula in x, y and z, at `positions`."""
        return let(expression.xreplace(dict(zip(COORDINATES, positions, strict=False))))

    def _kick(self, momenta: Matrix, positions: Matrix, time: Expr) -> Matrix:
        forces = [self._at(lower(-self._potential.diff(axis)), positions) for axis in COORDINATES]
        return Matrix(
            [equations.kick(y, force, 1 / self._speed, time) for y, force in zip(momenta, forces, strict=False)]
        )

    def _energy(self, positions: Matrix, momenta: Matrix) -> Expr:
        kinetic = sum(energy.value(momenta[list(axes), :]) for energy, axes in self._groups)
        return self._at(lower(self._potential), positions) + kinetic

    def _store(self, program: Program, momenta: Matrix) -> None:
        program.set_together(dict(zip(self._momenta, momenta, strict=True)))

    def _hamiltonian_move(self, program: Program, momenta: Matrix, time: Expr) -> Matrix:
        """Record H: one Verlet step and its test. Return the new momenta, as expressions."""
        q, halfway = self._positions, self._momenta
        self._store(program, self._kick(momenta, q, time / 2))
        rates = [rate for energy, axes in self._groups for rate in energy.gradient(halfway[list(axes), :])]
        proposal = named(
            Matrix([equations.drift(x, self._speed * rate, time) for x, rate in zip(q, rates, strict=False)])
        )
        before = self._energy(q, self._kick(halfway, q, -time / 2))
        error = let(self._energy(proposal, self._kick(halfway, proposal, time / 2)) - before)
        program.set_per_dof(ACCEPTED, is_finite(error) * metropolis(error, uniform))
        for position, moved in zip(q, proposal, strict=True):
            program.set_per_dof(position, select(ACCEPTED, moved, position))
        # After a rejection this undoes the first kick and reverses the momentum.
        return self._kick(halfway.applyfunc(lambda y: select(ACCEPTED, y, -y)), q, time / 2)

    def _update_momenta(self, program: Program, momenta: Matrix) -> Matrix:
        """Record F, and return the new momenta as expressions."""
        method = "mala" if self._method == "mala" else "hmc"
        if any(len(axes) > 1 for _, axes in self._groups):  # their update takes several passes
            self._store(program, momenta)
            momenta = self._momenta
        updated = []
        for energy, axes in self._groups:
            y, noise = named(momenta[list(axes), :]), Matrix([gaussian])
            if energy.shape.is_quadratic and self._method in ("auto", "ou"):
                updated.append(equations.ornstein_uhlenbeck(y[0], gaussian, _DECAY, _SPREAD))
                continue
            if len(axes) > 1:
                noise = Matrix([program.vector("the noise") for _ in axes])
                for symbol in noise:
                    program.set_per_dof(symbol, gaussian)
            proposal, error = equations.momentum_proposal(method, energy, y, noise, _NOISE_STEP)
            accept = metropolis(error, uniform)
            if len(axes) > 1:  # the components share one decision
                decision = program.vector("the decision")
                program.set_per_dof(decision, accept)
                accept = decision
            updated += [select(accept, new, old) for new, old in zip(proposal, y, strict=True)]
        return named(Matrix(updated))
