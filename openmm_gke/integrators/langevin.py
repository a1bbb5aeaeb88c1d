"""Langevin dynamics with no test on the Hamiltonian part."""

from .base import KineticIntegrator


class GeneralizedLangevinIntegrator(KineticIntegrator):
    """The dynamics of `GHMCIntegrator` with every Hamiltonian move accepted.

    Averages carry a bias of order stepSize², and too large a step blows up, as with any Langevin
    integrator. In return nothing is rejected, however large the system. The momentum update keeps its
    tests. The parameters are those of `GHMCIntegrator`.

    >>> from openmm_gke import kinetic, systems
    >>> fluid = systems.wca_fluid()
    >>> integrator = GeneralizedLangevinIntegrator(120, 1, 0.004, fluid.system, kinetic.Relativistic(c=2))
    >>> integrator.getKineticEnergy()
    Relativistic(c=2.0)
    """

    _TESTED = False
