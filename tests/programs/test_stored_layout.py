"""The table of stored names and the variables' names in Python agree."""

from collections import defaultdict

import sympy

from openmm_gke.programs import variables
from openmm_gke.programs.plan import SelfTuningPlan

# The variables that serve several purposes, with the Python name of each. No two of them are in use at once.
# "w1" is also a scratch variable within a step.
ALIASES = {
    "energy0": ("start_energy", "has_blown_up"),
    "level": ("neal_uniform", "step_ceiling"),
    "half": ("in_second_half", "restarts"),
    "span": ("half_step_time", "nominal_dt", "mean_drift_time"),
    "unsettled": ("unsettled", "deficit"),
    "code": ("shape_index", "negative_reach"),
    "w1": ("collective_energy",),
}


def python_names():
    names = defaultdict(set)
    for name, value in vars(variables).items():
        if isinstance(value, sympy.Symbol) and value.name.startswith("gke_"):
            names[value].add(name)
    return names


def test_every_stored_variable_has_a_name_in_python_and_no_other_has():
    plan = SelfTuningPlan(groups=[(2, 0), (0, 1), (1, 2)], corrections=(2,), jump_variables=1)
    unnamed = {*variables.SCRATCH_GLOBALS, *variables.SCRATCH_PER_DOF, *(level.kick_time for level in plan.levels)}
    unnamed |= set(map(variables.variable, variables.jump_memory(1)))
    stored = [symbol for kind in plan.variables for symbol in kind]
    assert len(stored) == len(set(stored))
    assert set(stored) == python_names().keys() | unnamed


def test_every_variable_with_several_purposes_is_listed_as_an_alias():
    scratch = {*variables.SCRATCH_GLOBALS, *variables.SCRATCH_PER_DOF}
    shared = {symbol: names for symbol, names in python_names().items() if len(names) > 1 or symbol in scratch}
    assert shared == {variables.variable(name): set(names) for name, names in ALIASES.items()}
