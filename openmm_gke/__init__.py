"""Exact Langevin dynamics with any kinetic energy, for OpenMM."""

from . import kinetic, systems
from ._version import __version__
from .integrators import *
