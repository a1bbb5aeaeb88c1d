"""Error bars, sampling efficiency, observables of mdtraj trajectories, and plots."""

from .efficiency import Estimate, autocorrelation, estimate
from .observables import Observable, coordinate, count_crossings, dihedral, distance, rmsd, well
from .plots import free_energy_profile, plot_free_energy, plot_momentum_law, plot_ramachandran

__all__ = [
    "Estimate",
    "Observable",
    "autocorrelation",
    "coordinate",
    "count_crossings",
    "dihedral",
    "distance",
    "estimate",
    "free_energy_profile",
    "plot_free_energy",
    "plot_momentum_law",
    "plot_ramachandran",
    "rmsd",
    "well",
]
