"""The kinetic energy of a whole System as per-DOF expressions.

On CPU a step with a vector function is interpreted and costs many scalar steps. So only shapes that
join a particle's components get vector steps, and those hold as little arithmetic as they can.
"""

import copy
from collections.abc import Callable, Mapping

import numpy as np
import sympy
from sympy import Expr, Matrix

from .._formulas.functions import COMPONENTS, delta, dot, let, select, step, vector
from ..kinetic.layout import Layout
from ..kinetic.shape import NORM_SQUARED, QUADRATIC, Shape
from . import variables as var
from .equations import ReducedEnergy, thermal_speed
from .particles import Particles
from .rules.program import Program

CONSTRAINED = -1
"""Stands for the constrained atoms wherever the index of a shape is expected."""


class KineticTerms:
    """Builds expressions that follow each component's shape.

    `shapes` maps an index to each shape in use. `separable` holds those of one component, apart from the quadratic
    one, and `joint` those that join a particle's components. `speed` is the thermal speed.
    """

    def __init__(self, program: Program, layout: Layout, particles: Particles) -> None:
        self._program = program
        self.kT = var.kT
        self.speed = thermal_speed(var.kT, var.m)
        free_indices = np.unique(layout.shape_indices[particles.free]).tolist()
        self._indices = {*free_indices, *([CONSTRAINED] if len(particles.pairs) else [])}
        self.shapes: dict[int, Shape] = {index: layout.shapes[index] for index in free_indices}
        self.separable = {index: shape for index, shape in self.shapes.items() if index and shape.dimension == 1}
        self.joint = {index: shape for index, shape in self.shapes.items() if shape.dimension > 1}
        self.mode_shape = layout.modes.shape if layout.modes else QUADRATIC
        self.modes = var.mode_variables(layout.n_modes)

    @property
    def without_globals(self) -> "KineticTerms":
        """The same terms, with kT read from a per-DOF variable."""
        terms = copy.copy(self)
        terms.kT, terms.speed = var.kT_per_dof, thermal_speed(var.kT_per_dof, var.m)
        return terms

    @property
    def is_collective(self) -> bool:
        """Whether U is more than a sum over components."""
        return bool(self.joint or self.modes)

    @property
    def has_other_than_joint(self) -> bool:
        """Whether any component has a shape of its own, or is constrained."""
        return self._indices != set(self.joint)

    def pick(self, values: Mapping[int, Expr], default: Expr | float, index: Expr = var.shape_index) -> Expr:
        """Return `values[index]` on each component, and `default` on the others."""
        cases = [(key, sympy.S(value)) for key, value in values.items() if key in self._indices]
        result = cases.pop()[1] if len(cases) == len(self._indices) else sympy.S(default)
        for key, value in cases:
            result = select(step(index), result, value) if key == CONSTRAINED else select(index - key, result, value)
        return let(result)

    def pick_joint(self, value: Callable[[Shape], Expr]) -> Expr:
        """In a vector step, return `value(shape)` on all components of a particle with a joint shape."""
        return self.pick(
            {index: value(shape) for index, shape in self.joint.items()}, 0, COMPONENTS[0](var.shape_index)
        )

    def reduced(self, shape: Shape) -> ReducedEnergy:
        """Return `shape` as a function of the reduced momentum."""
        return ReducedEnergy(shape, self.kT)

    def component_energy(self, velocity: Expr) -> Expr:
        """Return U/kT of one component, and 0 where a joint shape acts."""
        y = Matrix([let(velocity / self.speed)])
        values = {index: self.reduced(shape).value(y) for index, shape in self.separable.items()}
        return self.pick(values | dict.fromkeys(self.joint, 0), var.m * velocity**2 / (2 * self.kT))

    def joint_energy(self, y: Expr) -> Expr:
        """Return U/kT of the particle's joint shape on each of its components: a vector expression."""

        def energy(shape: Shape) -> Expr:
            reduced = self.reduced(shape)
            if not shape.is_radial:
                return reduced.value(_components(y, shape))
            return reduced.beta * shape.lowered.xreplace({NORM_SQUARED: let(_norm_squared(y) / reduced.beta)})

        return self.pick_joint(energy)

    def joint_gradient(self, y: Expr) -> Expr:
        """Add the vector step that the joint shapes need. Return ∇W on their components, as a scalar."""
        gathered = self._program.vector("what the gradient of a joint shape needs")

        def gather(shape: Shape) -> Expr:
            if shape.is_radial:
                return _norm_squared(y)
            return vector(*[*self.reduced(shape).gradient(_components(y, shape)), 0][:3])

        def finish(shape: Shape) -> Expr:
            if not shape.is_radial:
                return gathered
            return 2 * y * shape.derivatives[0].xreplace({NORM_SQUARED: let(gathered / self.reduced(shape).beta)})

        self._program.set_per_dof(gathered, self.pick_joint(gather))
        return self.pick({index: finish(shape) for index, shape in self.joint.items()}, 0)

    def rate(self, velocity: Expr) -> Expr:
        """Return dx/dt = ∇U(p). This measures the amplitudes of the modes."""
        y = let(velocity / self.speed)
        rates = {
            index: self.speed * self.reduced(shape).gradient(Matrix([y]))[0] for index, shape in self.separable.items()
        }
        if self.joint:
            rates |= dict.fromkeys(self.joint, self.speed * self.joint_gradient(y))
        self.measure_modes(velocity)
        return self.pick(rates, velocity) + self.mode_rate()

    @staticmethod
    def is_zero(value: Expr) -> Expr:
        """Return 1 on each component of a particle where all three are zero: a vector expression."""
        return delta(_norm_squared(value))

    def measure_modes(self, velocity: Expr) -> None:
        """Record the sums that project `velocity` onto each mode."""
        for amplitude, direction in self.modes:
            self._program.set_sum(amplitude, direction * velocity / self.speed)

    def mode_rate(self) -> Expr:
        """Return what the modes add to dx/dt, at the amplitudes last measured."""
        gradient = self.reduced(self.mode_shape).gradient
        return self.speed * sum((direction * (gradient(Matrix([s]))[0] - s) for s, direction in self.modes), 0)

    def measure_mode_excess(self, velocity: Expr) -> Expr:
        """Measure the amplitudes, and return what the modes add to U/kT."""
        self.measure_modes(velocity)
        return self.mode_excess()

    def mode_excess(self) -> Expr:
        """Return what the modes add to U/kT, at the amplitudes last measured."""
        value = self.reduced(self.mode_shape).value
        return sum((value(Matrix([s])) - s**2 / 2 for s, _ in self.modes), sympy.S.Zero)


def _components(y: Expr, shape: Shape) -> Matrix:
    return Matrix([component(y) for component in COMPONENTS[: shape.dimension]])


def _norm_squared(y: Expr) -> Expr:
    # dot(y, y) would evaluate y twice.
    return dot(let(y) ** 2, 1)
