"""ExactLangevinIntegrator against LangevinMiddleIntegrator at 2 fs: python benchmarks/solvated.py [NAME ...]

Both start from one structure and take turns, with no argument beyond the usual ones. Keep the machine otherwise idle.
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
ROUND = 8  # frames
LAGS = (1, 3)  # frames. Growth between them leaves out the rattling in a cage of neighbours.


def dhfr(**options):
    logging.disable(logging.WARNING)
    from openmmtools.testsystems import get_data_filename

    prmtop = app.AmberPrmtopFile(get_data_filename("data/dhfr/JAC.prmtop"))
    inpcrd = app.AmberInpcrdFile(get_data_filename("data/dhfr/JAC.inpcrd"))
    system = prmtop.createSystem(**SCRIPT | options)
    system.setDefaultPeriodicBoxVectors(*inpcrd.boxVectors)
    return gke.systems.Model(system, prmtop.topology, inpcrd.positions)


# The builder, our Ewald tolerances, and the rounds of ours and of LangevinMiddle.
CASES = {
    "water": (lambda **options: water(steps=0, **SCRIPT | options), [5e-4], 24, 12),
    "test.pdb": (villin, [5e-4, 1e-4], 8, 2),
    "dhfr": (dhfr, [1e-4], 5, 1),
}


class Contender:
    def __init__(self, model, integrator):
        self.model, self.simulation = model, simulation_of(model, integrator)
        self.frames, self.seconds, self.acceptances = [], [], []

    def run_round(self):
        integrator, frames = self.simulation.integrator, [self.positions()]
        for _ in range(ROUND):
            began = time.perf_counter()
            self.simulation.step(FRAME)
            self.seconds.append(time.perf_counter() - began)
            frames.append(self.positions())
            if hasattr(integrator, "getStatistics"):
                self.acceptances.append(integrator.getStatistics().hamiltonian_acceptance)
                integrator.resetStatistics()
        self.frames += frames[bool(self.frames) :]

    def positions(self):
        return self.simulation.context.getState(positions=True).getPositions(asNumpy=True)._value

    def rate(self, squared_distances):
        """Return the growth of a mean squared displacement per second, and its relative error.

        A rejection repeats a frame. So the growth is measured over the accepted trajectories and multiplied by the
        mean acceptance probability, which has the mean of the count and half its variance.
        """
        frames = np.array(self.frames)
        moved = frames[np.r_[True, np.diff(frames[:, 0, 0]) ** 2 > 1e-12]]
        near, far = (squared_distances(moved[lag:], moved[:-lag]) for lag in LAGS)
        growth = (far - near[: len(far)]) / (LAGS[1] - LAGS[0])
        acceptances = self.acceptances or [1, 1]
        factors = (growth, acceptances, self.seconds)
        errors = [
            np.std(values, ddof=1) / np.mean(values) / np.sqrt(len(values) / correlated)
            for values, correlated in zip(factors, (LAGS[1], 2, ROUND), strict=True)
        ]
        return np.mean(growth) * np.mean(acceptances) / np.mean(self.seconds), np.linalg.norm(errors)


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
    contender.simulation.step(FRAME - 25)
    integrator.resetStatistics()
    return contender


def compare(name):
    build, tolerances, rounds, their_rounds = CASES[name]
    ours = {}
    for tolerance in tolerances:
        model = build(ewaldErrorTolerance=tolerance)
        print(f"{name}, {model.system.getNumParticles()} atoms, Ewald tolerance {tolerance}", flush=True)
        ours[tolerance] = warmed_up(model)
    start = gke.systems.Model(build().system, model.topology, ours[tolerance].positions() * unit.nanometer)
    theirs = Contender(start, openmm.LangevinMiddleIntegrator(300, 1, 0.002))
    theirs.simulation.step(10)
    for index in range(rounds):
        for contender in ours.values():
            contender.run_round()
        if (index + rounds // their_rounds // 2) % (rounds // their_rounds) == 0:
            theirs.run_round()
    for tolerance, contender in ours.items():
        integrator = contender.simulation.integrator
        inner_step, accepted = 1000 * integrator.getInnerStepSize()._value, np.mean(contender.acceptances)
        print(f"{name}, tolerance {tolerance}: inner step {inner_step:.2f} fs, {accepted:.0%} accepted")
        for label, motion in {"water": water_motion(model), "protein": protein_motion(model)}.items():
            if motion:
                (top, first), (bottom, second) = contender.rate(motion), theirs.rate(motion)
                ratio = top / bottom
                print(f"  {label}'s displacement per second: {ratio:.2f} +- {ratio * np.hypot(first, second):.2f}")
    if name == "test.pdb":
        time_per_evaluation(ours[5e-4].simulation, theirs.simulation)


def time_per_evaluation(ours, theirs, rounds=8):
    times = np.zeros((2, rounds))
    for index in range(rounds):
        for row, (simulation, steps) in enumerate(((ours, FRAME), (theirs, 100))):
            began = time.perf_counter()
            simulation.step(steps)
            evaluations = ours.integrator.getSubsteps() + 1 if simulation is ours else steps
            times[row, index] = (time.perf_counter() - began) / evaluations
    report("  time per force evaluation", *times)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown system {unknown.pop()}; choose from {', '.join(CASES)}")
    for name in sys.argv[1:] or CASES:
        compare(name)
