"""Error bars, sampling efficiency, the coverage of torsions, observables of mdtraj trajectories, and plots."""

from .efficiency import Estimate, autocorrelation, estimate
from .mixing import Coverage, TorsionCoverage, WellShare, coverage
from .observables import Observable, coordinate, count_crossings, dihedral, distance, rmsd, well
from .plots import free_energy_profile, plot_free_energy, plot_momentum_law, plot_ramachandran

__all__ = [
    "Coverage",
    "Estimate",
    "Observable",
    "TorsionCoverage",
    "WellShare",
    "autocorrelation",
    "coordinate",
    "count_crossings",
    "coverage",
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
