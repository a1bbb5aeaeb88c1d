"""The checks that a program makes by itself when Python's step() is bypassed, as in a CompoundIntegrator."""

import sympy

from .._formulas.functions import let
from . import variables as var
from .barostats import keeping_velocities
from .particles import Particles
from .plan import Plan
from .refusals import ANDERSEN_THERMOSTAT, JUMPS_WITHOUT_PYTHON, refuse
from .rules.program import Program

_LARGEST_MISMATCH = 1e-4  # leaves room for sums in single precision


def check_without_python(program: Program, plan: Plan, particles: Particles, fingerprint: int) -> None:
    """Refuse another thermostat, another integrator's state, and another System than `particles` describes."""
    if plan.virtual_sites:
        program.fail_on_cpu(
            "virtual sites on this platform need the integrator's own step(); do not wrap it in a "
            "CompoundIntegrator, and pass a deserialized one through restore_integrator()"
        )
    if plan.jump_variables:
        refuse(program, JUMPS_WITHOUT_PYTHON)
    with program.when(var.andersen_temperature > 0):
        refuse(program, ANDERSEN_THERMOSTAT)
    with program.when(sympy.Ne(var.fingerprint, fingerprint)):
        message = "the loaded state is from another kinetic energy or System; load only its positions and velocities"
        refuse(program, message)
    with program.when(var.FIRST_STEP):
        mismatch = program.number("the difference between the Systems")
        program.set_global(mismatch, abs(let(program.sum(var.m) / (3 * particles.masses.sum()) - 1)))
        if not plan.constrained:  # a projection must then change nothing
            with keeping_velocities(program):
                noise = program.vector("a random velocity")
                program.set_per_dof(noise, var.gaussian)
                program.set_per_dof(var.v, noise)
                program.constrain_velocities()
                program.add_to(mismatch, program.sum((var.v - noise) ** 2))
        with program.when(mismatch > _LARGEST_MISMATCH):
            refuse(program, "system= is not the Context's System; create the integrator from the finished System")
