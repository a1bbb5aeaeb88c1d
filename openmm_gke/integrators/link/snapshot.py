"""Returning a Context to an earlier moment."""

import openmm
from openmm import unit

from ...programs import variables as var
from .binding import Binding


class Clock:
    """Remembers the time and the step count of one moment. OpenMM's own count calls, and not our steps."""

    def __init__(self, binding: Binding) -> None:
        self._context = context = binding.context
        self.step_size = binding.step_size
        self._time, self._count = context.getTime().value_in_unit(unit.picosecond), context.getStepCount()

    def set_to(self, steps_later: int) -> None:
        """Show that moment plus so many steps."""
        self._context.setStepCount(self._count + steps_later)
        self._context.setTime(self._time + steps_later * self.step_size)


class Snapshot:
    """The positions, velocities, box, clock and global variables of one moment. Taking it is a download."""

    def __init__(self, binding: Binding) -> None:
        self._binding = binding
        self._state: openmm.State = binding.context.getState(positions=True, velocities=True)
        self._variables = binding.variables.read_all()

    def has_another_box(self) -> bool:
        """Return whether the Context's box has changed since."""
        return bool(self._binding.context.getState().getPeriodicBoxVectors() != self._state.getPeriodicBoxVectors())

    def restore(self) -> None:
        """Return to that moment. The random numbers go on, so the same steps do not follow again."""
        binding, kT = self._binding, self._variables[var.kT]
        binding.context.setState(self._state)
        # The saved energy goes with per-DOF variables, which are not brought back.
        binding.variables.update(self._variables | {var.is_stale: 1})
        binding.velocities.note_drawn()
        binding.momenta.report_kinetic_energy(binding.momenta.read(kT), kT)
