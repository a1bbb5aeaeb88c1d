"""Exact Langevin dynamics with any kinetic energy, for OpenMM."""

from . import analysis, kinetic, studies, systems
from ._version import __version__
from .integrators import (
    AcceptanceReporter,
    ExactLangevinIntegrator,
    GeneralizedLangevinIntegrator,
    GHMCIntegrator,
    LowAcceptanceWarning,
    Statistics,
    Walkers,
    draw_momenta,
    restore_integrator,
)
from .studies import compare, tune
from .systems import prepare_system

__all__ = [
    "AcceptanceReporter",
    "ExactLangevinIntegrator",
    "GHMCIntegrator",
    "GeneralizedLangevinIntegrator",
    "LowAcceptanceWarning",
    "Statistics",
    "Walkers",
    "__version__",
    "analysis",
    "compare",
    "draw_momenta",
    "kinetic",
    "prepare_system",
    "restore_integrator",
    "studies",
    "systems",
    "tune",
]
