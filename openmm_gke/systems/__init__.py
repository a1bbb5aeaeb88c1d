"""Example systems and users' own files. Each comes as a `Model` with `.system`, `.topology` and `.positions`."""

from .files.loader import load
from .model import Model, reduced_temperature
from .peptide import alanine_dipeptide
from .preparation import Preparation, prepare_system
from .small_molecules import small_molecule
from .wca import wca_dimer, wca_fluid
from .wells import double_well_1d, double_well_2d, paper_kinetic_energy

__all__ = [
    "Model",
    "Preparation",
    "alanine_dipeptide",
    "double_well_1d",
    "double_well_2d",
    "load",
    "paper_kinetic_energy",
    "prepare_system",
    "reduced_temperature",
    "small_molecule",
    "wca_dimer",
    "wca_fluid",
]
