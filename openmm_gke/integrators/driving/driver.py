"""Python's step(): it runs the program as the plan says, and leaves a tested state whatever interrupts it."""

from collections.abc import Callable
from typing import cast

import openmm

from ..._arguments import BOLTZMANN
from ..._warnings import warn
from ...programs import variables as var
from ...programs.plan import BETWEEN_CALLS, GHMCPlan
from ...programs.stored_layout import FORMAT_VERSION
from ..link.binding import Binding
from ..link.snapshot import Clock, Snapshot


def run_steps(binding: Binding, steps: int, advance: Callable[[int], int]) -> None:
    """Run `steps` steps. `advance` is given the number that is left, runs some, and returns how many."""
    _begin(binding)
    variables, resting = binding.variables, BETWEEN_CALLS | {var.scheme_id: binding.description.scheme_id}
    # Here and below a `finally` block would not do, since Ctrl-C can arrive inside it.
    try:
        variables.update({var.on_cpu: binding.on_cpu, var.trust: int(binding.simulated.forces.trust)})
        while steps:
            steps -= advance(steps)
        variables.update(resting)
    except BaseException:
        variables.update(resting)
        raise


def _begin(binding: Binding) -> None:
    """Catch up with what the script has done since the last call: a load, new velocities, new force groups."""
    variables, simulated = binding.variables, binding.simulated
    if not variables.are_from_this_integrator():  # loaded before the Context was bound
        variables.check_format()
        if variables[var.format_version] != FORMAT_VERSION:
            raise ValueError(
                "another integrator's checkpoint has overwritten this one; import openmm_gke before making the Context"
            )
        variables.start({name: variables[name] for name in var.SETTINGS}, simulated.particles, simulated.layout)
    variables.copy_integration_groups()
    if binding.has_loaded_settings:
        binding.has_loaded_settings = False
        warn(
            f"The loaded state has set the integrator to its own {variables[var.kT] / BOLTZMANN:g} K and "
            f"{variables[var.friction]:g} /ps. To use other values, call setTemperature() and setFriction() "
            "after loading."
        )
    if binding.velocities.needs_look:
        binding.velocities.look(binding.momenta, variables[var.kT], has_friction=variables[var.friction] > 0)
    if binding.description.plan.virtual_sites:
        binding.context.computeVirtualSites()


class Segment:
    """Consecutive steps that run with no look from Python in between. It remembers where they started."""

    def __init__(self, binding: Binding, steps: int) -> None:
        self.steps = steps
        self._binding, self._counted, self._clock = binding, binding.variables[var.steps], Clock(binding)
        self._snapshot = Snapshot(binding) if self._may_stop_midway() else None

    def _may_stop_midway(self) -> bool:
        """Return whether an exception could leave an untested proposal in the Context."""
        return self._binding.simulated.forces.may_interrupt

    def run(self) -> None:
        """Run the steps and set the clock. After an exception, return to the last whole step."""
        try:
            self._call_program()
            self._clock.set_to(self.steps)
        except BaseException:
            self._recover()
            raise

    def _call_program(self) -> None:
        self._call(self.steps * cast(GHMCPlan, self._binding.description.plan).calls_per_step(self._binding.on_cpu))

    def _call(self, calls: int) -> None:
        """Call the program so many times."""
        binding = self._binding
        if not binding.simulated.forces.may_raise:
            openmm.CustomIntegrator.step(binding.integrator, calls)
            return
        for _ in range(calls):
            self._clock.set_to(0)  # a Force may read it, and must not see it move within a step
            openmm.CustomIntegrator.step(binding.integrator, 1)

    def _recover(self) -> None:
        """Make the state and the clock those of the last whole step."""
        self._binding.integrator.setStepSize(self._clock.step_size)
        if self._snapshot:
            self._snapshot.restore()
        self._clock.set_to(round(self._binding.variables[var.steps] - self._counted))
