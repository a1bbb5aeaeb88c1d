"""Python's step(): it runs the program as the plan says, and leaves a tested state whatever interrupts it."""

import warnings
from collections.abc import Callable

import openmm
from openmm import unit

from .._arguments import BOLTZMANN
from ..programs import variables as var
from ..programs.plan import BETWEEN_CALLS
from ..programs.refusals import BLOW_UP
from .binding import Binding
from .watch import AcceptanceWatch


def run_steps(binding: Binding, steps: int, watch: AcceptanceWatch) -> None:
    _begin(binding)
    variables, forces = binding.variables, binding.simulated.forces

    def run(left: int) -> None:
        variables.update({var.on_host: binding.on_host, var.stale: 1, var.driver: forces.trust})
        while left:
            chunk = 1 if forces.may_raise else min(left, watch.steps_left)
            watch.before_steps(binding.integrator)
            _advance(binding, chunk)
            watch.after_steps(binding.integrator, chunk)
            left -= chunk

    def rest() -> None:
        variables.update(BETWEEN_CALLS | {var.owner: binding.description.owner})

    _then(lambda: run(steps), rest, rest)


def _then(action: Callable[[], None], on_success: Callable[[], None], on_failure: Callable[[], None]) -> None:
    """A `finally` block would not do, since Ctrl-C can arrive inside it."""
    try:
        action()
        on_success()
    except BaseException:
        on_failure()
        raise


def _begin(binding: Binding) -> None:
    variables, simulated = binding.variables, binding.simulated
    if not variables.are_own():  # loaded before this library was imported
        variables.check_format()
        if variables[var.version] != var.FORMAT_VERSION:
            raise ValueError(
                "another integrator's checkpoint has overwritten this one; import openmm_gke before loading"
            )
        variables.start({name: variables[name] for name in var.SETTINGS}, simulated.particles, simulated.layout)
    kT, friction = variables[var.kT], variables[var.friction]
    if binding.has_loaded_settings:
        binding.has_loaded_settings = False
        warnings.warn(
            f"The loaded state has set the integrator to its own {kT / BOLTZMANN:g} K and {friction:g} /ps. "
            "To use other values, call setTemperature() and setFriction() after loading.",
            stacklevel=4,
        )
    binding.velocities.before_steps(binding.momenta, kT, has_friction=friction > 0)
    if not binding.description.tested:
        variables[var.blown_up] = 0
    if binding.description.plan.virtual_sites:
        binding.context.computeVirtualSites()


def _advance(binding: Binding, steps: int) -> None:
    context, integrator, variables = binding.context, binding.integrator, binding.variables
    forces, calls = binding.simulated.forces, binding.description.plan.calls_per_step(binding.on_host)
    step_size = integrator.getStepSize().value_in_unit(unit.picosecond)
    time, count, counted = (
        context.getTime().value_in_unit(unit.picosecond),
        context.getStepCount(),
        variables[var.steps],
    )
    is_at_risk = forces.may_raise or forces.trust < var.Trust.NOTHING_TO_UPDATE
    snapshot = (context.getState(positions=True, velocities=True), variables.read_all()) if is_at_risk else None

    def call_program() -> None:
        if not forces.may_raise:
            openmm.CustomIntegrator.step(integrator, steps * calls)
            return
        for _ in range(calls):  # a Force may read the clock, which must stand still during a trajectory
            context.setTime(time)
            context.setStepCount(count)
            openmm.CustomIntegrator.step(integrator, 1)

    def set_clock() -> None:
        # The clock counts calls, and on CPU it also ignores a change of the step size.
        taken = round(variables[var.steps] - counted)
        context.setStepCount(count + taken)
        context.setTime(time + taken * step_size)

    def recover() -> None:
        integrator.setStepSize(step_size)
        if snapshot:
            context.setState(snapshot[0])
            variables.update(snapshot[1])
            binding.velocities.note_drawn()
            binding.momenta.report_kinetic_energy(binding.momenta.read(variables[var.kT]), variables[var.kT])
        set_clock()

    try:
        _then(call_program, set_clock, recover)
    except openmm.OpenMMException as error:
        if not binding.description.tested and "coordinate is NaN" in str(error):
            raise openmm.OpenMMException(BLOW_UP) from error
        raise
    if not binding.description.tested and variables[var.blown_up]:
        raise openmm.OpenMMException(BLOW_UP)
