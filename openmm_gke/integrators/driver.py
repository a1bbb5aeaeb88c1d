"""Python's step(): it runs the program as the plan says, and leaves a tested state whatever interrupts it."""

import openmm
from openmm import unit

from .._arguments import BOLTZMANN
from .._warnings import warn
from ..programs import exact_variables as own
from ..programs import variables as var
from ..programs.plan import BETWEEN_CALLS
from ..programs.refusals import BLOW_UP
from .binding import Binding
from .watch import Watch


def run_steps(binding: Binding, steps: int, watch: Watch) -> None:
    _begin(binding)
    variables, forces = binding.variables, binding.simulated.forces
    resting = BETWEEN_CALLS | {var.owner: binding.description.owner}
    kind = _ExactStretch if binding.description.plan.tunes_itself else _Stretch
    # Here and below a `finally` block would not do, since Ctrl-C can arrive inside it.
    try:
        variables.update({var.on_host: binding.on_host, var.driver: int(forces.trust)})
        while steps:
            allowed = watch.before_steps(binding)
            stretch = kind(binding, 1 if forces.may_raise else min(steps, allowed))
            stretch.run()
            watch.after_steps(binding, stretch.steps)
            steps -= stretch.steps
        variables.update(resting)
    except BaseException:
        variables.update(resting)
        raise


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


class _Stretch:
    """Steps that run with no look from Python in between, and where they started."""

    def __init__(self, binding: Binding, steps: int) -> None:
        self.steps = steps
        self._counted = binding.variables[var.steps]
        self._binding = binding
        self._context = context = binding.context
        self._step_size = binding.integrator.getStepSize().value_in_unit(unit.picosecond)
        self._time, self._count = context.getTime().value_in_unit(unit.picosecond), context.getStepCount()
        self._snapshot = None
        if self._may_stop_midway():
            self._snapshot = context.getState(positions=True, velocities=True), binding.variables.read_all()

    def _may_stop_midway(self) -> bool:
        return self._binding.simulated.forces.may_interrupt

    def run(self) -> None:
        is_tested = self._binding.description.tested
        try:
            self._call_program()
            self._set_clock(self.steps)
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
            self._set_clock(0)  # a Force may read it, and must not see it move within a step
            openmm.CustomIntegrator.step(binding.integrator, 1)

    def _set_clock(self, steps_taken: int) -> None:
        # OpenMM's clock counts calls, and on CPU it also ignores a change of the step size.
        self._context.setStepCount(self._count + steps_taken)
        self._context.setTime(self._time + steps_taken * self._step_size)

    def _recover(self) -> None:
        binding, variables = self._binding, self._binding.variables
        binding.integrator.setStepSize(self._step_size)
        if self._snapshot:
            self._context.setState(self._snapshot[0])
            variables.update(self._snapshot[1])
            binding.velocities.note_drawn()
            binding.momenta.report_kinetic_energy(binding.momenta.read(variables[var.kT]), variables[var.kT])
        self._set_clock(round(variables[var.steps] - self._counted))


class _ExactStretch(_Stretch):
    """One step with a trajectory, or several with none."""

    def __init__(self, binding: Binding, steps: int) -> None:
        self._pauses = binding.description.plan.pauses(binding.on_host) and binding.variables[own.wait] <= 0
        super().__init__(binding, steps)

    def _may_stop_midway(self) -> bool:
        return self._pauses or super()._may_stop_midway()

    def _call_program(self) -> None:
        variables = self._binding.variables
        variables.update({own.to_come: self.steps - 1, own.is_held: 0})
        self._call(self.steps)
        if self._pauses:
            self._call(round(variables[own.count]))
