"""How far the time step of the user's own integrator moves their averages from the exact ones."""

from .measure import measure_bias
from .result import BiasResult

__all__ = ["BiasResult", "measure_bias"]
