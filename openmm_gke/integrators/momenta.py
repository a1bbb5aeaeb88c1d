"""The momenta of a Context, read and drawn with NumPy."""

import numpy as np
import openmm
from openmm import unit

from .._arguments import BOLTZMANN, Array, integer
from ..kinetic.layout import Layout
from ..programs import variables as var
from ..programs.particles import Particles
from .binding import Binding
from .description import Description


def reduced_momenta(velocities: Array, masses: Array, layout: Layout, kT: float) -> Array:
    """Return z = p/√(mε) for velocities in nm/ps."""
    return velocities * np.sqrt(masses[:, None] / layout.energy_scales(kT))


def true_temperature(context: openmm.Context, particles: Particles, layout: Layout, kT: float) -> float:
    """Return p·∇U/k per degree of freedom, in kelvin. The centre of mass moves, so it counts."""
    velocities = context.getState(velocities=True).getVelocities(asNumpy=True)
    z = reduced_momenta(velocities.value_in_unit(unit.nanometer / unit.picosecond), particles.masses, layout, kT)
    virial = np.sum(layout.energy_scales(kT) * z * layout.gradient(z))
    return float(virial / (BOLTZMANN * particles.degrees_of_freedom))


def draw_momenta(context: openmm.Context, seed: int | None = None) -> None:
    """Draw the Context's momenta exactly from exp(−U/kT), with its constraints applied.

    U and the temperature are those of the Context's integrator. Set the positions first.
    """
    if not isinstance(context, openmm.Context):
        raise ValueError(f"context must be an openmm.Context, such as simulation.context; got {context!r}")
    rng = np.random.default_rng(None if seed is None else integer("seed", seed, minimum=0))
    integrator = context.getIntegrator()
    if isinstance(integrator, openmm.CompoundIntegrator):
        integrator = integrator.getIntegrator(integrator.getCurrentIntegrator())
    binding = Binding(context, Description.read(integrator), getattr(integrator, "_given_system", None))
    layout, masses = binding.layout, binding.particles.masses[:, None]
    kT = integrator.getGlobalVariableByName(var.kT.name)
    scales, moving = layout.energy_scales(kT), np.broadcast_to(masses > 0, layout.codes.shape)
    z = layout.sample(kT, rng)
    context.setVelocities(z * np.sqrt(np.divide(scales, masses, out=np.zeros_like(z), where=moving)))
    if len(binding.particles.pairs):
        context.applyVelocityConstraints(integrator.getConstraintTolerance())
    # The part of U that the program hands to OpenMM's kinetic-energy expression.
    joint = np.array([shape.dimension > 1 for shape in layout.shapes])[layout.codes]
    separable = np.where(joint, 0, z**2 / 2 if layout.modes else layout.value(z))
    excess = np.sum(scales * (layout.value(z) - separable), where=True if layout.modes else moving)
    integrator.setPerDofVariableByName(var.excess.name, np.full_like(z, excess / moving.sum()))
