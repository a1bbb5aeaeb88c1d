"""Python's step(): it runs the program as the plan says, and leaves a tested state whatever interrupts it."""

from collections.abc import Callable

import openmm

from .._arguments import BOLTZMANN
from .._warnings import warn
from ..programs import variables as var
from ..programs.plan import BETWEEN_CALLS
from ..programs.refusals import BLOW_UP
from .binding import Binding
from .snapshot import Clock, Snapshot
from .watch import AcceptanceWatch


def run_steps(binding: Binding, steps: int, advance: Callable[[int], int]) -> None:
    """Run `steps` steps. `advance` is given the number that is left, runs some, and returns how many."""
    _begin(binding)
    variables, resting = binding.variables, BETWEEN_CALLS | {var.owner: binding.description.owner}
    # Here and below a `finally` block would not do, since Ctrl-C can arrive inside it.
    try:
        variables.update({var.on_host: binding.on_host, var.driver: int(binding.simulated.forces.trust)})
        while steps:
            steps -= advance(steps)
        variables.update(resting)
    except BaseException:
        variables.update(resting)
        raise


def advance(binding: Binding, steps: int, watch: AcceptanceWatch) -> int:
    """Run some of `steps` of an integrator that is set by hand, up to the watch's next look. Return how many."""
    allowed = watch.before_steps(binding)
    stretch = Stretch(binding, 1 if binding.simulated.forces.may_raise else min(steps, allowed))
    stretch.run()
    watch.after_steps(binding, stretch.steps)
    return stretch.steps


def _begin(binding: Binding) -> None:
    variables, simulated, description = binding.variables, binding.simulated, binding.description
    if not variables.are_own():  # loaded before this library was imported
        variables.check_format()
        if variables[var.version] != var.FORMAT_VERSION:
            raise ValueError("another integrator's checkpoint has overwritten this one; import openmm_gke first")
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
    if not description.tested:
        variables[var.blown_up] = 0
    if description.plan.virtual_sites:
        binding.context.computeVirtualSites()


class Stretch:
    """Steps that run with no look from Python in between, and where they started."""

    def __init__(self, binding: Binding, steps: int) -> None:
        self.steps = steps
        self._binding, self._counted, self._clock = binding, binding.variables[var.steps], Clock(binding)
        self._snapshot = Snapshot(binding) if self._may_stop_midway() else None

    def _may_stop_midway(self) -> bool:
        return self._binding.simulated.forces.may_interrupt

    def run(self) -> None:
        is_tested = self._binding.description.tested
        try:
            self._call_program()
            self._clock.set_to(self.steps)
        except BaseException as error:
            self._recover()
            if not is_tested and "Particle coordinate is NaN" in str(error):
                raise openmm.OpenMMException(BLOW_UP) from error
            raise
        if not is_tested and self._binding.variables[var.blown_up]:
            raise openmm.OpenMMException(BLOW_UP)

    def _call_program(self) -> None:
        self._call(self.steps * self._binding.description.plan.calls_per_step(self._binding.on_host))

    def _call(self, calls: int) -> None:
        binding = self._binding
        if not binding.simulated.forces.may_raise:
            openmm.CustomIntegrator.step(binding.integrator, calls)
            return
        for _ in range(calls):
            self._clock.set_to(0)  # a Force may read it, and must not see it move within a step
            openmm.CustomIntegrator.step(binding.integrator, 1)

    def _recover(self) -> None:
        self._binding.integrator.setStepSize(self._clock.step_size)
        if self._snapshot:
            self._snapshot.restore()
        self._clock.set_to(round(self._binding.variables[var.steps] - self._counted))
