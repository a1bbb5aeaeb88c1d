"""Exact starting momenta."""

import numpy as np
import openmm

from .._arguments import integer
from ..programs import variables as var
from .description import not_ours
from .workarounds import current_binding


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
    rng = np.random.default_rng(None if seed is None else integer("seed", seed, minimum=0))
    binding = current_binding(context)
    if binding is None:
        raise not_ours(context.getIntegrator())
    binding.momenta.draw(binding.variables[var.kT], rng)
    binding.velocities.note_drawn()
