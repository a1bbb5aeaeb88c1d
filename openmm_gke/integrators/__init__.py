"""CustomIntegrator programs, composed from small moves."""

from .exact import ExactLangevinIntegrator
from .ghmc import GHMCIntegrator
from .langevin import GeneralizedLangevinIntegrator
from .momenta import draw_momenta
from .reporter import AcceptanceReporter
from .restore import restore_integrator
from .statistics import LowAcceptanceWarning, Statistics
from .walkers import Walkers

__all__ = [
    "AcceptanceReporter",
    "ExactLangevinIntegrator",
    "GHMCIntegrator",
    "GeneralizedLangevinIntegrator",
    "LowAcceptanceWarning",
    "Statistics",
    "Walkers",
    "draw_momenta",
    "restore_integrator",
]
