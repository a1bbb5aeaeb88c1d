"""Warns when a chain hardly moves, or when its constraint solver fails."""

import math

import numpy as np

from ..._warnings import Warned
from ...programs import variables as var
from ...programs.verdicts import is_frozen, relative_diffusion
from ..gradients import gradient_complaint
from ..link.binding import Binding
from ..link.description import Description
from ..statistics import LowAcceptanceWarning, Statistics, read_counters, statistics_of
from .lost_settings import friction_complaint

_FIRST_WINDOW, _LATER_WINDOW = 25, 200  # steps. A frozen start is told at once, and later chance draws no warning


class AcceptanceWatch:
    """Looks at a short first window of steps, then at longer ones, and gives each kind of warning once."""

    def __init__(self, substeps: int, checks_gradients: bool) -> None:
        self._substeps, self._checks_gradients = substeps, checks_gradients
        self._warned = Warned()
        self.forget()

    def forget(self) -> None:
        """Start a new window, since the statistics were reset."""
        self._steps_left = _FIRST_WINDOW
        self._latest = [0.0] * len(var.COUNTERS)
        self._origin = np.zeros(len(var.COUNTERS))  # the counters at the start of the window

    def before_steps(self, binding: Binding) -> int:
        """Return how many steps may run before the next look."""
        # A loaded state, or a library that rewrites the variables, moves the counters between calls.
        if (counters := read_counters(binding.integrator)) != self._latest:
            self._origin = self._origin + np.subtract(counters, self._latest)
        return self._steps_left

    def after_steps(self, binding: Binding, steps: int) -> None:
        """Count `steps` steps, and judge the window if they complete it."""
        self._latest = read_counters(binding.integrator)
        self._steps_left -= steps
        if self._steps_left > 0:
            return
        if self._checks_gradients:
            self._checks_gradients = False
            self._warned.once("gradient", gradient_complaint(binding.context))
        window = statistics_of((self._latest - self._origin).tolist())
        self._origin, self._steps_left = np.array(self._latest), _LATER_WINDOW
        self._warned.once("motion", self._motion_complaint(window, binding), LowAcceptanceWarning)
        self._warned.once("solver", solver_complaint(window, binding.description))
        if self._substeps > 1:  # or else the friction acts as often as that of any integrator
            friction, cure = binding.variables[var.friction], "lower substeps and stepSize together"
            self._warned.once("friction", friction_complaint(friction, binding.step_size, cure))

    def _motion_complaint(self, window: Statistics, binding: Binding) -> str | None:
        """Return a warning if rejections have cost nearly all motion in `window`."""
        accepted = f"GHMC accepted {window.hamiltonian_accepted} of its last {window.hamiltonian_attempts} proposals"
        rate, tests = window.hamiltonian_acceptance, window.hamiltonian_attempts
        if is_frozen(rate):
            return (
                f"{accepted}, so the run is nearly frozen. If atoms overlap, minimize the energy first. "
                "If the structure is freshly minimized, warm it up with GeneralizedLangevinIntegrator. "
                "Otherwise reduce the step size: openmm_gke.tune() or `openmm-gke tune` finds a good one."
            )
        damping = binding.variables[var.friction] * binding.step_size * window.steps / tests
        at_best = min(1, rate + 2 * math.sqrt(abs(rate * (1 - rate)) / tests))
        if is_frozen(relative_diffusion(at_best, damping, self._substeps)):
            return (
                f"{accepted}. Each rejection reverses the momenta, so the atoms retrace their paths and move tens of "
                "times less than with no test, or worse. Test once in a long proposal: ExactLangevinIntegrator does "
                "that by itself, and openmm_gke.tune() or `openmm-gke tune` finds settings for substeps=."
            )
        if is_frozen(window.momentum_acceptance):
            return (
                f"The acceptance of momentum updates is {window.momentum_acceptance:.1%}, so the thermostat "
                "hardly acts. Reduce the friction or the step size, or choose a smoother kinetic energy."
            )
        return None


def solver_complaint(window: Statistics, description: Description) -> str | None:
    """Return a warning if the solver of strongly coupled constraints may have failed in `window`."""
    if not (description.verifies_constraints and window.nonfinite_proposals):
        return None
    return (
        f"{window.nonfinite_proposals} of the last {window.hamiltonian_attempts} proposals blew up or defeated the "
        "constraint solver, and were rejected. These constraints are strongly coupled, so the solver can fail on "
        "valid shapes, which then go unsampled. If it goes on after equilibration, reduce the step size or "
        "constrain only the bonds to light hydrogens."
    )
