"""What a run does differently for each choice of `--integrator`."""

import warnings
from typing import Any

import numpy as np
import openmm
from openmm import unit

from ..integrators import ExactLangevinIntegrator, GeneralizedLangevinIntegrator, GHMCIntegrator
from ..jumps import Jumps
from ..kinetic import KineticEnergy
from ..programs.stages import default_interval
from ..systems import Model
from .settings import Settings
from .setup import Setup, warmed_up

_EVALUATIONS_BETWEEN_LOOKS = 200  # so that a look at the run's health costs little
_FEWEST_FRAMES, _MOST_FRAMES, _STEPS_PER_FRAME = 20, 10_000, 10  # by default


class GHMC:
    """GHMCIntegrator, set by hand. The other kinds say where they differ from it."""

    integrator_class: Any = GHMCIntegrator
    hand_settings: tuple[str, ...] = ("splitting", "momentum_update", "substeps")
    is_exact = True
    force_groups: bool | None = False  # for prepare_system
    cure = "The cause is step_size= {0:g} ps. Lower it; `openmm-gke tune` finds a good one."

    def new_integrator(self, settings: Settings, model: Model, energy: KineticEnergy) -> Any:
        """Return the integrator for a run with these settings."""
        bath = settings.temperature, settings.friction, settings.step_size
        by_hand = (getattr(settings, name) for name in self.hand_settings)
        jumps = Jumps(model.topology, model.positions) if settings.jumps else None
        return self.integrator_class(*bath, model.system, energy, *by_hand, jumps=jumps)

    def usual_step(self, settings: Settings, system: openmm.System) -> float:
        """Return the default step size, in ps."""
        return settings.substeps * settings.usual_inner_step(system)

    def usual_interval(self, settings: Settings) -> int:
        """Return the default steps between frames. Unless the run is short, they are whole trajectories."""
        steps, trajectory = settings.steps, self.steps_per_trajectory(settings.step_size)
        usual, long = max(_STEPS_PER_FRAME, trajectory), steps // _MOST_FRAMES // trajectory * trajectory
        return max(min(usual, steps // _FEWEST_FRAMES), long, 1)

    def steps_per_trajectory(self, step_size: float) -> int:
        """Return the steps that a trajectory covers unless a frame ends it."""
        return 1

    def steps_between_looks(self, integrator: Any) -> int:
        """Return how often the run's health is checked."""
        return int(max(1, _EVALUATIONS_BETWEEN_LOOKS // integrator.getSubsteps()))

    def equilibrated(self, setup: Setup, energy: KineticEnergy, rng: np.random.Generator) -> Setup:
        """Return the state from which the integrator can start."""
        with warnings.catch_warnings(action="ignore"):
            return setup.at(warmed_up(setup, energy, rng, rounds=15))

    def needs_warm_up(self, integrator: Any) -> bool:
        """Return whether the integrator has still to choose its inner step."""
        return False

    def inner_step(self, integrator: Any) -> float | None:
        """Return the inner step in ps, if the integrator has chosen it."""
        return None


class Unadjusted(GHMC):
    """GeneralizedLangevinIntegrator."""

    integrator_class, is_exact = GeneralizedLangevinIntegrator, False


class SelfTuning(GHMC):
    """ExactLangevinIntegrator."""

    integrator_class, hand_settings, force_groups = ExactLangevinIntegrator, (), None
    cure = (
        "This system is too large, or its energy too rough, for a Metropolis test. "
        "Lower ewald_tolerance=, or use GeneralizedLangevinIntegrator."
    )

    def usual_step(self, settings: Settings, system: openmm.System) -> float:
        return settings.usual_step(system)

    def steps_per_trajectory(self, step_size: float) -> int:
        return default_interval(step_size)

    def steps_between_looks(self, integrator: Any) -> int:
        return int(integrator.getInterval())

    def equilibrated(self, setup: Setup, energy: KineticEnergy, rng: np.random.Generator) -> Setup:
        return setup

    def needs_warm_up(self, integrator: Any) -> bool:
        return not integrator.isWarmedUp()

    def inner_step(self, integrator: Any) -> float:
        return float(integrator.getInnerStepSize().value_in_unit(unit.picosecond))


KINDS = {"exact": SelfTuning(), "ghmc": GHMC(), "langevin": Unadjusted()}


def kind_of(settings: Settings) -> GHMC:
    """Return the kind of integrator that a run's settings name."""
    if settings.integrator not in KINDS:
        raise ValueError(f"the integrator {settings.integrator!r} is from a later openmm-gke; upgrade to use it")
    return KINDS[settings.integrator]
