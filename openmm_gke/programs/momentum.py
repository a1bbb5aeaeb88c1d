"""F: the fluctuation-dissipation, which leaves exp(−U/kT) unchanged by itself."""

from collections.abc import Callable

import sympy
from sympy import Expr, Matrix

from .._arguments import one_of
from .._formulas.functions import COMPONENTS, dot, floor, let, maximum, minimum, select, step, vector
from ..kinetic.layout import Layout
from ..kinetic.shape import Shape
from . import variables as var
from .equations import PROPOSALS, coin_from, metropolis, momentum_proposal, ornstein_uhlenbeck, rejection_probability
from .kinetic_terms import CONSTRAINED, KineticTerms
from .phase_point import PhasePoint
from .rules.program import Program

# A longer update, in units of 1/friction, is split, or its tests would reject nearly everything.
_LONGEST_PIECE = 0.05
FULL_REFRESH = 3
"""Friction times time, after which little is left of the old momenta."""
# Equilibrium puts one momentum in about 1e13 this many kT above the minimum.
_TAIL = 30
_FASTER_THAN_QUADRATIC = 1e16  # Landscape.growth, which is about 1e15 for z²/2


def check_method(name: str, method: str, layout: Layout) -> str:
    """Return `method` if it is a momentum update that is exact for `layout`. `name` is the argument's."""
    if one_of(name, method, ("auto", "hmc", "mala", "ou")) == "ou" and layout.special_shapes:
        raise ValueError(f"{name}='ou' is exact for a quadratic energy only; use 'auto'")
    return method


class MomentumUpdate:
    """Records F: the exact Ornstein-Uhlenbeck update where it can, and else Metropolized proposals."""

    def __init__(
        self, program: Program, terms: KineticTerms, point: PhasePoint, method: str, max_pieces: int | None
    ) -> None:
        """Split a long update into at most `max_pieces`. With None, the Metropolized ones stop at a full refresh."""
        self._program, self._terms, self._point = program, terms, point
        self._method = "mala" if method == "mala" else "hmc"
        self._metropolized = dict(terms.separable)
        # Modes run across components, so the rest can only take the exact update.
        if method in ("hmc", "mala") and 0 in terms.shapes and not terms.modes:
            self._metropolized[0] = terms.shapes[0]
        self._has_tests = bool(self._metropolized) or terms.is_collective
        self._most_damping = None if max_pieces else FULL_REFRESH
        self._max_pieces = (max_pieces or round(FULL_REFRESH / _LONGEST_PIECE)) if self._has_tests else 1

    def count_tests(self) -> None:
        """Count the Metropolis tests in one update."""
        shares = {index: sympy.Rational(1, shape.dimension) for index, shape in self._terms.joint.items()}
        self._program.set_sum(var.tests_per_update, self._terms.pick(shares | dict.fromkeys(self._metropolized, 1), 0))
        self._program.set_global(var.tests_per_update, floor(var.tests_per_update + 0.5) + len(self._terms.modes))

    def set_damping(self, damping: Expr) -> None:
        """Set the coefficients of an update. `damping` is the friction times its time."""
        program = self._program
        program.set_global(var.decay, sympy.exp(-damping))
        program.set_global(var.spread, sympy.sqrt(1 - var.decay**2))
        if self._has_tests:
            bounded = minimum(damping, self._most_damping) if self._most_damping else damping
            program.set_global(var.noise_step, sympy.sqrt(let(2 * bounded / self._pieces(damping))))

    def _pieces(self, damping: Expr) -> Expr:
        if self._max_pieces == 1:
            return sympy.S.One
        return minimum(self._max_pieces, maximum(1, -floor(-damping / _LONGEST_PIECE)))

    def refresh(self, damping: Expr, is_observed: bool) -> None:
        """Update the momenta. If `is_observed`, its tests enter the statistics when those are due."""
        if self._has_tests:
            self._point.update_velocity(lambda old: self._with_tests(old, damping, _Tally(self._program, is_observed)))
        else:  # it stays an expression, so that a kick can share its pass
            self._point.update_velocity(lambda old: let(self._exactly(old)(var.gaussian)))

    def _with_tests(self, source: Expr, damping: Expr, tally: "_Tally") -> Expr:
        """Write the update of the velocity `source` to v, and return v."""
        program, terms = self._program, self._terms
        terms.measure_modes(source)
        if self._max_pieces == 1:
            self._update_components(source, self._exactly(source), tally)
            self._update_collective(tally)
        else:
            self._write(self._exactly(source)(var.gaussian))
            with program.repeat(self._pieces(damping)):
                self._update_components(var.v, lambda noise: var.v, tally)
                self._update_collective(tally)
        for amplitude, direction in terms.modes:
            along = program.sum(direction * var.v / terms.speed)
            program.set_per_dof(var.v, var.v + terms.speed * direction * (amplitude - along))
        return var.v

    def _write(self, velocity: Expr) -> None:
        if velocity != var.v:
            self._program.set_per_dof(var.v, velocity)

    def _exactly(self, source: Expr) -> Callable[[Expr], Expr]:
        """Return the Ornstein-Uhlenbeck update as a function of its noise. It leaves the tested components alone."""
        terms, projected = self._terms, self._point.noise_if_rejected

        def update(noise: Expr) -> Expr:
            values, thermal = dict.fromkeys([*self._metropolized, *terms.joint], source), terms.speed * noise
            if projected is not None:
                tangent = select(var.accepted, thermal, projected)
                values[CONSTRAINED] = ornstein_uhlenbeck(source, tangent, var.decay, var.spread)
            return terms.pick(values, ornstein_uhlenbeck(source, thermal, var.decay, var.spread))

        return update

    def _update_components(self, source: Expr, others: Callable[[Expr], Expr], tally: "_Tally") -> None:
        """Propose and test each component by itself. Those with no test get `others(noise)`."""
        program, terms, y = self._program, self._terms, Matrix([let(source / self._terms.speed)])

        def proposals(noise: Expr) -> dict[int, tuple[Matrix, Expr]]:
            return {
                index: momentum_proposal(self._method, terms.reduced(shape), y, Matrix([noise]), var.noise_step)
                for index, shape in self._metropolized.items()
            }

        def updated(noise: Expr, coin: Expr) -> Expr:
            outcomes = {
                index: select(metropolis(error, coin), terms.speed * proposal[0], source)
                for index, (proposal, error) in proposals(noise).items()
            }
            return terms.pick(outcomes, others(noise))

        if not self._metropolized:
            self._write(others(var.gaussian))
            return
        # One pass is fastest, but `uniform` is safe on the CPU platforms only.
        with program.when(var.ON_CPU & ~var.OBSERVED):
            self._write(updated(var.gaussian, var.uniform))
        with program.otherwise():
            noise, coin = program.vector("the noise"), program.vector("the coin")
            program.set_per_dof(noise, var.gaussian)
            program.set_per_dof(coin, coin_from(var.gaussian))
            errors = {index: error for index, (_, error) in proposals(noise).items()}
            tally.add_sums(
                terms.pick({index: rejection_probability(error) for index, error in errors.items()}, 0),
                terms.pick({index: 1 - metropolis(error, coin) for index, error in errors.items()}, 0),
            )
            self._write(updated(noise, coin))

    def _update_collective(self, tally: "_Tally") -> None:
        if self._terms.joint:
            self._update_particles(tally)
        for amplitude, _ in self._terms.modes:
            self._update_amplitude(amplitude, tally)
        tally.close()

    def _update_particles(self, tally: "_Tally") -> None:
        """Propose and test each particle that has a joint shape as a whole."""
        program, terms, y = self._program, self._terms, let(var.v / self._terms.speed)
        noise, change, proposed, coin = map(
            program.vector, ("the noise", "the change of R²/2", "the proposal", "the coin")
        )
        program.set_per_dof(noise, var.gaussian)
        (proposal,), (conjugate,) = PROPOSALS[self._method](
            Matrix([y]), Matrix([noise]), var.noise_step, lambda point: Matrix([terms.joint_gradient(point[0])])
        )
        program.set_per_dof(change, terms.pick(dict.fromkeys(terms.joint, (conjugate**2 - noise**2) / 2), 0))
        program.set_per_dof(proposed, terms.pick(dict.fromkeys(terms.joint, proposal), y))
        program.set_per_dof(coin, coin_from(var.gaussian))
        error = let(terms.joint_energy(proposed) - terms.joint_energy(y) + dot(change, 1))
        accept = metropolis(error, COMPONENTS[0](coin))
        # A vector sum counts each particle three times.
        tally.add_sums(rejection_probability(error) / 3, (1 - accept) / 3)
        self._write(select(accept, terms.speed * proposed, var.v))

    def _update_amplitude(self, amplitude: sympy.Symbol, tally: "_Tally") -> None:
        """Propose and test the amplitude of one mode."""
        program, energy = self._program, self._terms.reduced(self._terms.mode_shape)
        noise, coin = program.number("the noise"), program.number("the coin")
        program.set_global(noise, var.gaussian)
        program.set_global(coin, var.uniform)
        if _has_steep_tail(energy.shape):
            mode = energy.shape.landscape.mode[0] * (2 * step(amplitude) - 1)
            program.set_global(
                amplitude, select(self._is_usual(energy.value(Matrix([amplitude])), energy.shape), amplitude, mode)
            )
        proposal, error = momentum_proposal(self._method, energy, Matrix([amplitude]), Matrix([noise]), var.noise_step)
        tally.add(rejection_probability(error), 1 - metropolis(error, coin))
        program.set_global(amplitude, select(metropolis(error, coin), proposal[0], amplitude))

    def leave_tails(self) -> None:
        """Move momenta that lie far out in a steep tail to the minimum of their energy.

        Gaussian starting velocities can put them there, and every proposal from there is rejected.
        """
        terms, y = self._terms, let(var.v / self._terms.speed)

        def returned(shape: Shape, energy: Expr, mode: Expr) -> Expr:
            speed = terms.speed * sympy.sqrt(terms.reduced(shape).beta)
            return select(self._is_usual(energy, shape), var.v, speed * mode)

        values = {}
        for index, shape in terms.separable.items():
            if _has_steep_tail(shape):
                mode = shape.landscape.mode[0] * (2 * step(var.v) - 1)
                values[index] = returned(shape, terms.reduced(shape).value(Matrix([y])), mode)
        for index, shape in terms.joint.items():
            if _has_steep_tail(shape):
                mode = vector(*[*shape.landscape.mode, 0, 0][:3]) * (2 * step(COMPONENTS[0](var.v)) - 1)
                values[index] = returned(shape, terms.joint_energy(y), mode)
        if values:
            self._program.set_per_dof(var.v, terms.pick(values, var.v))

    def _is_usual(self, energy: Expr, shape: Shape) -> Expr:
        """Return 1 unless `energy`, in kT, lies far up the tail of `shape`."""
        return step(_TAIL + self._terms.reduced(shape).beta * shape.landscape.minimum - energy)


def _has_steep_tail(shape: Shape) -> bool:
    return shape.landscape.growth > _FASTER_THAN_QUADRATIC


class _Tally:
    """Adds the tests of one update to the statistics, in the steps that are observed."""

    def __init__(self, program: Program, is_active: bool) -> None:
        self._program = program
        self._is_due = var.OBSERVED if is_active else sympy.false

    def add(self, probability: Expr, rejected: Expr) -> None:
        """Add one test's probability of a rejection, and its outcome."""
        with self._program.when(self._is_due):
            self._program.add_to(var.momentum_rejection_sum, probability)
            self._program.add_to(var.momentum_rejections, rejected)

    def add_sums(self, probability: Expr, rejected: Expr) -> None:
        """Add those of all components."""
        with self._program.when(self._is_due):
            self.add(self._program.sum(probability), self._program.sum(rejected))

    def close(self) -> None:
        """Count the tests, and end this step's observation."""
        with self._program.when(self._is_due):
            self._program.add_to(var.momentum_tests, var.tests_per_update)
            self._program.set_global(var.is_observed, 0)
