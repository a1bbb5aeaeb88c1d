"""Runs a round of jumps on a Context, and the trials from which they are learnt."""

import math
from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np
import openmm

from ..._arguments import Array
from ..._states import box_of, energy_of, positions_of, velocities_of
from ..._tables import some_of
from ..._warnings import warn
from ...forces.failures import result_or_failure
from ...jumps import learning
from ...jumps.proposal import Strategy
from ...jumps.rounds import Round, passes_correction, run_round
from ...programs import variables as var
from ...programs.corrections import SAME_PLACE
from ...programs.variables import Trust
from ..link.binding import Binding
from .rehearsal import rehearse

_NAMED_IN_A_MESSAGE = 6


def learnt_strategy(binding: Binding, move: Callable[[int], object]) -> Strategy:
    """Return it, after learning it in a rehearsal if need be. `move` runs dynamics for about so many inner steps."""
    memory = binding.jump_memory
    if memory.strategy is None:
        learn = partial(_learn, binding, move, memory.generator())
        memory.keep(strategy := rehearse(binding, learn, with_corrections=False))
        _tell_of_hopeless_bonds(binding, strategy)
    assert memory.strategy is not None
    return memory.strategy


def _learn(binding: Binding, move: Callable[[int], object], rng: np.random.Generator) -> Strategy:
    surface = _Surface(binding)
    relax = partial(surface.relaxed, move, rng)
    return learning.learn(surface.read(), surface.energy, relax, binding.jumping.pivots, rng)


def _tell_of_hopeless_bonds(binding: Binding, strategy: Strategy) -> None:
    labels = binding.jumping.pivots.labels
    if hopeless := [labels[bond] for bond in learning.bonds_without_darts(strategy, len(labels))]:
        warn(
            f"Jumps found no turn with a fair chance for {len(hopeless)} of their {len(labels)} bonds: "
            f"{some_of(hopeless, _NAMED_IN_A_MESSAGE)}. Those keep a few attempts, which cost little. If they have "
            "other wells, solvent or other atoms are in the way. Then use OpenMM's Metadynamics on such a torsion, or "
            "its ReplicaExchangeSampler."
        )


def jump(binding: Binding, attempts: int, rng: np.random.Generator) -> None:
    """Run one round. After an exception, the Context is as it was before."""
    context, surface, pivots = binding.context, _Surface(binding), binding.jumping.pivots
    start, velocities, proposal = surface.read(), None, binding.jump_memory.proposal(pivots)
    # A `finally` block would not do, since Ctrl-C can arrive inside it.
    try:
        outcome = run_round(start, surface.energy, pivots, proposal, attempts, rng)
        if outcome.accepted and not surface.passes_expensive_test(start, outcome.positions, rng):
            outcome = Round(start, outcome.tried)
        if outcome.accepted and len(binding.simulated.particles.pairs):
            turned = (velocities := velocities_of(context)).copy()
            pivots.turn_velocities(turned, start, chain(*outcome.accepted))
            openmm.Context.setVelocities(context, turned)  # ours would take them for the script's
        surface.place(outcome.positions)
    except BaseException:
        surface.place(start)
        if velocities is not None:
            openmm.Context.setVelocities(context, velocities)
        raise
    _note_round(binding, outcome)


def jump_in_stages(
    binding: Binding, attempts: int, stages: int, move: Callable[[int], object], rng: np.random.Generator
) -> None:
    """Run rounds with short trajectories on the guide between them, and then test all of that once.

    A rigid turn fits only in some structures, and one long proposal would leave it a single one to try. Each stage
    obeys detailed balance on the guide, and so does a sequence that reads the same backwards.
    """
    surface, inner, pivots = _Surface(binding), _Surface(binding), binding.jumping.pivots
    start, proposal = surface.read(), binding.jump_memory.proposal(pivots)
    kept = surface.kept_correction(start)

    def run() -> Round:
        total = Round(inner.read())
        for stage in range(stages):
            positions = inner.relaxed(move, rng, total.positions) if stage else total.positions
            one = run_round(positions, inner.energy, pivots, proposal, attempts, rng)
            total = Round(one.positions, total.tried + one.tried, total.accepted + one.accepted)
        return total

    outcome, velocities = rehearse(binding, run, with_corrections=False), velocities_of(binding.context)
    try:
        if kept is not None:  # the rehearsal has made the program forget it
            surface.hand_over(start, kept)
        if outcome.accepted and surface.passes_expensive_test(start, outcome.positions, rng):
            binding.momenta.draw(binding.variables[var.kT], rng)  # the old ones would break the constraints
            binding.velocities.note_drawn()
        else:
            outcome = Round(start, outcome.tried)
        surface.place(outcome.positions)
    except BaseException:
        surface.place(start)
        openmm.Context.setVelocities(binding.context, velocities)
        raise
    _note_round(binding, outcome)


def _note_round(binding: Binding, outcome: Round) -> None:
    binding.wrapped_box = None  # a GPU has got its positions back unwrapped
    if not binding.description.plan.corrections:  # such a program sees for itself whether the atoms have moved
        binding.variables[var.is_stale] = 1
    binding.jump_memory.count(outcome.tried, outcome.accepted)


class _Surface:
    """The Context's energy in kT, as a function of positions in which no molecule is split by the box."""

    def __init__(self, binding: Binding) -> None:
        self._binding, self._context, self._kT = binding, binding.context, binding.variables[var.kT]
        integrated, expensive = binding.integrator.getIntegrationForceGroups(), binding.jumping.expensive_groups
        self._cheap, self._expensive = integrated & ~expensive, integrated & expensive
        self._may_raise = binding.simulated.forces.may_raise
        self._images: Array | float = 0.0

    def read(self) -> Array:
        """Return the Context's positions, with their molecules made whole. `place` splits them in the same way."""
        state = self._context.getState(positions=True)
        positions = positions_of(state)
        if self._binding.jumping.is_periodic:
            self._images = self._binding.jumping.pivots.images(positions, box_of(state))
        return positions - self._images

    def place(self, whole: Array) -> None:
        """Put the atoms there."""
        self._context.setPositions(whole + self._images)
        if self._binding.description.plan.virtual_sites:
            self._context.computeVirtualSites()

    def relaxed(self, move: Callable[[int], object], rng: np.random.Generator, whole: Array) -> Array:
        """Return where a short trajectory from there ends. It has new momenta, so that no strain piles up as heat."""
        binding = self._binding
        self.place(whole)
        binding.variables[var.is_stale] = 1
        binding.momenta.draw(binding.variables[var.kT], rng)
        result_or_failure(partial(move, learning.RELAXING_STEPS))
        return self.read()

    def energy(self, whole: Array) -> float:
        """Return it without the expensive groups, or NaN if a Force fails."""
        return self._energy_of(self._cheap, whole) / self._kT

    def _energy_of(self, groups: int, whole: Array) -> float:
        self.place(whole)
        if not self._may_raise:
            return energy_of(self._context, groups)
        energy = result_or_failure(partial(energy_of, self._context, groups))
        return math.nan if isinstance(energy, openmm.OpenMMException) else energy

    def passes_expensive_test(self, start: Array, end: Array, rng: np.random.Generator) -> bool:
        """Decide on the way from `start` to `end` by the expensive groups, and hand their energy to the program."""
        if not self._expensive:
            return True
        before = self.kept_correction(start)
        before = self._energy_of(self._expensive, start) if before is None else before
        after = self._energy_of(self._expensive, end)
        has_passed = passes_correction((after - before) / self._kT, rng)
        if self._binding.jumping.keeps_expensive_energy and math.isfinite(before):
            self.hand_over(*((end, after) if has_passed else (start, before)))
        return has_passed

    def hand_over(self, whole: Array, correction: float) -> None:
        """Put the atoms there, and tell the program the energy of the expensive groups."""
        variables = self._binding.variables
        self.place(whole)
        variables[var.is_stale] = 1  # until the energy and its positions agree
        variables.fill(var.start_positions, positions_of(self._context))
        variables.update({var.start_correction: correction, var.is_stale: 0})

    def kept_correction(self, whole: Array) -> float | None:
        """Return the energy of the expensive groups if the program has it, by the rule that the program follows."""
        binding, variables = self._binding, self._binding.variables
        may_be_stale = variables[var.is_stale] or variables[var.trust] < Trust.FORCES_CONSTANT
        if may_be_stale or not binding.jumping.keeps_expensive_energy:
            return None
        kept = np.array(binding.integrator.getPerDofVariableByName(var.start_positions.name))
        moved = np.abs(kept - whole - self._images)[binding.simulated.particles.masses > 0]
        return variables[var.start_correction] if moved.max() < SAME_PLACE else None
