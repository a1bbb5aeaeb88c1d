"""A system with its state and its bath: all that a worker process needs to simulate it."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import openmm
from openmm import app, unit
from scipy.special import erfinv

from .._arguments import Amount, Array, as_array, new_seed, non_negative, positive, thermal_energy
from .._platforms import choose_platform, platform_name
from .._states import box_of, positions_of
from ..integrators import GHMCIntegrator, draw_momenta
from ..integrators.base import KineticIntegrator
from ..kinetic import KineticEnergy
from ..programs.particles import Particles
from ..systems import Model

Source: TypeAlias = Model | app.Simulation | openmm.Context
STEP_RANGE = (1e-7, 1e3)  # ps
_FIRST_GUESS = 0.001  # ps
_KEPT_PROPERTIES = (
    "DeviceIndex", "OpenCLPlatformIndex", "DeterministicForces", "UseCpuPme", "DisablePmeStream", "UseBlockingSync",
)  # fmt: skip


@dataclass(frozen=True)
class Setup:
    system: openmm.System
    topology: app.Topology | None
    positions: Array
    temperature: float
    friction: float
    platform: str | None = None
    precision: str | None = None
    box: Array | None = None
    parameters: dict[str, float] = field(default_factory=dict)
    force_groups: int = -1
    threads: int | None = None
    properties: dict[str, str] = field(default_factory=dict)
    """Of the platform, such as its DeviceIndex."""

    @classmethod
    def of(
        cls,
        source: Source,
        temperature: Amount | None,
        friction: Amount | None,
        platform: str | None = None,
        precision: str | None = None,
    ) -> "Setup":
        """Read `source`. A Context supplies what is left out."""
        platform = platform and platform_name(platform)
        context = source.context if isinstance(source, app.Simulation) else source
        if not isinstance(context, Model | openmm.Context):
            raise ValueError(f"source must be a Simulation, a Context or a systems.Model, got {source!r}")
        integrator = context.getIntegrator() if isinstance(context, openmm.Context) else None
        if temperature is None and not hasattr(integrator, "getTemperature"):
            raise ValueError("temperature is required, since source has no integrator that gives one")
        bath: Any = integrator
        kelvin = positive("temperature", bath.getTemperature() if temperature is None else temperature, unit.kelvin)
        if friction is None:
            friction = bath.getFriction() if hasattr(integrator, "getFriction") else 1.0
        rate = non_negative("friction", friction, unit.picosecond**-1)
        topology = getattr(source, "topology", None)
        if isinstance(context, Model):
            choose_platform(1, platform, precision)
            return cls(context.system, topology, as_array(context.positions), kelvin, rate, platform, precision)
        own = context.getPlatform()
        is_same = platform is None or platform.lower() == own.getName().lower()
        found = {name: own.getPropertyValue(context, name) for name in own.getPropertyNames() if is_same}
        precision = precision or (None if platform else found.get("Precision"))
        properties = {name: value for name, value in found.items() if name in _KEPT_PROPERTIES}
        setup = cls(context.getSystem(), topology, np.empty(0), kelvin, rate, platform or own.getName(), precision)
        return replace(setup.at(context), force_groups=bath.getIntegrationForceGroups(), properties=properties)

    def at(self, context: openmm.Context) -> "Setup":
        """Return this setup in the state of `context`."""
        state = context.getState(positions=True, parameters=True)
        return replace(self, positions=positions_of(state), box=box_of(state), parameters=dict(state.getParameters()))

    def ghmc(self, energy: KineticEnergy, step_size: float, **options: Any) -> GHMCIntegrator:
        return GHMCIntegrator(self.temperature, self.friction, step_size, self.system, energy, **options)

    def start(self, integrator: openmm.Integrator, rng: np.random.Generator) -> openmm.Context:
        """Return a new Context in this state, with momenta drawn from their equilibrium law."""
        if hasattr(integrator, "setRandomNumberSeed"):
            integrator.setRandomNumberSeed(new_seed(rng))
        integrator.setIntegrationForceGroups(self.force_groups)
        platform, properties = choose_platform(len(self.positions), self.platform, self.precision, self.threads)
        context = openmm.Context(self.system, integrator, platform, self.properties | properties)
        if self.box is not None:
            context.setPeriodicBoxVectors(*self.box)
        for name, value in self.parameters.items():
            context.setParameter(name, value)
        context.setPositions(self.positions)
        if isinstance(integrator, KineticIntegrator):
            draw_momenta(context, new_seed(rng))
        else:
            _draw_velocities(context, thermal_energy(self.temperature), rng)
        return context


def _draw_velocities(context: openmm.Context, kT: float, rng: np.random.Generator) -> None:
    """Draw Maxwell's. OpenMM's own method adds half a kick from all force groups, also those that are left out."""
    masses = Particles.of(context.getSystem()).masses[:, None]
    variances = np.divide(kT, masses, out=np.zeros_like(masses), where=masses > 0)
    context.setVelocities(np.sqrt(variances) * rng.normal(size=(len(masses), 3)))
    context.applyVelocityConstraints(context.getIntegrator().getConstraintTolerance())


def warmed_up(
    setup: Setup, energy: KineticEnergy, rng: np.random.Generator, deadline: float = math.inf, rounds: int = 30
) -> openmm.Context:
    """Return an equilibrated Context with `substeps=1`, using at most a quarter of the time left."""
    context = setup.start(setup.ghmc(energy, _FIRST_GUESS), rng)
    now = time.monotonic()
    approach(context, 0.15, rounds, rng, now + (deadline - now) / 4)
    return context


def finish_warm_up(context: openmm.Context, on_steps: Callable[[int], object] = lambda steps: None) -> None:
    """Leave an `ExactLangevinIntegrator` tuned, with its clock and its statistics at zero."""
    integrator = context.getIntegrator()
    while not integrator.isWarmedUp():
        integrator.step(integrator.getInterval())
        on_steps(integrator.getInterval())
    integrator.step(integrator.getInterval())
    reset_clock(context)


def reset_clock(context: openmm.Context) -> None:
    """Set the time, the step count and the statistics to zero."""
    context.getIntegrator().resetStatistics()
    context.setStepCount(0)
    context.setTime(0)


def rejection_over(integrator: KineticIntegrator, step_size: float, steps: int) -> float:
    """Run `steps` steps of `step_size`, and return their mean rejection probability."""
    integrator.setStepSize(step_size)
    integrator.resetStatistics()
    integrator.step(steps)
    return 1 - integrator.getStatistics().hamiltonian_acceptance


def error_size(rejection: float) -> float:
    """Return ln σ, up to a constant, of the Gaussian energy error with this rejection rate. It grows as 3·ln Δt."""
    return math.log(erfinv(np.clip(rejection, 1e-14, 1 - 1e-4)))


def approach(
    context: openmm.Context, rejection: float, rounds: int, rng: np.random.Generator, deadline: float = math.inf
) -> float:
    """Equilibrate while moving the step towards a rejection rate. Return the step that was reached.

    Fresh momenta in each round bring even a minimized structure to temperature quickly.
    """
    integrator = context.getIntegrator()
    step_size = integrator.getStepSize().value_in_unit(unit.picosecond)
    for index in range(rounds):
        draw_momenta(context, new_seed(rng))
        mismatch = error_size(rejection) - error_size(rejection_over(integrator, step_size, 20))
        gain = 1 / 3 if index < rounds / 2 else 1 / 8
        step_size = float(np.clip(step_size * np.clip(math.exp(gain * mismatch), 1 / 4, 3), *STEP_RANGE))
        if time.monotonic() > deadline:
            break
    if step_size <= STEP_RANGE[0] * 3:
        raise ValueError("no step size is small enough for this state; minimize the energy to remove overlaps")
    integrator.setStepSize(step_size)
    return step_size
