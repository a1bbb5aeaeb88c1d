"""Reading and writing an integrator's variables, and telling whose they are after a load."""

import math

import numpy as np
import openmm
from sympy import Symbol

from ..._arguments import Array
from ...forces.groups import excluded_bits
from ...kinetic.layout import Layout
from ...programs import variables as var
from ...programs.geometry import REJECTIONS_BEFORE_REPAIR
from ...programs.particles import Particles
from ...programs.stages import TUNED, damped_interval, default_interval
from ...programs.stored_layout import FORMAT_VERSION
from .description import SMALLEST_SCHEME_ID, Description, check_format

_LARGEST_FORMAT, _SMALLEST_FINGERPRINT = 1000, 1e6  # a real state is within these, and arbitrary numbers hardly ever


class StoredVariables:
    """An integrator's global variables as a mapping from their symbols, and the rules for writing the others."""

    def __init__(self, integrator: openmm.CustomIntegrator, description: Description) -> None:
        self._integrator, self._description = integrator, description
        self._index = description.plan.index_of_global

    def __getitem__(self, variable: Symbol) -> float:
        return float(self._integrator.getGlobalVariable(self._index[variable]))

    def __setitem__(self, variable: Symbol, value: float) -> None:
        self._integrator.setGlobalVariable(self._index[variable], value)

    def read_all(self) -> dict[Symbol, float]:
        """Return every global variable."""
        return {variable: self[variable] for variable in self._index}

    def update(self, values: dict[Symbol, float] | dict[Symbol, int]) -> None:
        """Set several global variables."""
        for variable, value in values.items():
            self[variable] = value

    def fill(self, variable: Symbol, values: Array | float) -> None:
        """Set a per-DOF variable to `values`, which broadcast to (particles, 3)."""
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
        identity = {var.format_version: FORMAT_VERSION, var.fingerprint: self._description.fingerprint}
        identity[var.scheme_id] = self._description.scheme_id
        chain = {var.is_stale: 1, var.rejections_in_a_row: REJECTIONS_BEFORE_REPAIR}
        self.update(dict.fromkeys(self._index, 0.0) | kept | identity | chain)
        self.fill_constants(particles, layout)

    def fill_constants(self, particles: Particles, layout: Layout) -> None:
        """Write the variables for each particle that the program reads and never computes."""
        self.fill(var.kT_per_dof, self[var.kT])
        is_constrained, reach = particles.constrained[:, None], particles.reach()[:, None]
        self.fill(var.shape_index, np.where(is_constrained, -reach, layout.shape_indices))
        directions = layout.modes.directions if layout.modes else ()
        for (_, variable), direction in zip(var.mode_variables(layout.n_modes), directions, strict=True):
            self.fill(variable, direction)

    def forget_constants(self) -> None:
        """Make an integrator with no Context quick to copy. `fill_constants` must follow before it steps."""
        for index in range(self._integrator.getNumPerDofVariables()):
            self._integrator.setPerDofVariable(index, np.zeros((1, 3)))

    def copy_integration_groups(self) -> None:
        """Tell the program which force groups are integrated. It cannot ask, and a load brings another's."""
        if groups := self._description.plan.groups:
            self[var.excluded_groups] = excluded_bits(groups, self._integrator.getIntegrationForceGroups())

    def read_tuning(self) -> dict[Symbol, float]:
        """Return the state of the warm-up."""
        return {variable: self[variable] for variable in (*var.TUNING, var.tuned_time) if variable in self._index}

    def restart_warm_up(self, ceiling: float) -> None:
        """Begin a warm-up that may choose a step up to `ceiling` (ps). With 0 it counts as the first."""
        self.update(dict.fromkeys([*var.TUNING, var.steps_to_wait], 0.0) | {var.step_ceiling: ceiling})

    def forget_calibration(self) -> None:
        """Have the trajectories fitted to the corrections again, after the next warm-up."""
        if self._description.plan.corrections:
            self[var.tuned_time] = 0

    def interval(self, step_size: float) -> int:
        """Return the interval in steps of `step_size` ps: the user's choice, or else the integrator's."""
        return self._chosen_interval(step_size) or default_interval(step_size)

    def longest_trajectory(self, step_size: float, inner_steps: float | None) -> int:
        """Return the most steps in a trajectory.

        A high friction shortens the default interval, and so does a wish for so many `inner_steps`. A chosen one stays.
        """
        default = damped_interval(step_size, self[var.friction])
        if inner_steps:
            default = min(default, max(1, round(inner_steps * self.chosen_step() / step_size)))
        return self._chosen_interval(step_size) or default

    def _chosen_interval(self, step_size: float) -> int:
        tuned_time = self[var.tuned_time] if self._description.plan.corrections else 0
        return round(self[var.interval]) or math.ceil(tuned_time / step_size)

    def is_warmed_up(self) -> bool:
        """Return whether the run is in production."""
        return self[var.warm_up_counter] >= TUNED

    def chosen_step(self) -> float:
        """Return the inner step in ps, or 0 before any trial. While relaxing, `inner_step` holds a trial value."""
        return self[var.step_ceiling if self[var.warm_up_counter] < 0 else var.inner_step]

    def is_in_first_warm_up(self) -> bool:
        """Return whether trials run in simulated time. Under an earlier release's program, all warm-ups do."""
        return not (self.is_warmed_up() or (self[var.step_ceiling] and self._description.can_retune))

    def awaits_retune(self) -> bool:
        """Return whether a later warm-up has been asked for, and not yet rehearsed."""
        return 0 <= self[var.warm_up_counter] < TUNED and not self.is_in_first_warm_up()

    def check_format(self) -> None:
        """Refuse a state from a later release. Another integrator's checkpoint leaves arbitrary numbers, which pass."""
        version, fingerprint = self[var.format_version], self[var.fingerprint]
        if version in range(_LARGEST_FORMAT) and fingerprint.is_integer() and fingerprint > _SMALLEST_FINGERPRINT:
            check_format(version, "state")

    def are_from_this_integrator(self) -> bool:
        """Return whether they come from one with the same System and arguments, apart from the three settings."""
        description = self._description
        if self[var.format_version] != FORMAT_VERSION or self[var.fingerprint] != description.fingerprint:
            return False
        if self[var.scheme_id] >= SMALLEST_SCHEME_ID:
            return self[var.scheme_id] == description.scheme_id
        shows_a_test = bool(self[var.accepted] or self[var.energy_error])
        return description.fits_first_release(self[var.n_components] > 0, shows_a_test)
