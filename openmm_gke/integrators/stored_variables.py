"""Reading and writing an integrator's variables, and telling whose they are after a load."""

import numpy as np
import openmm
from sympy import Symbol

from .._arguments import Array
from ..kinetic.layout import Layout
from ..programs import exact_variables as own
from ..programs import levels
from ..programs import variables as var
from ..programs.geometry import FAILURES_BEFORE_PROJECTION
from ..programs.particles import Particles
from ..programs.stages import TUNED
from .description import SMALLEST_OWNER, Description, check_format
from .groups import excluded_bits


class StoredVariables:
    def __init__(self, integrator: openmm.CustomIntegrator, description: Description) -> None:
        self._integrator, self._description = integrator, description
        self._index = description.plan.index_of_global

    def __getitem__(self, variable: Symbol) -> float:
        return float(self._integrator.getGlobalVariable(self._index[variable]))

    def __setitem__(self, variable: Symbol, value: float) -> None:
        self._integrator.setGlobalVariable(self._index[variable], value)

    def read_all(self) -> dict[Symbol, float]:
        return {variable: self[variable] for variable in self._description.plan.global_variables}

    def update(self, values: dict[Symbol, float] | dict[Symbol, int]) -> None:
        for variable, value in values.items():
            self[variable] = value

    def fill(self, variable: Symbol, values: Array | float) -> None:
        array = np.broadcast_to(np.asarray(values, dtype=float), (self._description.n_particles, 3))
        if (array == array[0]).all():
            try:  # before a Context exists, one row stands for any number of particles
                self._integrator.setPerDofVariableByName(variable.name, array[:1].copy())
                return
            except openmm.OpenMMException:
                pass
        self._integrator.setPerDofVariableByName(variable.name, array.copy())

    def start(self, kept: dict[Symbol, float], particles: Particles, layout: Layout) -> None:
        """Write every variable as for a new integrator, except for the settings and statistics in `kept`."""
        identity = {
            var.version: var.FORMAT_VERSION,
            var.fingerprint: self._description.fingerprint,
            var.owner: self._description.owner,
        }
        chain = {var.stale: 1, var.failures: FAILURES_BEFORE_PROJECTION}
        self.update(dict.fromkeys(self._description.plan.global_variables, 0.0) | kept | identity | chain)
        self.fill_constants(particles, layout)

    def fill_constants(self, particles: Particles, layout: Layout) -> None:
        """Write the variables for each particle that the program reads and never computes."""
        self.fill(var.scale, self[var.kT])
        self.fill(var.code, np.where(particles.constrained[:, None], -particles.reach()[:, None], layout.codes))
        if layout.modes:
            for (_, variable), direction in zip(
                var.mode_variables(layout.n_modes), layout.modes.directions, strict=True
            ):
                self.fill(variable, direction)

    def forget_constants(self) -> None:
        """Make an integrator with no Context quick to copy. `fill_constants` must follow before it steps."""
        for index in range(self._integrator.getNumPerDofVariables()):
            self._integrator.setPerDofVariable(index, np.zeros((1, 3)))

    def copy_integration_groups(self) -> None:
        """A program cannot ask for them, and a loaded state brings another integrator's."""
        if groups := self._description.groups:
            self[levels.excluded] = excluded_bits(groups, self._integrator.getIntegrationForceGroups())

    def read_tuning(self) -> dict[Symbol, float]:
        return {variable: self[variable] for variable in own.TUNING}

    def restart_warm_up(self, ceiling: float) -> None:
        """`ceiling` is the longest inner step that it may choose, or 0 if it counts as the first warm-up."""
        self.update(dict.fromkeys([*own.TUNING, own.wait], 0.0) | {own.ceiling: ceiling})

    def is_warmed_up(self) -> bool:
        return self[own.trials] >= TUNED

    def is_in_first_warm_up(self) -> bool:
        """A program from an earlier release runs every warm-up as the first."""
        return not (self.is_warmed_up() or (self[own.ceiling] and self._description.retunes_itself))

    def awaits_retune(self) -> bool:
        return 0 <= self[own.trials] < TUNED and not self.is_in_first_warm_up()

    def check_format(self) -> None:
        # Another integrator's checkpoint leaves arbitrary numbers here, which must not pass for a later format.
        if self[var.version] in range(1000) and self[var.fingerprint].is_integer() and self[var.fingerprint] > 1e6:
            check_format(self[var.version], "state")

    def are_own(self) -> bool:
        """Whether they come from an integrator with the same System and arguments, apart from the three settings."""
        description = self._description
        if self[var.version] != var.FORMAT_VERSION or self[var.fingerprint] != description.fingerprint:
            return False
        if self[var.owner] >= SMALLEST_OWNER or description.plan.tunes_itself or description.groups:
            return self[var.owner] == description.owner
        # The first release names no owner. There a test shows by what it leaves behind.
        has_stepped, was_tested = self[var.lanes] > 0, bool(self[var.accepted] or self[var.error])
        return not has_stepped or was_tested == description.tested
