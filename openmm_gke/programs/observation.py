"""What a program measures for its user: statistics of the momenta, and the kinetic energy."""

from dataclasses import dataclass

from sympy.logic.boolalg import Boolean

from .._formulas.functions import let
from . import variables as var
from .kinetic_terms import KineticTerms
from .momentum import MomentumUpdate
from .rules.program import Program

# Statistics of the momenta need sums, which cost more than the update. In a tiny System they cost nothing.
_DRIFTS_BETWEEN_OBSERVATIONS, _TINY_SYSTEM = 10, 16


def steps_between_observations(n_particles: int, drifts_per_step: int) -> int:
    """Return how often a momentum update enters the statistics."""
    return 1 if n_particles <= _TINY_SYSTEM else max(1, _DRIFTS_BETWEEN_OBSERVATIONS // drifts_per_step)


@dataclass(frozen=True)
class Observer:
    """Records the steps that measure."""

    _program: Program
    _terms: KineticTerms
    _momenta: MomentumUpdate

    def observe(self, is_due: Boolean) -> None:
        """If `is_due`, mark the next momentum update for the statistics, and count the frozen particles."""
        program, terms = self._program, self._terms
        program.set_flag(var.is_observed, is_due)
        with program.when(var.OBSERVED):
            program.set_per_dof(var.kT_per_dof, var.kT)
            self._momenta.leave_tails()
            if any(shape.landscape.has_plateau for shape in [*terms.separable.values(), *terms.joint.values()]):
                rate = program.vector("the rate of the positions")
                program.set_per_dof(rate, terms.rate(var.v))
                program.add_to(var.frozen_fraction_sum, program.sum(terms.is_zero(rate)) / var.n_components)
            program.add_to(var.observations, 1)

    def report_kinetic_energy(self) -> None:
        """Give OpenMM its expression for U. That cannot look across components, so such a part is computed here."""
        program, terms = self._program, self._terms
        energy = var.kT_per_dof * terms.without_globals.component_energy(var.v)
        if terms.is_collective:
            y = let(var.v / terms.speed)
            rest = terms.joint_energy(y) / 3 if terms.joint else terms.mode_excess() / var.n_components
            program.set_per_dof(program.vector("the rest of the kinetic energy", var.collective_energy), var.kT * rest)
        program.set_kinetic_energy(energy + var.collective_energy if terms.is_collective else energy)
