"""The variables that ExactLangevinIntegrator declares after the common ones. Their names and order are a format."""

from sympy import Symbol

from . import variables as var
from .variables import declare

GLOBALS: list[Symbol] = []
PER_DOF: list[Symbol] = []

interval = declare(GLOBALS, "interval")  # steps, or 0 for the default. Python's step() shortens it for one trajectory

# The warm-up.
trials = declare(GLOBALS, "trials")  # its progress, which names its stage
inner_step = declare(GLOBALS, "inner_step")  # 0 before the first trial
floor_acceptance = declare(GLOBALS, "floor_acceptance")  # means at half that step, where jumps cause the errors
floor_error = declare(GLOBALS, "floor_error")
floor_square = declare(GLOBALS, "floor_square")
mean_miss = declare(GLOBALS, "last_miss")  # by which recent trials have exceeded the acceptance that tuning aims at
dwell = declare(GLOBALS, "turns")  # half the trials that the step has spent near that goal
unsettled = declare(GLOBALS, "unsettled")  # 1 after a trial that failed or set much heat free

# One more variable would break stored checkpoints, so these share one that is idle. Stored files hold 0 in each.
deficit = unsettled  # after the warm-up: the acceptance that recent trajectories have lacked
ceiling = var.level  # the inner step from before a retune, which the new one cannot exceed; 0 in the first warm-up
restarts = var.half  # retunes that the program has begun without Python's step()
TUNING = [*GLOBALS[GLOBALS.index(trials) :], ceiling]

wait = declare(GLOBALS, "wait")  # steps until the next trajectory
is_due = declare(GLOBALS, "is_due")  # 1 in a step that runs one
count = declare(GLOBALS, "count")  # drifts in the latest trajectory
to_come = declare(GLOBALS, "to_come")  # steps with no trajectory that follow this one in the same call
is_held = declare(GLOBALS, "is_held")  # 1 while the velocities are set aside from such steps

# Python's step() asks for a trajectory that fails on the spot, in place of one on which a Force has raised.
FORFEIT = {var.stale: 2}
IS_FORFEITED = var.stale > 1

unit_time = declare(PER_DOF, "unit_time")
drift_time = declare(PER_DOF, "drift_time")
# Each level adds the time of its kicks.
