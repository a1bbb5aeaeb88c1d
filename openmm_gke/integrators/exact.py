"""GHMC whose steps mean what LangevinMiddleIntegrator's do."""

from functools import cached_property

import openmm
from openmm import unit

from .._arguments import BOLTZMANN, Amount, integer
from ..kinetic import KineticEnergy
from ..programs import exact_variables as own
from ..programs import variables as var
from ..programs.levels import Groups
from ..programs.outline import exact_outline
from ..programs.plan import SELF_TUNED
from ..programs.warm_up import TUNED, default_interval
from .base import KineticIntegrator
from .exact_watch import ExactWatch
from .groups import prepared_groups


class ExactLangevinIntegrator(KineticIntegrator):
    """A replacement for `LangevinMiddleIntegrator` that has no bias, and chooses its own inner step.

    One step advances the clock by `stepSize`. The first step of each interval (0.5 ps by default) runs
    one trajectory over the whole interval under one Metropolis test. The others are nearly free and show
    the same state, so frames that are closer than the interval repeat.

    The first 28 intervals or so are a warm-up, which should be discarded like any equilibration.

    Parameters
    ----------
    temperature
        Of the heat bath, in kelvin.
    frictionCoeff
        In 1/ps.
    stepSize
        The time that one step advances, in ps.
    system
        The System that will be simulated. It is read and never changed.
    kineticEnergy
        One of `openmm_gke.kinetic`. The default is `Quadratic()`. Constrained atoms stay quadratic.
    groups
        Multiple time steps: pairs of a force group and its evaluations in one inner step. The default is what
        `prepare_system` has set up, and otherwise none.

    Examples
    --------
    >>> from openmm_gke import systems
    >>> well = systems.double_well_1d()
    >>> integrator = ExactLangevinIntegrator(120, 1, 0.01, system=well.system)
    >>> context = openmm.Context(well.system, integrator, openmm.Platform.getPlatform("Reference"))
    >>> context.setPositions(well.positions)
    >>> integrator.step(1500)
    >>> integrator.isWarmedUp(), integrator.getInterval()
    (True, 50)
    """

    _TESTED = True

    def __init__(
        self,
        temperature: Amount,
        frictionCoeff: Amount,
        stepSize: Amount,
        system: openmm.System,
        kineticEnergy: KineticEnergy | None = None,
        groups: Groups | None = None,
    ) -> None:
        if groups is None and isinstance(system, openmm.System):
            groups = prepared_groups(system)
        self._build(temperature, frictionCoeff, stepSize, system, kineticEnergy, "FH", "auto", SELF_TUNED, groups)

    @cached_property
    def _watch(self) -> ExactWatch:
        return ExactWatch(self._description)

    def isWarmedUp(self) -> bool:
        """Get whether the warm-up is over, so that the inner step is fixed."""
        return self._variables[own.trials] >= TUNED

    def retune(self) -> None:
        """Start the warm-up again at the next step, as after a change to the System or to a raw structure."""
        self._variables.restart_warm_up()
        self._watch = ExactWatch(self._description)
        if binding := self._bound():
            binding.tuning = None

    def getInterval(self) -> int:
        """Get the number of steps that one trajectory covers."""
        return round(self._variables[own.interval]) or default_interval(self._step_size)

    def setInterval(self, steps: int | None) -> None:
        """Set the number of steps that one trajectory covers. None gives the default: 0.5 ps, and 25 to 500 steps."""
        self._variables[own.interval] = 0 if steps is None else integer("steps", steps)
        self._variables[own.wait] = min(self._variables[own.wait], self.getInterval() - 1)

    def getInnerStepSize(self) -> unit.Quantity:
        """Get the longest inner step that the warm-up has chosen so far."""
        return (self._variables[own.inner_step] or self._step_size) * unit.picosecond

    def getSubsteps(self) -> int:
        """Get the number of inner steps in the latest trajectory."""
        return round(self._variables[own.count]) // self._description.plan.drifts_per_substep

    def _outline(self) -> list[str]:
        inner_step = self._variables[own.inner_step] if self.isWarmedUp() else None
        return exact_outline(
            self._description.plan, self._step_size, self.getInterval(), inner_step, self._description.shapes
        )

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}({self._variables[var.kT] / BOLTZMANN:g}, {self._variables[var.friction]:g}, "
            f"{self._step_size:g}, system=..., "
            f"kineticEnergy={self.getKineticEnergy()!r}{self._groups_argument()})"
        )
