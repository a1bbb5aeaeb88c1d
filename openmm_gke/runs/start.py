"""From a system and the settings of a run to a Context at step 0."""

from collections.abc import Callable
from typing import Any

import numpy as np
import openmm

from .health import Health
from .kinds import kind_of
from .setup import Setup, finish_warm_up, new_seed

_FEWEST_FRAMES, _MOST_FRAMES, _STEPS_PER_FRAME = 20, 10_000, 10  # by default


def usual_interval(settings: dict[str, Any]) -> int:
    """Return the default steps between frames. Unless the run is short, they are whole trajectories."""
    steps, trajectory = settings["steps"], kind_of(settings).steps_per_trajectory(settings["step_size"])
    usual, long = max(_STEPS_PER_FRAME, trajectory), steps // _MOST_FRAMES // trajectory * trajectory
    return int(max(min(usual, steps // _FEWEST_FRAMES), long, 1))


def outgrows_its_frames(settings: dict[str, Any]) -> bool:
    """Return whether a short run, whose frames cut its trajectories short, is extended so far that they need not."""
    trajectory = kind_of(settings).steps_per_trajectory(settings["step_size"])
    return bool(settings["interval"] < trajectory <= usual_interval(settings))


def started(
    settings: dict[str, Any], setup: Setup, integrator: openmm.Integrator, rng: np.random.Generator
) -> tuple[openmm.Context, str]:
    """Return a Context, and the integrator as it was before it had one. One that tunes itself needs `warm_up` next."""
    setup = kind_of(settings).equilibrated(setup, integrator.getKineticEnergy(), rng)
    integrator.setRandomNumberSeed(new_seed(rng))
    integrator_xml = openmm.XmlSerializer.serialize(integrator)  # smaller before it has a Context
    return setup.start(integrator, rng), integrator_xml


def needs_warm_up(settings: dict[str, Any], context: openmm.Context, step: int = 0) -> bool:
    """Return whether a run that has recorded so many steps has still to choose its inner step."""
    return step == 0 and kind_of(settings).needs_warm_up(context.getIntegrator())


def warm_up(context: openmm.Context, settings: dict[str, Any], on_steps: Callable[[int], object]) -> None:
    """Run the warm-up, and stop it if it would go on for very long."""
    health = Health(context, settings)

    def after_steps(steps: int) -> None:
        health.check_inner_step()
        on_steps(steps)

    finish_warm_up(context, after_steps)
