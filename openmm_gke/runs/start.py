"""From a system and the settings of a run to a Context at step 0."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from ..integrators import ExactLangevinIntegrator, GeneralizedLangevinIntegrator, GHMCIntegrator
from ..integrators.base import KineticIntegrator
from ..kinetic import KineticEnergy
from ..programs.stages import default_interval
from .catalogue import default_inner_step, default_step
from .health import Health
from .setup import Setup, finish_warm_up, new_seed, warmed_up

INTEGRATORS = {"exact": ExactLangevinIntegrator, "ghmc": GHMCIntegrator, "langevin": GeneralizedLangevinIntegrator}
_FEWEST_FRAMES, _MOST_FRAMES = 20, 10_000  # by default


def usual_step(settings: dict[str, Any], system: openmm.System) -> float:
    if settings["integrator"] == "exact":
        return default_step(settings, system)
    return float(settings["substeps"] * default_inner_step(settings, system))


def usual_interval(settings: dict[str, Any]) -> int:
    """With the integrator that tunes itself, each frame follows a trajectory of its own."""
    steps, is_exact = settings["steps"], settings["integrator"] == "exact"
    usual = default_interval(settings["step_size"]) if is_exact else 10
    long = steps // _MOST_FRAMES // usual * usual if is_exact else steps // _MOST_FRAMES
    return int(max(min(usual, steps // _FEWEST_FRAMES), long, 1))


def new_integrator(settings: dict[str, Any], system: openmm.System, energy: KineticEnergy) -> KineticIntegrator:
    common = (settings["temperature"], settings["friction"], settings["step_size"], system, energy)
    if settings["integrator"] != "exact":
        by_hand = (settings["splitting"], settings["momentum_update"], settings["substeps"])
        return INTEGRATORS[settings["integrator"]](*common, *by_hand)
    return ExactLangevinIntegrator(*common)


def started(
    setup: Setup,
    integrator: KineticIntegrator,
    settings: dict[str, Any],
    rng: np.random.Generator,
    on_steps: Callable[[int], object],
) -> tuple[openmm.Context, str]:
    """Bring the system to temperature. Return its Context, and the integrator as it was before it had one."""
    if not isinstance(integrator, ExactLangevinIntegrator):
        with warnings.catch_warnings(action="ignore"):
            setup = setup.at(warmed_up(setup, integrator.getKineticEnergy(), rng, rounds=15))
    integrator.setRandomNumberSeed(new_seed(rng))
    integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
    context = setup.start(integrator, rng)
    if isinstance(integrator, ExactLangevinIntegrator):
        health = Health(context, settings)

        def after_steps(steps: int) -> None:
            health.check_inner_step()
            on_steps(steps)

        finish_warm_up(context, after_steps)
    return context, integrator_xml
