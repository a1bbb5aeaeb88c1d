"""The stored names of an integrator's variables, in their order: format 1.

OpenMM writes these variables to a State by name, and to a checkpoint by position. So no name here may change or move,
and no section may grow. A program declares its sections in the order of this file, and then the variables of its
modes. Every name gets the prefix "gke_". `variables.py` gives each one its name in Python, and its meaning.
"""

from typing import NamedTuple

FORMAT_VERSION = 1


class Section(NamedTuple):
    """Stored names, separated by spaces."""

    global_names: str
    per_dof_names: str


COMMON = Section(
    "format program kT friction driver on_host stale energy0 accepted failures level half "
    "steps h_tests h_rejected h_rejection h_nonfinite p_tests p_rejected p_rejection observed frozen "
    "lanes tested monitor error stage paused span decay spread noise_step pieces total g0 g1",
    "scale code x0 v0 f0 w0 w1 w2",
)
"""Every program starts with these, so a state from one integrator loads into another."""

SELF_TUNING = Section(
    "interval trials inner_step floor_acceptance floor_error floor_square last_miss turns unsettled "
    "wait is_due count to_come is_held",
    "unit_time drift_time {kick_times}",
)
"""ExactLangevinIntegrator adds these. The kick times are one for each level, from the fastest on."""

GROUPS = Section("excluded energy1", "left_out force")
"""A program with multiple time steps adds these."""

CORRECTIONS = Section("correction0 correction1 tuned_time", "")
"""ExactLangevinIntegrator adds these if some groups are corrections."""

JUMPS = Section("jump_seed", "{jump_memory}")
"""An integrator with jumps adds these. Only Python uses them; `integrators/link/jump_memory.py` says how."""
