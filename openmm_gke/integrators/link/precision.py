"""What single precision, which is the default on a GPU, asks of an integrator."""

import openmm

from ..._platforms import CPU_PRECISION

CONSTRAINT_TOLERANCE = 1e-6
"""An error in a constraint is an error in reversibility, so this is tighter than OpenMM's default."""
_REACHABLE_IN_SINGLE = 1e-5  # below it CCMA iterates to its limit on rounding errors

STEPS_TO_WRAP = 251
"""Within so many steps a GPU sorts its molecules, and puts each into the first periodic box."""

LOSES_DIGITS = (
    "In single precision a barostat or jumps make positions lose digits as the molecules diffuse, so that fewer and "
    "fewer proposals are accepted. Ask for mixed precision: Simulation(topology, system, integrator, platform, "
    '{"Precision": "mixed"})'
)


def is_single(context: openmm.Context) -> bool:
    """Return whether `context` runs in single precision."""
    platform = context.getPlatform()
    has_choice = platform.getName() not in CPU_PRECISION and "Precision" in platform.getPropertyNames()
    return bool(has_choice and platform.getPropertyValue(context, "Precision") == "single")


def make_tolerance_reachable(integrator: openmm.Integrator) -> None:
    """Loosen the default tolerance for single precision. One that the script has chosen stays."""
    if integrator.getConstraintTolerance() == CONSTRAINT_TOLERANCE:
        integrator.setConstraintTolerance(_REACHABLE_IN_SINGLE)
