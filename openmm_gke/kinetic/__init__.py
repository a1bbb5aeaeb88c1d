"""Kinetic energies U = ε·Σ u(z), with z = p/√(mε): formula, gradient and exact sampler."""

from .base import KineticEnergy
from .composite import ByAtoms, PerAxis
from .custom import Custom
from .elementary import DoubleWell, LogCosh, PowerLaw, Quadratic, Relativistic
from .modes import AlongModes, center_of_mass_directions, principal_directions
from .restrained import AdaptivelyRestrained, OriginalRestrained

__all__ = [
    "AdaptivelyRestrained",
    "AlongModes",
    "ByAtoms",
    "Custom",
    "DoubleWell",
    "KineticEnergy",
    "LogCosh",
    "OriginalRestrained",
    "PerAxis",
    "PowerLaw",
    "Quadratic",
    "Relativistic",
    "center_of_mass_directions",
    "principal_directions",
]
