"""The classes that users hold: their settings, their statistics, their link to a Context and their storage."""

from .exact import ExactLangevinIntegrator
from .ghmc import GHMCIntegrator
from .langevin import GeneralizedLangevinIntegrator
from .momenta import draw_momenta
from .reporter import AcceptanceReporter
from .restore import restore_integrator
from .statistics import JumpCounts, LowAcceptanceWarning, Statistics
from .walkers import HittingTimes, WalkerFrames, Walkers
