"""Measure the speed of exact sampling against LangevinMiddleIntegrator, on this machine's platform."""

import argparse
import sys

import numpy as np

from .._arguments import new_seed
from .._files import to_json
from .._platforms import choose_platform
from .._progress import working
from .._tables import aligned
from ..runs.device import Device, describe
from ..runs.models import build_model, ready
from ..runs.setup import Setup
from ..studies.speed import measure_speed, speed_table
from . import system, values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--step-size", type=values.measure(values.TIME), help="ps, or as 4fs; default 2fs")
    parser.add_argument(
        "--budget", type=values.measure(values.WALL_TIME), default=60.0, help="s of timing, or as 5min; default 60"
    )
    parser.add_argument("--json", action="store_true", help="print JSON")
    system.add_arguments(parser, optional=True)


def execute(options: argparse.Namespace) -> None:
    if options.prepare:
        raise ValueError("speed measures the System both with and without prepare_system; leave --prepare out")
    if options.system is None:
        options.system, options.solvent = "alanine-dipeptide", options.solvent or "explicit"
    settings, rng = system.settings_of(options), np.random.default_rng(options.seed)
    choose_platform(1, options.platform, options.precision)  # a wrong one fails before the System is built
    model = ready(settings, build_model(settings, system.note, new_seed(rng)))
    count = model.system.getNumParticles()
    platform = choose_platform(count, options.platform, options.precision)[0].getName()
    setup = Setup.of(model, settings.temperature, settings.friction, platform, options.precision)
    step = options.step_size or settings.usual_step(model.system)
    device = [*describe(Device(platform, options.precision)), f"{count:,} atoms, a step of {1000 * step:g} fs"]
    with working("measuring"):
        rows = measure_speed(setup, step, options.budget, rng, lambda text: print(text, file=sys.stderr, flush=True))
    if options.json:
        print(to_json({"device": device, "rows": rows}))
        return
    print(*device, aligned(speed_table(rows)), sep="\n")
    print("ns/day counts rejected proposals too, so it overstates how fast an exact integrator samples.")
    if np.isfinite(rows[0]["motion"]):
        print(
            "Water's motion is the fair measure: the growth of its mean squared displacement, against LangevinMiddle."
        )
