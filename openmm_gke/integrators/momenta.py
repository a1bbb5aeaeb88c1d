"""Exact starting momenta."""

import openmm

from .._arguments import generator
from ..programs import variables as var
from .link.description import not_ours
from .patches.contexts import current_binding


def draw_momenta(context: openmm.Context, seed: int | None = None) -> None:
    """Draw a Context's momenta exactly from exp(−U/kT), with its constraints applied.

    Parameters
    ----------
    context
        One whose positions are set. U and the temperature are those of its integrator.
    seed
        For the random numbers. By default they differ in every call.
    """
    if not isinstance(context, openmm.Context):
        raise ValueError(f"context must be an openmm.Context, such as simulation.context; got {context!r}")
    rng = generator(seed)
    binding = current_binding(context)
    if binding is None:
        raise not_ours(context.getIntegrator())
    binding.momenta.draw(binding.variables[var.kT], rng)
    binding.velocities.note_drawn()
