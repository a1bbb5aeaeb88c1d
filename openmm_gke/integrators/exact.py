"""GHMC whose steps mean what LangevinMiddleIntegrator's do."""

from functools import cached_property

import openmm
from openmm import unit

from .._arguments import Amount, integer
from ..forces.groups import GroupsArgument, checked_groups, corrections_among
from ..jumps import Jumps
from ..kinetic import KineticEnergy
from ..programs import variables as var
from ..programs.exact_step import ExactStepWriter
from ..programs.metropolis import MetropolisTest
from ..programs.outline import exact_outline
from ..programs.plan import SelfTuningPlan
from .base import KineticIntegrator
from .driving.driver import run_steps
from .driving.exact_driver import advance, undo_rewrite
from .link.description import Description
from .watching.exact_watch import ExactWatch

_NO_CEILING = 1e30  # ps


class ExactLangevinIntegrator(KineticIntegrator):
    """A replacement for `LangevinMiddleIntegrator` that has no bias, and chooses its own inner step.

    One step advances the clock by `stepSize`. The steps up to the end of a call or to the next report run as one
    proposal under one Metropolis test, or as several if they outlast the interval (0.5 ps by default) or
    1/friction. So whatever a script changes acts from the next step on.

    The first 27 intervals or so are a warm-up, which draws new velocities and should be discarded like any
    equilibration. If the System later changes so that the inner step fails, the integrator retunes itself and says
    so.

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
        Multiple time steps: pairs of a force group and its evaluations in one inner step. A group with a count of 0
        enters the test only, apart from a few short proposals that end stalls. The default, "auto", is what
        `prepare_system` and `add_guide` have set up, if anything. An empty list switches them off.
    jumps
        `Jumps` that turn bonds over their barriers, between proposals. The warm-up ends by learning which pay. If
        many do, proposals are shorter than the interval, unless `setInterval` has set it.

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

    _PLAN, _TEST, _WRITER = SelfTuningPlan, MetropolisTest, ExactStepWriter

    def __init__(
        self,
        temperature: Amount,
        frictionCoeff: Amount,
        stepSize: Amount,
        system: openmm.System,
        kineticEnergy: KineticEnergy | None = None,
        groups: GroupsArgument = "auto",
        jumps: Jumps | None = None,
    ) -> None:
        groups = checked_groups(groups, system, default="auto")
        plan = SelfTuningPlan(groups=groups, corrections=corrections_among(groups, system))
        description = Description(plan, self._energy_or_default(kineticEnergy), "auto", jumps=jumps)
        self._build(description, system, temperature, frictionCoeff, stepSize)

    @cached_property
    def _watch(self) -> ExactWatch:
        return ExactWatch()

    def step(self, steps: int) -> None:
        """Advance the simulation.

        Parameters
        ----------
        steps
            The number of steps, each of `stepSize`. After the first warm-up, no proposal outlasts them.
        """
        steps, binding, watch = integer("steps", steps, minimum=0), self._required_binding(), self._watch
        undo_rewrite(binding)
        watch.note_call(binding, steps)
        run_steps(binding, steps, lambda left: advance(binding, left, watch))
        watch.note_return(binding, steps)

    def isWarmedUp(self) -> bool:
        """Return whether the inner step is fixed, so that the run is exact. It is not in a warm-up or a retune."""
        return self._variables.is_warmed_up()

    def retune(self) -> None:
        """Choose the inner step and learn the jumps afresh. Unlike an automatic retune, this can lengthen that step."""
        variables = self._variables
        variables.restart_warm_up(ceiling=0 if variables.is_in_first_warm_up() else _NO_CEILING)
        variables.forget_calibration()
        if memory := self._jump_memory():
            memory.keep(None)
        self._watch.forget_warnings()
        if binding := self._bound():
            binding.tuning = None

    def getInterval(self) -> int:
        """Return the most steps that one proposal covers."""
        return self._variables.interval(self._step_size)

    def setInterval(self, steps: int | None) -> None:
        """Set the most steps that one proposal covers.

        Parameters
        ----------
        steps
            Their number. None gives the default: 0.5 ps, and 25 to 500 steps. A proposal then ends after 1/friction
            too, if that is sooner. With a guide, or a count of 0 in `groups`, the warm-up chooses the default.
        """
        self._variables[var.interval] = 0 if steps is None else integer("steps", steps)
        self._variables[var.steps_to_wait] = min(self._variables[var.steps_to_wait], self.getInterval() - 1)

    def getInnerStepSize(self) -> unit.Quantity:
        """Return the longest inner step that the warm-up has chosen so far, in ps."""
        return (self._variables.chosen_step() or self._step_size) * unit.picosecond

    def getSubsteps(self) -> int:
        """Return the number of inner steps in the latest proposal."""
        return round(self._variables[var.n_drifts]) // self._description.plan.drifts_per_substep

    def _outline(self) -> list[str]:
        inner_step = self._variables[var.inner_step] if self.isWarmedUp() else None
        plan, shapes = self._description.plan, self._description.shapes
        return exact_outline(plan, self._TEST, self._step_size, self.getInterval(), inner_step, shapes)
