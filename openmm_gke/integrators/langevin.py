"""Langevin dynamics with no test on the Hamiltonian part."""

import openmm

from ..programs import variables as var
from ..programs.acceptance import NoTest
from ..programs.plan import UnadjustedPlan
from ..programs.refusals import BLOW_UP
from .driving.driver import Segment
from .manual import ManualIntegrator


class UnadjustedSegment(Segment):
    """Steps with no test, which raise if they have blown up."""

    def run(self) -> None:
        self._binding.variables[var.has_blown_up] = 0
        try:
            super().run()
        except openmm.OpenMMException as error:
            if "Particle coordinate is NaN" in str(error):
                raise openmm.OpenMMException(BLOW_UP) from error
            raise
        if self._binding.variables[var.has_blown_up]:
            raise openmm.OpenMMException(BLOW_UP)


class GeneralizedLangevinIntegrator(ManualIntegrator):
    """The dynamics of `GHMCIntegrator` with every Hamiltonian move accepted.

    Averages carry a bias of order stepSize², and too large a step blows up, as with any Langevin
    integrator. In return nothing is rejected, however large the system. The momentum update keeps its
    tests.

    Parameters
    ----------
    temperature, frictionCoeff, stepSize, system, kineticEnergy, splitting, momentumUpdate, substeps, groups, jumps
        As for `GHMCIntegrator`, except that no count in `groups` can be 0, and that `jumps` must be None.

    Examples
    --------
    >>> from openmm_gke import kinetic, systems
    >>> fluid = systems.wca_fluid()
    >>> integrator = GeneralizedLangevinIntegrator(120, 1, 0.004, fluid.system, kinetic.Relativistic(c=2))
    >>> integrator.getKineticEnergy()
    Relativistic(c=2.0)
    """

    _PLAN, _TEST, _SEGMENT = UnadjustedPlan, NoTest, UnadjustedSegment
