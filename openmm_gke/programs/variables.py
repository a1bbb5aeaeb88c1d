"""The variables of every integrator's program.

OpenMM writes them to states and checkpoints, so their names and order are a stored format. All
programs start with the same ones, which lets a state from one load into another.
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


def declare(kind: list[sympy.Symbol], name: str) -> sympy.Symbol:
    kind.append(variable(name))
    return kind[-1]


version = declare(GLOBALS, "format")
fingerprint = declare(GLOBALS, "program")  # of the program that wrote `code` and the directions
kT = declare(GLOBALS, "kT")
friction = declare(GLOBALS, "friction")
SETTINGS = (kT, friction)

# What Python's step() tells the program. Without Python the program assumes the worst.
driver = declare(GLOBALS, "driver")  # a Trust
on_host = declare(GLOBALS, "on_host")  # 1 on the CPU and Reference platforms

# The state of the chain between steps.
stale = declare(GLOBALS, "stale")  # 1 if `energy0` and `f0` may not belong to x
energy0 = declare(GLOBALS, "energy0")
accepted = declare(GLOBALS, "accepted")
failures = declare(GLOBALS, "failures")  # rejections in a row
level = declare(GLOBALS, "level")  # Neal's non-reversible uniform, in [-1, 1]
half = declare(GLOBALS, "half")  # 1 between the two halves of an HFH step

# Statistics.
steps = declare(GLOBALS, "steps")
h_tests = declare(GLOBALS, "h_tests")
h_rejected = declare(GLOBALS, "h_rejected")
h_rejection = declare(GLOBALS, "h_rejection")  # sum of 1 - acceptance probability
h_nonfinite = declare(GLOBALS, "h_nonfinite")
p_tests = declare(GLOBALS, "p_tests")
p_rejected = declare(GLOBALS, "p_rejected")
p_rejection = declare(GLOBALS, "p_rejection")
observed = declare(GLOBALS, "observed")
frozen = declare(GLOBALS, "frozen")
COUNTERS = GLOBALS[GLOBALS.index(steps) :]

# Working values.
lanes = declare(GLOBALS, "lanes")  # components with mass
tested = declare(GLOBALS, "tested")  # tests in one momentum update
monitor = declare(GLOBALS, "monitor")  # 1 while momentum statistics are due
error = declare(GLOBALS, "error")  # energy error of the latest proposal, in kT
stage = declare(GLOBALS, "stage")  # drifts so far in this trajectory
paused = declare(GLOBALS, "paused")
span = declare(GLOBALS, "span")  # the time of a trajectory, where dt does not give it
decay = declare(GLOBALS, "decay")
spread = declare(GLOBALS, "spread")
noise_step = declare(GLOBALS, "noise_step")
SCRATCH_NUMBERS = [declare(GLOBALS, name) for name in ("pieces", "total", "g0")]
owner = declare(GLOBALS, "g1")  # identifies the integrator that the settings and statistics belong to

scale = declare(PER_DOF, "scale")  # kT again, for expressions that must not read a global
code = declare(PER_DOF, "code")  # the index of the shape, or minus the reach of a constrained atom
x0 = declare(PER_DOF, "x0")  # the positions that a rejection returns to
SCRATCH_VECTORS = [declare(PER_DOF, "v0")]
f0 = declare(PER_DOF, "f0")  # the force at x0
SCRATCH_VECTORS += [declare(PER_DOF, name) for name in ("w0", "w1", "w2")]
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
