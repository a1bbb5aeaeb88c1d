"""ExactLangevinIntegrator against LangevinMiddleIntegrator at 2 fs: python benchmarks/solvated.py [NAME ...]

The contenders take turns, with no argument beyond the usual ones. The three systems take about 6, 30 and 30 minutes
on two cores. Keep the machine otherwise idle.
"""

import logging
import sys
import time
import warnings

import mdtraj
import numpy as np
import openmm
from common import SCRIPT, report, simulation_of, villin, water, water_oxygens
from openmm import app, unit

import openmm_gke as gke

FRAME = 250  # steps, which is one interval
LAGS = (1, 3)  # frames. Growth between them leaves out the rattling in a cage of neighbours.


def dhfr(**options):
    logging.disable(logging.WARNING)
    from openmmtools.testsystems import get_data_filename

    prmtop = app.AmberPrmtopFile(get_data_filename("data/dhfr/JAC.prmtop"))
    inpcrd = app.AmberInpcrdFile(get_data_filename("data/dhfr/JAC.inpcrd"))
    system = prmtop.createSystem(**SCRIPT | options)
    system.setDefaultPeriodicBoxVectors(*inpcrd.boxVectors)
    return gke.systems.Model(system, prmtop.topology, inpcrd.positions)


# The builder, our Ewald tolerances, the turns, and LangevinMiddle's steps in each. Ours runs one frame in each.
CASES = {
    "water": (lambda **options: water(steps=0, **SCRIPT | options), [5e-4], 240, 125),
    "test.pdb": (villin, [5e-4, 1e-4], 75, 50),
    "dhfr": (dhfr, [1e-4], 40, 50),
}


class Contender:
    def __init__(self, model, integrator):
        self.simulation = simulation_of(model, integrator)
        self.frames, self.seconds_per_step, self.acceptances = [], [], []
        self._steps = 0

    def take_turn(self, steps):
        integrator = self.simulation.integrator
        self.frames = self.frames or [self.positions()]
        began = time.perf_counter()
        self.simulation.step(steps)
        self.seconds_per_step.append((time.perf_counter() - began) / steps)
        self._steps += steps
        if self._steps % FRAME == 0:
            self.frames.append(self.positions())
        if hasattr(integrator, "getStatistics"):
            self.acceptances.append(integrator.getStatistics().hamiltonian_acceptance)
            integrator.resetStatistics()

    def positions(self):
        return self.simulation.context.getState(positions=True).getPositions(asNumpy=True)._value

    def growth(self, squared_distances):
        """Return the growth of a mean squared displacement per frame, and its relative error.

        A rejection repeats a frame. So the growth is measured over the accepted trajectories and multiplied by the
        mean acceptance probability, which has the mean of the count and less noise.
        """
        frames = np.array(self.frames)
        moved = frames[np.r_[True, np.abs(np.diff(frames, axis=0)).max(axis=(1, 2)) > 1e-3]]
        near, far = (squared_distances(moved[lag:], moved[:-lag]) for lag in LAGS)
        growth, acceptances = (far - near[: len(far)]) / (LAGS[1] - LAGS[0]), self.acceptances or [1] * 3
        return np.mean(growth) * np.mean(acceptances), np.hypot(relative_error(growth), relative_error(acceptances))


def relative_error(series):
    """Of the mean, with the correlations of neighbours and of next neighbours where those are positive."""
    shifts = series - np.mean(series)
    covariances = [shifts[lag:] @ shifts[: len(shifts) - lag] / (len(shifts) - 1) for lag in range(3)]
    return np.sqrt((covariances[0] + 2 * np.maximum(covariances[1:], 0).sum()) / len(shifts)) / np.mean(series)


def water_motion(model):
    oxygens = water_oxygens(model)

    def squared_distances(later, earlier):
        shifts = (later - earlier)[:, oxygens]
        return np.sum((shifts - shifts.mean(axis=1, keepdims=True)) ** 2, axis=-1).mean(axis=-1)

    return squared_distances


def protein_motion(model):
    """Heavy atoms, after the best rotation."""
    atoms = mdtraj.Topology.from_openmm(model.topology).select("protein and not element H")

    def squared_distances(later, earlier):
        later, earlier = (mdtraj.Trajectory(frames[:, atoms], None) for frames in (later, earlier))
        return np.array([mdtraj.rmsd(one, other)[0] ** 2 for one, other in zip(later, earlier, strict=True)])

    return squared_distances if len(atoms) else None


def warmed_up(model):
    integrator = gke.ExactLangevinIntegrator(300, 1, 0.002, model.system)
    contender = Contender(model, integrator)
    with warnings.catch_warnings(record=True) as caught:
        while not integrator.isWarmedUp():
            contender.simulation.step(25)
    print(f"  warm-up of {contender.simulation.context.getTime()._value:.1f} ps", *(f"\n  {w.message}" for w in caught))
    contender.simulation.step(FRAME)
    integrator.resetStatistics()
    return contender


def compare(name):
    build, tolerances, turns, their_steps = CASES[name]
    ours = {}
    for tolerance in tolerances:
        model = build(ewaldErrorTolerance=tolerance)
        print(f"{name}, {model.system.getNumParticles()} atoms, Ewald tolerance {tolerance}", flush=True)
        ours[tolerance] = warmed_up(model)
    start = gke.systems.Model(build().system, model.topology, ours[tolerance].positions() * unit.nanometer)
    theirs = Contender(start, openmm.LangevinMiddleIntegrator(300, 1, 0.002))
    theirs.simulation.step(FRAME)
    for _ in range(turns):
        theirs.take_turn(their_steps)
        for contender in ours.values():
            contender.take_turn(FRAME)
    for tolerance, contender in ours.items():
        print(f"{name}, tolerance {tolerance}")
        summarize(contender, theirs, {"water": water_motion(model), "protein": protein_motion(model)})


def summarize(ours, theirs, motions):
    integrator = ours.simulation.integrator
    print(
        f"  inner step {1000 * integrator.getInnerStepSize()._value:.2f} fs, {np.mean(ours.acceptances):.0%} accepted"
    )
    times = np.array([ours.seconds_per_step, theirs.seconds_per_step])
    report("  time per force evaluation", times[0] * FRAME / (integrator.getSubsteps() + 1), times[1])
    cost = times[0].mean() / times[1].mean()
    cost_error = relative_error(times[0] - cost * (times[1] - times[1].mean()))
    for label, motion in motions.items():
        if motion:
            (top, first), (bottom, second) = ours.growth(motion), theirs.growth(motion)
            ratio = top / bottom / cost
            error = ratio * np.linalg.norm([first, second, cost_error])
            print(f"  {label}'s displacement per second: {ratio:.2f} +- {error:.2f} (per step: {top / bottom:.2f})")
    sys.stdout.flush()


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown system {unknown.pop()}; choose from {', '.join(CASES)}")
    for name in sys.argv[1:] or CASES:
        compare(name)
