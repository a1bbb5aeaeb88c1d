"""Errors that both Python's step() and a program without it can give."""

import sympy

from .._formulas.functions import let
from . import variables as var
from .rules.program import Program

BLOW_UP = (
    "the simulation has blown up. Minimize the energy first or reduce the step size, and restart from a saved state. "
    "GHMCIntegrator rejects such steps instead"
)
ANDERSEN_THERMOSTAT = (
    "the System has an AndersenThermostat, whose temperature this integrator would ignore; remove it. openmmtools "
    "adds one to the integrator of a stored IntegratorMove; use openmm_gke.mcmc.GHMCMove instead"
)
JUMPS_WITHOUT_PYTHON = (
    "jumps need the integrator's own step(); pass a deserialized integrator through restore_integrator(), and leave "
    "out jumps= for one in a CompoundIntegrator"
)


def refuse(program: Program, message: str) -> None:
    """Stop the run with `message`. A GPU cannot raise, so there the velocities and the temperature turn NaN."""
    program.fail_on_cpu(message)
    program.set_per_dof(var.v, sympy.sqrt(let(-var.m)))
    program.set_global(var.kT, sympy.sqrt(let(-var.kT)))
