"""The table of stored names and the variables' names in Python agree."""

from collections import defaultdict

import sympy

from openmm_gke.programs import stored_layout, variables
from openmm_gke.programs.plan import SelfTuningPlan


def python_names():
    names = defaultdict(set)
    for name, value in vars(variables).items():
        if isinstance(value, sympy.Symbol) and value.name.startswith("gke_"):
            names[value].add(name)
    return names


def test_every_stored_variable_has_a_name_in_python_and_no_other_has():
    plan = SelfTuningPlan(groups=[(2, 0), (0, 1), (1, 2)], corrections=(2,))
    unnamed = {*variables.SCRATCH_GLOBALS, *variables.SCRATCH_PER_DOF, *(level.kick_time for level in plan.levels)}
    stored = [symbol for kind in plan.variables for symbol in kind]
    assert len(stored) == len(set(stored))
    assert set(stored) == python_names().keys() | unnamed


def test_every_variable_with_several_purposes_is_listed_as_an_alias():
    scratch = {*variables.SCRATCH_GLOBALS, *variables.SCRATCH_PER_DOF}
    shared = {symbol: names for symbol, names in python_names().items() if len(names) > 1 or symbol in scratch}
    assert shared == {variables.variable(name): set(names) for name, names in stored_layout.ALIASES.items()}
