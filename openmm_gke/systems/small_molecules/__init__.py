"""Any small organic molecule, through RDKit: reading it, settling what it is, and giving it a classical System."""

from .builder import small_molecule

__all__ = ["small_molecule"]
