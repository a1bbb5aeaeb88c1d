"""The variables of the programs as SymPy symbols, and the conditions on them. `stored_layout.py` has their order."""

from enum import IntEnum

import sympy


def variable(name: str) -> sympy.Symbol:
    """Return the variable with this stored name. The prefix keeps it apart from the parameters of users' Forces."""
    return sympy.Symbol(f"gke_{name}", real=True)


class Trust(IntEnum):
    """What Python's step() lets the program assume during one call, from the least to the most."""

    WITHOUT_PYTHON = 0
    """Python's step() is bypassed, so anything may have happened since the last step."""
    FORCES_MAY_CHANGE = 1
    """A Force may change its energy or move atoms at any step."""
    FORCES_CONSTANT = 2
    """The energy is a fixed function, but a barostat may move atoms."""
    NOTHING_TO_UPDATE = 3
    """The energy is a fixed function, and only the program moves atoms."""


# OpenMM's own.
x, v, f, dt, m, energy, gaussian, uniform = sympy.symbols("x v f dt m energy gaussian uniform", real=True)
andersen_temperature = sympy.Symbol("AndersenTemperature", real=True)  # 0 unless there is an AndersenThermostat

# What tells a loaded state from another integrator's, and the settings.
format_version = variable("format")
fingerprint = variable("program")  # identifies the kinetic energy and the System
scheme_id = variable("g1")  # identifies the class, the splitting, the substeps and the groups
SETTINGS = kT, friction = variable("kT"), variable("friction")

# What Python's step() tells the program. Without Python the program assumes the worst.
trust = variable("driver")  # a Trust
on_cpu = variable("on_host")  # 1 on the CPU and Reference platforms

# The state of the chain between steps.
start_positions, start_force, start_energy = map(variable, ("x0", "f0", "energy0"))  # where a rejection returns to
is_stale = variable("stale")  # 1 if that force and that energy may not belong to x
accepted = variable("accepted")  # 1 if the latest proposal was
rejections_in_a_row = variable("failures")
neal_uniform = variable("level")  # in [-1, 1]
in_second_half = variable("half")  # 1 between the two calls of an HFH step
has_blown_up = variable("energy0")  # of the unadjusted integrator, which keeps no energy

# Statistics. A sum of rejections adds up their probabilities.
steps, observations = variable("steps"), variable("observed")
hamiltonian_tests, momentum_tests = variable("h_tests"), variable("p_tests")
hamiltonian_rejections, momentum_rejections = variable("h_rejected"), variable("p_rejected")
hamiltonian_rejection_sum, momentum_rejection_sum = variable("h_rejection"), variable("p_rejection")
nonfinite_proposals, frozen_fraction_sum = variable("h_nonfinite"), variable("frozen")
COUNTERS = [
    steps, hamiltonian_tests, hamiltonian_rejections, hamiltonian_rejection_sum, nonfinite_proposals,
    momentum_tests, momentum_rejections, momentum_rejection_sum, observations, frozen_fraction_sum,
]  # fmt: skip

# Working values.
n_components = variable("lanes")  # three for each particle with mass
tests_per_update = variable("tested")  # in one momentum update
is_observed = variable("monitor")  # 1 while a momentum update is to enter the statistics
energy_error = variable("error")  # of the latest proposal, in kT
drift_index = variable("stage")  # the drifts so far in this trajectory
paused = variable("paused")  # 1 when the loop of drifts is left for this call
half_step_time = variable("span")  # of one H, when an HFH step takes two calls
nominal_dt = variable("span")  # the step size, while dt holds a jittered one
decay, spread, noise_step = map(variable, ("decay", "spread", "noise_step"))  # of F, as in `equations.py`
SCRATCH_GLOBALS = [variable(name) for name in ("pieces", "total", "g0")]

# For each degree of freedom.
kT_per_dof = variable("scale")  # for expressions that must not read a global
shape_index = variable("code")  # of an unconstrained atom, as in its Layout
negative_reach = variable("code")  # of a constrained atom
collective_energy = variable("w1")  # between steps: the part of U that is no sum over components
SCRATCH_PER_DOF = [variable(name) for name in ("v0", "w0", "w1", "w2")]

# Multiple time steps.
excluded_groups = variable("excluded")  # a bit for each listed group that setIntegrationForceGroups leaves out
excluded_groups_per_dof = variable("left_out")  # for expressions that must not read a global
total_energy = variable("energy1")  # the sum over the groups
end_force = variable("force")  # all groups, weighted as in the first and the last kick of a trajectory

# ExactLangevinIntegrator's corrections.
start_correction, end_correction = map(variable, ("correction0", "correction1"))  # of the groups with no force
tuned_time = variable("tuned_time")  # of a trajectory, or 0 until the corrections have been calibrated

# Jumps.
jump_seed = variable("jump_seed")  # of their next random numbers

# ExactLangevinIntegrator's warm-up and retuning.
warm_up_counter = variable("trials")  # names the stage, as `stages.py` explains
inner_step = variable("inner_step")  # 0 before the first trial
floor_acceptance, floor_error, floor_square = map(variable, ("floor_acceptance", "floor_error", "floor_square"))
mean_miss = variable("last_miss")  # by which recent trials have exceeded the acceptance that tuning aims at
gain_index = variable("turns")  # half the trials that the step has spent near that goal
unsettled = variable("unsettled")  # while settling: 1 after a trial that failed or set much heat free
deficit = variable("unsettled")  # in production: the acceptance that recent trajectories have lacked
step_ceiling = variable("level")  # the inner step from before a retune, which bounds the new one; at first 0
restarts = variable("half")  # retunes that the program has begun without Python's step()
TUNING = [
    warm_up_counter, inner_step, floor_acceptance, floor_error, floor_square, mean_miss, gain_index, unsettled,
    step_ceiling,
]  # fmt: skip

# ExactLangevinIntegrator's schedule.
interval = variable("interval")  # in steps, or 0 for the default. Python's step() shortens it for one trajectory
steps_to_wait = variable("wait")  # until the next trajectory
is_due = variable("is_due")  # 1 in a step that runs one, or 2 if that is a corrected one
idle_steps_left = variable("to_come")  # that follow this step in the same call
velocities_set_aside = variable("is_held")  # 1 while a scratch variable keeps them through idle steps
n_drifts, mean_drift_time = variable("count"), variable("span")  # of the latest trajectory
unit_time, drift_time = variable("unit_time"), variable("drift_time")  # per DOF: that mean, and the next drift's time

WITHOUT_PYTHON = trust <= int(Trust.WITHOUT_PYTHON)
FORCES_MAY_CHANGE = trust < int(Trust.FORCES_CONSTANT)
FORCES_MAY_ACT = trust < int(Trust.NOTHING_TO_UPDATE)
ON_CPU, ON_GPU = on_cpu > 0, on_cpu <= 0
ACCEPTED, REJECTED = accepted > 0, accepted <= 0
IS_CORRECTED = is_due > 1
STALE, OBSERVED = is_stale > 0, is_observed > 0
FIRST_STEP, FIRST_HALF = steps <= 0, in_second_half <= 0

# Python's step() asks for a trajectory that fails on the spot, in place of one on which a Force has raised.
FORFEIT, IS_FORFEITED = {is_stale: 2}, is_stale > 1


def jump_memory(count: int) -> list[str]:
    """Return the stored names of the per-DOF variables that hold what jumps have learnt."""
    return [f"jumps{k}" for k in range(count)]


def mode_variables(count: int) -> list[tuple[sympy.Symbol, sympy.Symbol]]:
    """Return the global amplitude and the per-DOF direction of each mode."""
    return [(variable(f"mode{k}"), variable(f"direction{k}")) for k in range(count)]
