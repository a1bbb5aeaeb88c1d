"""F: the fluctuation-dissipation, which leaves exp(−U/kT) unchanged by itself."""

import sympy
from sympy import Expr, Matrix

from .._arguments import one_of
from .._formulas.functions import COMPONENTS, dot, floor, let, maximum, minimum, select, step, vector
from ..kinetic.layout import Layout
from ..kinetic.shape import Shape
from . import equations
from . import variables as var
from .equations import coin_from, metropolis, momentum_proposal, rejection_probability
from .program import Program
from .terms import CONSTRAINED, Terms

# A longer update, in units of 1/friction, is split, or its tests would reject nearly everything.
_LONGEST_PIECE = 0.05
# Equilibrium puts one momentum in about 1e13 this many kT above the minimum.
_TAIL = 30
_FASTER_THAN_QUADRATIC = 1e16  # as Landscape.growth measures it


def check_method(name: str, method: str, layout: Layout) -> str:
    if one_of(name, method, ("auto", "hmc", "mala", "ou")) == "ou" and layout.special_shapes:
        raise ValueError(f"{name}='ou' is exact for a quadratic energy only; use 'auto'")
    return method


class MomentumMove:
    def __init__(self, program: Program, terms: Terms, method: str, max_pieces: int) -> None:
        self._program = program
        self._terms = terms
        self._method = "mala" if method == "mala" else "hmc"
        self._tested = dict(terms.single)
        # Modes run across components, so the rest can only take the exact update.
        if method in ("hmc", "mala") and 0 in terms.shapes and not terms.modes:
            self._tested[0] = terms.shapes[0]
        self.has_tests = bool(self._tested or terms.joint or terms.modes)
        self._max_pieces = max_pieces if self.has_tests else 1
        self._is_first = True  # only the first update of a step is ever monitored

    def count_tests(self) -> None:
        shares = {code: sympy.Rational(1, shape.dimension) for code, shape in self._terms.joint.items()}
        self._program.set_sum(var.tested, self._terms.pick(shares | dict.fromkeys(self._tested, 1), 0))
        self._program.set_global(var.tested, floor(var.tested + 0.5) + len(self._terms.modes))

    def set_duration(self, time: Expr) -> None:
        program, damping = self._program, let(var.friction * time)
        program.set_global(var.decay, sympy.exp(-damping))
        program.set_global(var.spread, sympy.sqrt(1 - var.decay**2))
        if self.has_tests:
            program.set_global(var.noise_step, sympy.sqrt(let(2 * damping / self._pieces(time))))

    def _pieces(self, time: Expr) -> Expr:
        if self._max_pieces == 1:
            return sympy.S.One
        return minimum(self._max_pieces, maximum(1, -floor(-var.friction * time / _LONGEST_PIECE)))

    def apply(self, source: Expr, target: sympy.Symbol, time: Expr, noise_in_constraints: Expr | None = None) -> None:
        """Write the updated `source` to `target`. Constrained atoms still need a projection afterwards.

        `noise_in_constraints`, if given, is their noise after a rejection, already projected.
        """
        program, terms = self._program, self._terms
        terms.measure_modes(source)
        if self._max_pieces == 1:
            self._update_components(source, target, self._tested, noise_in_constraints, exact_part=True)
            self._update_collective(target)
        else:
            self._update_components(source, target, {}, noise_in_constraints, exact_part=True)
            program.set_global(var.pieces, self._pieces(time))
            with program.repeat_while(var.pieces > 0):
                self._update_components(target, target, self._tested, None, exact_part=False)
                self._update_collective(target)
                program.add_to(var.pieces, -1)
        for amplitude, direction in terms.modes:
            program.set_sum(var.total, direction * target / terms.speed)
            program.set_per_dof(target, target + terms.speed * direction * (amplitude - var.total))
        self._is_first = False

    def _update_components(
        self, source: Expr, target: sympy.Symbol, tested: dict[int, Shape], projected: Expr | None, exact_part: bool
    ) -> None:
        program, terms = self._program, self._terms

        def proposals(noise: Expr) -> dict[int, tuple[Expr, Expr]]:
            y = Matrix([let(source / terms.speed)])
            results = {
                code: momentum_proposal(self._method, terms.reduced(shape), y, Matrix([noise]), var.noise_step)
                for code, shape in tested.items()
            }
            return {code: (proposal[0], error) for code, (proposal, error) in results.items()}

        def exact(noise: Expr) -> Expr:
            return equations.ornstein_uhlenbeck(source, terms.speed * noise, var.decay, var.spread)

        def updated(noise: Expr, coin: Expr) -> Expr:
            values = dict.fromkeys([*self._tested, *terms.joint], source)
            for code, (proposal, error) in proposals(noise).items():
                values[code] = select(metropolis(error, coin), terms.speed * proposal, source)
            if projected is not None:
                values[CONSTRAINED] = exact(select(var.accepted, noise, projected))
            return terms.pick(values, exact(noise) if exact_part else source)

        if not tested:
            if (value := updated(var.gaussian, sympy.S.Zero)) != target and (exact_part or source != target):
                program.set_per_dof(target, value)
            return
        # One pass is fastest, but `uniform` is safe on the host only.
        with program.when(var.on_host > var.monitor):
            program.set_per_dof(target, updated(var.gaussian, var.uniform))
        with program.when(var.on_host <= var.monitor):
            program.set_per_dof(var.w0, var.gaussian)
            program.set_per_dof(var.w1, coin_from(var.gaussian))
            errors = {code: error for code, (_, error) in proposals(var.w0).items()}
            self._record(
                terms.pick({code: rejection_probability(error) for code, error in errors.items()}, 0),
                terms.pick({code: 1 - metropolis(error, var.w1) for code, error in errors.items()}, 0),
            )
            program.set_per_dof(target, updated(var.w0, var.w1))

    def _update_collective(self, velocity: sympy.Symbol) -> None:
        if self._terms.joint:
            self._update_particles(velocity)
        for amplitude, _ in self._terms.modes:
            self._update_amplitude(amplitude)
        if self.has_tests:
            self._program.add_to(var.p_tests, var.monitor * var.tested)
            self._program.set_global(var.monitor, 0)

    def _update_particles(self, velocity: sympy.Symbol) -> None:
        program, terms = self._program, self._terms
        scratch = iter((var.w1, var.w2))
        y = let(velocity / terms.speed)
        program.set_per_dof(var.w0, var.gaussian)
        (proposal,), (conjugate,) = equations.PROPOSALS[self._method](
            Matrix([y]),
            Matrix([var.w0]),
            var.noise_step,
            lambda point: Matrix([terms.joint_gradient(point[0], next(scratch))]),
        )
        program.set_per_dof(var.w2, terms.pick(dict.fromkeys(terms.joint, (conjugate**2 - var.w0**2) / 2), 0))
        program.set_per_dof(var.w1, terms.pick(dict.fromkeys(terms.joint, proposal), y))
        program.set_per_dof(var.w0, coin_from(var.gaussian))
        error = let(terms.joint_energy(var.w1) - terms.joint_energy(y) + dot(var.w2, 1))
        accept = metropolis(error, COMPONENTS[0](var.w0))
        # A vector sum counts each particle three times.
        self._record(rejection_probability(error) / 3, (1 - accept) / 3)
        program.set_per_dof(velocity, select(accept, terms.speed * var.w1, velocity))

    def _update_amplitude(self, amplitude: sympy.Symbol) -> None:
        program, energy = self._program, self._terms.reduced(self._terms.mode_shape)
        program.set_global(var.g0, var.gaussian)
        program.set_global(var.g1, var.uniform)
        if _has_steep_tail(energy.shape):
            mode = energy.shape.landscape.mode[0] * (2 * step(amplitude) - 1)
            program.set_global(
                amplitude, select(self._is_usual(energy.value(Matrix([amplitude])), energy.shape), amplitude, mode)
            )
        proposal, error = momentum_proposal(self._method, energy, Matrix([amplitude]), Matrix([var.g0]), var.noise_step)
        program.add_to(var.p_rejection, var.monitor * rejection_probability(error))
        program.add_to(var.p_rejected, var.monitor * (1 - metropolis(error, var.g1)))
        program.set_global(amplitude, select(metropolis(error, var.g1), proposal[0], amplitude))

    def _record(self, probability: Expr, rejected: Expr) -> None:
        if not self._is_first:
            return
        with self._program.when(var.monitor > 0):
            for counter, value in ((var.p_rejection, probability), (var.p_rejected, rejected)):
                self._program.set_sum(var.total, value)
                self._program.add_to(counter, var.total)

    def leave_tails(self) -> None:
        """Move momenta that lie far out in a steep tail to the minimum of their energy.

        Gaussian starting velocities can put them there, and every proposal from there is rejected.
        """
        terms, y = self._terms, let(var.v / self._terms.speed)

        def returned(shape: Shape, energy: Expr, mode: Expr) -> Expr:
            speed = terms.speed * sympy.sqrt(terms.reduced(shape).beta)
            return select(self._is_usual(energy, shape), var.v, speed * mode)

        values = {}
        for code, shape in terms.single.items():
            if _has_steep_tail(shape):
                mode = shape.landscape.mode[0] * (2 * step(var.v) - 1)
                values[code] = returned(shape, terms.reduced(shape).value(Matrix([y])), mode)
        for code, shape in terms.joint.items():
            if _has_steep_tail(shape):
                mode = vector(*[*shape.landscape.mode, 0, 0][:3]) * (2 * step(COMPONENTS[0](var.v)) - 1)
                values[code] = returned(shape, terms.joint_energy(y), mode)
        if values:
            self._program.set_per_dof(var.v, terms.pick(values, var.v))

    def _is_usual(self, energy: Expr, shape: Shape) -> Expr:
        return step(_TAIL + self._terms.reduced(shape).beta * shape.landscape.minimum - energy)


def _has_steep_tail(shape: Shape) -> bool:
    return shape.landscape.growth > _FASTER_THAN_QUADRATIC
