"""Langevin dynamics made exact by Metropolis tests."""

import math

from ..programs import variables as var
from ..programs.metropolis import CachingMetropolisTest
from ..programs.plan import GHMCPlan
from .driving.driver import Segment
from .driving.volume_moves import barostats_held_off, reject_volume_move
from .manual import ManualIntegrator


class AdjustedSegment(Segment):
    """Steps with a test, which do not end where a barostat has moved to an energy that is NaN."""

    def _call_program(self) -> None:
        binding, start = self._binding, self._snapshot
        super()._call_program()
        if not start or math.isfinite(binding.variables[var.start_energy]) or not start.has_another_box():
            return
        binding.has_moved_into_nan = True
        if self.steps > 1:  # the move is not known, so they are run again one by one
            start.restore()
            self.steps = 0
            return
        reject_volume_move(binding, start)
        with barostats_held_off(binding):
            super()._call_program()


class GHMCIntegrator(ManualIntegrator):
    """Generalized hybrid Monte Carlo with any kinetic energy U(p): exact at every step size.

    It samples exp(−(V(q) + U(p))/kT). The Hamiltonian part H is integrated and then tested, and a
    rejection reverses the momenta. The momentum update F has a test for each component or particle.
    OpenMM's velocities hold p/m.

    Parameters
    ----------
    temperature
        Of the heat bath, in kelvin.
    frictionCoeff
        In 1/ps.
    stepSize
        The time that one step advances, in ps.
    system
        The System that will be simulated. It is read and never changed.
    kineticEnergy
        One of `openmm_gke.kinetic`. The default is `Quadratic()`. Constrained atoms stay quadratic.
    splitting
        The order of the parts: "FHF", "HFH", "FH" or "HF".
    momentumUpdate
        "hmc" (the paper's), "mala", "ou" (exact, for a quadratic energy), or "auto": "ou" where U is
        quadratic and "hmc" elsewhere.
    substeps
        Force evaluations for each Hamiltonian test, each advancing `stepSize/substeps`. An even
        number uses a two-stage scheme, which is accepted more often than Verlet's.
    groups
        Multiple time steps, as in `openmm.MTSIntegrator`: pairs of a force group and its evaluations in one
        substep, such as `[(0, 1), (1, 2)]`. Each count must divide the next larger one. A group with a count of 0
        gives no force, and enters the test only. By default there are none. "auto" takes those that
        `prepare_system` and `add_guide` have set up.
    jumps
        `Jumps` that turn bonds over their barriers, between steps. The first step learns which pay, in trials that
        are undone.

    Examples
    --------
    >>> import openmm
    >>> from openmm_gke import kinetic, systems
    >>> well = systems.double_well_1d()
    >>> integrator = GHMCIntegrator(120, 1, 0.01, system=well.system, kineticEnergy=kinetic.LogCosh(2))
    >>> context = openmm.Context(well.system, integrator, openmm.Platform.getPlatform("Reference"))
    >>> context.setPositions(well.positions)
    >>> integrator.step(100)
    >>> integrator.getStatistics().hamiltonian_acceptance > 0.99
    True
    """

    _PLAN, _TEST, _SEGMENT = GHMCPlan, CachingMetropolisTest, AdjustedSegment
