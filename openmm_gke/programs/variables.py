"""The variables of every GHMC and Langevin program.

OpenMM writes them to states and checkpoints, so their names and order are a stored format. All
programs declare the same ones, which lets a state from one load into another.
"""

from enum import IntEnum

import sympy

FORMAT_VERSION = 1

x, v, f, dt, m, energy, gaussian, uniform = sympy.symbols("x v f dt m energy gaussian uniform", real=True)

# A parameter of the Context if the System has an AndersenThermostat. Otherwise OpenMM reads it as 0.
andersen_temperature = sympy.Symbol("AndersenTemperature", real=True)

GLOBALS: list[sympy.Symbol] = []
PER_DOF: list[sympy.Symbol] = []


class Trust(IntEnum):
    """What Python's step() lets the program assume during one call."""

    UNDRIVEN = 0
    """Python's step() is bypassed, so anything may have happened since the last step."""
    DRIVEN = 1
    """A Force may change its energy or move atoms at any step."""
    FORCES_CONSTANT = 2
    """The energy is a fixed function, but a barostat may move atoms."""
    NOTHING_TO_UPDATE = 3


def variable(name: str) -> sympy.Symbol:
    # Globals share a namespace with the parameters of the user's Forces.
    return sympy.Symbol(f"gke_{name}", real=True)


def _declare(kind: list[sympy.Symbol], name: str) -> sympy.Symbol:
    kind.append(variable(name))
    return kind[-1]


version = _declare(GLOBALS, "format")
fingerprint = _declare(GLOBALS, "program")  # of the program that wrote `code` and the directions
kT = _declare(GLOBALS, "kT")
friction = _declare(GLOBALS, "friction")
SETTINGS = (kT, friction)

# What Python's step() tells the program. Without Python the program assumes the worst.
driver = _declare(GLOBALS, "driver")  # a Trust
on_host = _declare(GLOBALS, "on_host")  # 1 on the CPU and Reference platforms

# The state of the chain between steps.
stale = _declare(GLOBALS, "stale")  # 1 if `energy0` and `f0` may not belong to x
energy0 = _declare(GLOBALS, "energy0")
accepted = _declare(GLOBALS, "accepted")
failures = _declare(GLOBALS, "failures")  # rejections in a row
level = _declare(GLOBALS, "level")  # Neal's non-reversible uniform, in [-1, 1]
half = _declare(GLOBALS, "half")  # 1 between the two halves of an HFH step

# Statistics.
steps = _declare(GLOBALS, "steps")
h_tests = _declare(GLOBALS, "h_tests")
h_rejected = _declare(GLOBALS, "h_rejected")
h_rejection = _declare(GLOBALS, "h_rejection")  # sum of 1 - acceptance probability
h_nonfinite = _declare(GLOBALS, "h_nonfinite")
p_tests = _declare(GLOBALS, "p_tests")
p_rejected = _declare(GLOBALS, "p_rejected")
p_rejection = _declare(GLOBALS, "p_rejection")
observed = _declare(GLOBALS, "observed")
frozen = _declare(GLOBALS, "frozen")
COUNTERS = GLOBALS[GLOBALS.index(steps) :]

# Working values.
lanes = _declare(GLOBALS, "lanes")  # components with mass
tested = _declare(GLOBALS, "tested")  # tests in one momentum update
monitor = _declare(GLOBALS, "monitor")  # 1 while momentum statistics are due
error = _declare(GLOBALS, "error")  # energy error of the latest proposal, in kT
stage = _declare(GLOBALS, "stage")  # drifts so far in this trajectory
paused = _declare(GLOBALS, "paused")
span = _declare(GLOBALS, "span")  # the time of a trajectory, where dt does not give it
decay = _declare(GLOBALS, "decay")
spread = _declare(GLOBALS, "spread")
noise_step = _declare(GLOBALS, "noise_step")
SCRATCH_NUMBERS = [_declare(GLOBALS, name) for name in ("pieces", "total", "g0")]
owner = _declare(GLOBALS, "g1")  # identifies the integrator that the settings and statistics belong to

scale = _declare(PER_DOF, "scale")  # kT again, for expressions that must not read a global
code = _declare(PER_DOF, "code")  # the index of the shape, or minus the reach of a constrained atom
x0 = _declare(PER_DOF, "x0")  # the positions that a rejection returns to
SCRATCH_VECTORS = [_declare(PER_DOF, "v0")]
f0 = _declare(PER_DOF, "f0")  # the force at x0
SCRATCH_VECTORS += [_declare(PER_DOF, name) for name in ("w0", "w1", "w2")]
excess = variable("w1")  # between steps: the part of U that is no sum over components
blown_up = energy0  # the unadjusted integrator keeps no energy; it sets this to 1 when its momenta run away

UNDRIVEN = driver <= int(Trust.UNDRIVEN)
FORCES_MAY_CHANGE = driver < int(Trust.FORCES_CONSTANT)
FORCES_MAY_ACT = driver < int(Trust.NOTHING_TO_UPDATE)
ON_HOST, ON_DEVICE = on_host > 0, on_host <= 0
ACCEPTED, REJECTED = accepted > 0, accepted <= 0
STALE = stale > 0
MONITORED = monitor > 0


def mode_variables(count: int) -> list[tuple[sympy.Symbol, sympy.Symbol]]:
    """Return the global amplitude and the per-DOF direction of each mode. They follow all others."""
    return [(variable(f"mode{k}"), variable(f"direction{k}")) for k in range(count)]
