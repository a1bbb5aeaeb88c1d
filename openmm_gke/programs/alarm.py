"""How ExactLangevinIntegrator notices that its inner step no longer suits the System.

This is Page's cumulative sum test. A trajectory that is accepted less readily than a share of the floor adds the
difference to a deficit, and a better one takes from it. In equilibrium the deficit stays near 0.
"""

from sympy import Expr

from .._formulas.functions import indicator, maximum, step
from . import variables as var
from .rules.program import Program
from .stages import IS_WARMING_UP

ALARM = 6.0
"""The deficit that calls for a retune. At least 14 trajectories must fail to reach it, or 5 blow up."""
FAR_OFF_ERROR = 12
"""An energy error, in kT, that a tuned step hardly ever makes."""
LEAST_KEPT_SHARE = 0.7
"""The share of the floor that a tuned step keeps."""

_EXPECTED_SHARE = 0.45  # of the floor: well below what a tuned step keeps, so that the deficit drains
_HOPELESS_FLOOR = 0.1  # below it nearly every trajectory fails at any step, so a failure tells nothing


def note_acceptance(program: Program, acceptance: Expr, blow_up_weight: Expr) -> None:
    """Add a trajectory's acceptance probability to the deficit.

    At the edge of stability half the trajectories still pass, yet the run mixes slowly. So a blow-up counts extra,
    except without Python's step(), where a false alarm would not be harmless.
    """
    expected = _EXPECTED_SHARE * var.floor_acceptance * step(var.floor_acceptance - _HOPELESS_FLOOR)
    extra = blow_up_weight * indicator(~var.WITHOUT_PYTHON)
    program.set_global(var.deficit, maximum(0, var.deficit + expected - acceptance + extra))


def restart_if_alarmed(program: Program) -> None:
    """Begin a retune where Python's step() is not there to do it. Each takes more evidence, so false alarms die out."""
    with program.when(var.WITHOUT_PYTHON & ~IS_WARMING_UP & (var.deficit > ALARM * (1 + var.restarts))):
        program.add_to(var.restarts, 1)
        program.set_global(var.step_ceiling, var.inner_step)
        for variable in var.TUNING:
            if variable != var.step_ceiling:
                program.set_global(variable, 0)
