"""What a script loses when it stops ExactLangevinIntegrator every few steps."""

import re

import openmm

from ...programs import variables as var
from ...programs.stages import default_interval
from ...programs.trajectory import substeps_for
from ...programs.verdicts import relative_diffusion
from ..link.binding import Binding
from ..statistics import Statistics

HANDED_IN = (
    "If the script computes forces from the positions and hands them in before every step, the Metropolis test "
    "cannot see their energy and the result is not exact: compute the energy and the forces in an openmm.PythonForce."
)

_LARGE = 200  # particles. A smaller System spends its time in Python, whatever the integrator
_WORTH_A_WARNING = 0.5  # of the speed
_KEPT_OF_FLOOR = 0.8  # the acceptance of a long trajectory at the tuned step
_FIRST_LOOK, _LOOK_PERIOD = 5, 100  # calls in a row of one step each
_NOT_LINEAR = re.compile(r"\^|\w\s*\(")  # a power or a function


def short_call_complaint(window: Statistics, binding: Binding) -> str | None:
    """Return a warning if the trajectories in `window` were so short that most of the speed was lost."""
    variables, step_size = binding.variables, binding.step_size
    steps, interval = window.steps / window.hamiltonian_attempts, default_interval(step_size)
    if binding.description.plan.groups_without_force:
        return _lost_gain(steps, variables.interval(step_size))
    interval = min(interval, binding.longest_trajectory)
    if binding.description.n_particles < _LARGE:
        return None

    def speed(length: float, acceptance: float) -> float:
        time, inner_step = length * step_size, variables[var.inner_step]
        kept = relative_diffusion(acceptance, variables[var.friction] * time, time / inner_step)
        return kept * time / (substeps_for(time, inner_step) + 1)

    now = window.hamiltonian_acceptance
    share = speed(steps, now) / speed(interval, min(now, _KEPT_OF_FLOOR * variables[var.floor_acceptance] or now))
    if share >= _WORTH_A_WARNING:
        return None
    period = "step" if steps == 1 else f"{steps:.3g} steps"
    return (
        f"The script stops the integrator after every {period}, at the end of a call or at a report, and each stop "
        f"ends a proposal. That is exact, but the atoms mix at only about {100 * share:.2g}% of the speed that they "
        f"could. Step and report in stretches of {interval} steps or more. {HANDED_IN}"
    )


def _lost_gain(steps: float, interval: int) -> str | None:
    """Return the warning for a run whose cost is the energy that only enters the test."""
    if steps >= _WORTH_A_WARNING * interval:
        return None
    return (
        f"The script stops the integrator about every {steps:.3g} steps, at the end of a call or at a report. Each "
        "stop costs two evaluations of the energy that only enters the test, where one would do for up to "
        f"{interval} steps. That is exact, but slower than it could be. Step and report in stretches of "
        f"{5 * interval} steps or more."
    )


class HandedInForces:
    """Notices a linear CustomExternalForce whose parameters change from one single step to the next."""

    def __init__(self) -> None:
        self._calls = 0
        self._parameters: list[tuple[float, ...]] = []

    def are_seen(self, context: openmm.Context, steps: int) -> bool:
        """Take note of a call for `steps` steps. Reading is slow, so only a few calls are compared."""
        self._calls = self._calls + 1 if steps == 1 else 0
        position = self._calls % _LOOK_PERIOD - _FIRST_LOOK
        if position not in (0, 1):
            return False
        before, self._parameters = self._parameters, _parameters_of_linear_forces(context.getSystem())
        return position == 1 and before != self._parameters


def _parameters_of_linear_forces(system: openmm.System) -> list[tuple[float, ...]]:
    return [
        force.getParticleParameters(index)[1]
        for force in system.getForces()
        if isinstance(force, openmm.CustomExternalForce) and not _NOT_LINEAR.search(force.getEnergyFunction())
        for index in range(force.getNumParticles())
    ]
