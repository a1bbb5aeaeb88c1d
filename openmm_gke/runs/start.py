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


def outgrows_its_frames(settings: dict[str, Any]) -> bool:
    """Whether a trial whose frames were crowded to give it enough of them is extended to a run that needs no such."""
    is_crowded = settings["integrator"] == "exact" and settings["interval"] < default_interval(settings["step_size"])
    return bool(is_crowded and usual_interval(settings) >= default_interval(settings["step_size"]))


def new_integrator(settings: dict[str, Any], system: openmm.System, energy: KineticEnergy) -> KineticIntegrator:
    common = (settings["temperature"], settings["friction"], settings["step_size"], system, energy)
    if settings["integrator"] != "exact":
        by_hand = (settings["splitting"], settings["momentum_update"], settings["substeps"])
        return INTEGRATORS[settings["integrator"]](*common, *by_hand)
    return ExactLangevinIntegrator(*common)


def started(setup: Setup, integrator: KineticIntegrator, rng: np.random.Generator) -> tuple[openmm.Context, str]:
    """Return a Context, and the integrator as it was before it had one. One that tunes itself needs `warm_up` next."""
    if not isinstance(integrator, ExactLangevinIntegrator):
        with warnings.catch_warnings(action="ignore"):
            setup = setup.at(warmed_up(setup, integrator.getKineticEnergy(), rng, rounds=15))
    integrator.setRandomNumberSeed(new_seed(rng))
    integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
    return setup.start(integrator, rng), integrator_xml


def needs_warm_up(context: openmm.Context, step: int) -> bool:
    """Whether a run that has recorded so many steps has still to choose its inner step."""
    integrator = context.getIntegrator()
    return step == 0 and isinstance(integrator, ExactLangevinIntegrator) and not integrator.isWarmedUp()


def warm_up(context: openmm.Context, settings: dict[str, Any], on_steps: Callable[[int], object]) -> None:
    health = Health(context, settings)

    def after_steps(steps: int) -> None:
        health.check_inner_step()
        on_steps(steps)

    finish_warm_up(context, after_steps)
