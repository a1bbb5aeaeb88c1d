"""GHMC as a move of openmmtools, which must be installed: `pip install ".[openmmtools]"`."""

import copy
import json
import math
import weakref
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ._arguments import Amount, integer, non_negative, one_of, positive
from .forces.kinds import barostats_of
from .integrators import GHMCIntegrator, draw_momenta
from .integrators.link.description import Description
from .kinetic import KineticEnergy, Quadratic
from .kinetic.base import checked_energy
from .kinetic.storage import from_data, to_data
from .programs.plan import SPLITTINGS, GHMCPlan

try:
    from openmmtools import mcmc, states
except ImportError as error:
    raise ImportError("openmm_gke.mcmc needs openmmtools; install it with `pip install openmmtools`") from error

__all__ = ["GHMCMove"]

_FORMAT = 1
_FILLED: weakref.WeakSet[openmm.Context] = weakref.WeakSet()  # those whose integrator has its constants


class GHMCMove(mcmc.BaseIntegratorMove):
    """Draws momenta from exp(−U/kT), and runs `GHMCIntegrator` in the state that the move is applied to.

    The momenta are always drawn anew, since openmmtools does not rescale them when a replica changes its
    temperature. So choose `n_steps` long enough for them to carry the atoms somewhere.

    A barostat's frequency counts force evaluations here, as it does with openmmtools' own moves.

    Parameters
    ----------
    timestep, collision_rate
        The integrator's `stepSize` in ps, and its `frictionCoeff` in 1/ps.
    n_steps
        Steps in each move.
    kinetic_energy, splitting, substeps
        As for the integrator.

    Attributes
    ----------
    n_accepted, n_proposed
        Hamiltonian proposals over all moves.
    """

    def __init__(
        self,
        timestep: Amount = 0.001,
        collision_rate: Amount = 1.0,
        n_steps: int = 1000,
        kinetic_energy: KineticEnergy | None = None,
        *,
        splitting: str = "FHF",
        substeps: int = 1,
    ) -> None:
        super().__init__(n_steps=integer("n_steps", n_steps), reassign_velocities=False, n_restart_attempts=0)
        self.timestep = positive("timestep", timestep, unit.picosecond) * unit.picosecond
        self.collision_rate = non_negative("collision_rate", collision_rate, unit.picosecond**-1) / unit.picosecond
        self._energy = Quadratic() if kinetic_energy is None else checked_energy("kinetic_energy", kinetic_energy)
        self._splitting, self._substeps = one_of("splitting", splitting, SPLITTINGS), integer("substeps", substeps)
        self.n_accepted = self.n_proposed = 0
        self._templates: list[tuple[states.ThermodynamicState, GHMCIntegrator]] = []

    @property
    def fraction_accepted(self) -> float:
        """The share of the Hamiltonian proposals that were accepted, over all moves."""
        return self.n_accepted / self.n_proposed if self.n_proposed else math.nan

    @property
    def _evaluations_per_step(self) -> int:
        return self._substeps * self._splitting.count("H")

    def apply(self, *args: Any, **kwargs: Any) -> Any:
        """Apply the move.

        Parameters
        ----------
        args, kwargs
            As for `openmmtools.mcmc.BaseIntegratorMove.apply`: the thermodynamic state and the sampler state.

        Returns
        -------
        object
            What that method returns.
        """
        self._frequencies: list[tuple[openmm.Force, int]] = []
        try:
            return super().apply(*args, **kwargs)
        finally:
            for barostat, frequency in self._frequencies:
                barostat.setFrequency(frequency)
            del self._frequencies

    def _get_integrator(self, thermodynamic_state: states.ThermodynamicState) -> GHMCIntegrator:
        known = (built for state, built in self._templates if state.is_state_compatible(thermodynamic_state))
        if (template := next(known, None)) is None:
            template = self._template_for(thermodynamic_state)
            self._templates.append((copy.deepcopy(thermodynamic_state), template))
        integrator = copy.copy(template)
        integrator.setTemperature(thermodynamic_state.temperature)
        integrator.setFriction(self.collision_rate)
        integrator.setStepSize(self.timestep)
        return integrator

    def _template_for(self, state: states.ThermodynamicState) -> GHMCIntegrator:
        """Return an integrator with nothing for each particle, since openmmtools turns it into text for every move."""
        system = state.get_system(remove_thermostat=True)
        ticks = self._evaluations_per_step if barostats_of(system) else 1
        plan = GHMCPlan(splitting=self._splitting, substeps=self._substeps, barostat_ticks=ticks)
        description = Description(plan, self._energy, "auto")
        template = GHMCIntegrator._from_description(description, system, state.temperature, 1, 1)
        template._variables.forget_constants()
        return template

    def _before_integration(self, context: openmm.Context, thermodynamic_state: states.ThermodynamicState) -> None:
        if context not in _FILLED:
            binding = context.getIntegrator()._required_binding()
            binding.variables.fill_constants(binding.simulated.particles, binding.simulated.layout)
            _FILLED.add(context)
        for barostat in barostats_of(context.getSystem()):
            self._draw_lots(barostat)
        draw_momenta(context)

    def _draw_lots(self, barostat: openmm.Force) -> None:
        """Decide by lot whether the barostat acts in a short move. Its shared count could always miss some replicas."""
        evaluations, frequency = self.n_steps * self._evaluations_per_step, barostat.getFrequency()
        if evaluations < frequency:
            self._frequencies.append((barostat, frequency))
            # Whatever the count stands at, a frequency of the move's own length lets it act just once.
            barostat.setFrequency(evaluations if np.random.random() * frequency < evaluations else 0)

    def _after_integration(self, context: openmm.Context, thermodynamic_state: states.ThermodynamicState) -> None:
        # openmmtools has copied a new integrator's counts of zero into this one.
        statistics = context.getIntegrator().getStatistics()
        self.n_accepted += statistics.hamiltonian_accepted
        self.n_proposed += statistics.hamiltonian_attempts

    def __getstate__(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "timestep": positive("timestep", self.timestep, unit.picosecond),
            "collision_rate": non_negative("collision_rate", self.collision_rate, unit.picosecond**-1),
            "n_steps": self.n_steps,
            "kinetic_energy": json.dumps(to_data(self._energy)),
            "splitting": self._splitting,
            "substeps": self._substeps,
            "n_accepted": self.n_accepted,
            "n_proposed": self.n_proposed,
        }

    def __setstate__(self, stored: dict[str, Any]) -> None:
        if stored["format"] > _FORMAT:
            raise ValueError(f"this GHMCMove has format {stored['format']}; upgrade openmm-gke to read it")
        settings = {name: stored[name] for name in ("timestep", "collision_rate", "n_steps", "splitting", "substeps")}
        GHMCMove.__init__(self, kinetic_energy=from_data(json.loads(stored["kinetic_energy"])), **settings)
        self.n_accepted, self.n_proposed = stored["n_accepted"], stored["n_proposed"]
