"""Finds the volume moves that a barostat should have rejected. OpenMM's accept one whose energy is NaN.

A program cannot set the box, so Python undoes such a move. Checking each one takes time. With OpenMM's own Forces it
therefore starts only once the end of a segment has shown that they can give NaN.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from ..._states import energy_of, positions_of
from ...forces.kinds import barostats_of
from ...programs import variables as var
from ...programs.variables import Trust
from ..link.binding import Binding
from ..link.snapshot import Snapshot


def shortest_period(binding: Binding) -> int | None:
    """Return the most steps in which no barostat moves twice, or None if none acts now."""
    if binding.variables[var.trust] == Trust.NOTHING_TO_UPDATE:
        return None
    return min(filter(None, (one.getFrequency() for one in barostats_of(binding.context.getSystem()))), default=None)


@contextmanager
def barostats_held_off(binding: Binding) -> Iterator[None]:
    """Let no Force update the Context in the enclosed steps. After an exception, `run_steps` resets the trust."""
    variables, trust = binding.variables, binding.variables[var.trust]
    # The higher trust also lets the program keep its energy, which a Force that may change does not allow.
    stale = {var.is_stale: 1} if trust < Trust.FORCES_CONSTANT else {}
    variables.update({var.trust: Trust.NOTHING_TO_UPDATE, **stale})
    yield
    variables.update({var.trust: trust, **stale})


def has_moved_into_nan(binding: Binding, start: Snapshot) -> bool:
    """Return whether the box has changed since `start`, and the energy is now not finite."""
    if not start.has_another_box():
        return False
    context, plan = binding.context, binding.description.plan
    integrated = binding.integrator.getIntegrationForceGroups()
    kept = integrated & sum(1 << group for group in plan.groups_without_force if group in plan.corrections)
    energy = energy_of(context, integrated & ~kept)
    if not (kept and math.isfinite(energy)):
        return not math.isfinite(energy)
    state = context.getState(energy=True, positions=True, groups=kept)
    # The next trajectory needs this very energy, which is expensive.
    binding.variables[var.start_correction] = correction = energy_of(state)
    binding.variables.fill(var.start_positions, positions_of(state))
    return not math.isfinite(correction)


def reject_volume_move(binding: Binding, start: Snapshot) -> None:
    """Return to `start`, and count the move. Its steps must then be run again, with the barostats held off."""
    start.restore()
    binding.variables[var.nonfinite_proposals] += 1
