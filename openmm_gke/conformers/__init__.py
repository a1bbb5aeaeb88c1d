"""The Boltzmann ensemble of one molecule under an expensive potential, from weighted frames of a guide."""

from .ensemble import Conformer, Ensemble
from .sampling import sample_conformers

__all__ = ["Conformer", "Ensemble", "sample_conformers"]
