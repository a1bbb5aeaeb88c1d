"""ExactLangevinIntegrator against LangevinMiddleIntegrator at 2 fs: python benchmarks/solvated.py [NAME ...]

The contenders take turns, with no argument beyond the usual ones. The cases take 20 to 70 minutes each
on two cores. Keep the machine otherwise idle. Each finished case is added to build/solvated.jsonl, and a second run
goes on from there; delete the file to start afresh.
"""

import contextlib
import io
import logging
import sys
import time
import warnings

import mdtraj
import numpy as np
import openmm
from common import SCRIPT, Results, report, simulation_of, villin, water, water_oxygens
from openmm import app, unit
from scipy.special import expit

import openmm_gke as gke
from openmm_gke.forces.groups import BONDED
from openmm_gke.programs.variables import energy_error as ENERGY_ERROR
from openmm_gke.studies.speed import displacement_growth

FRAME = 0.5  # ps, which is one interval
STEPS_IN_A_FRAME = (70, 80, 90, 100, 110, 125, 140, 165)  # the ladder on which the control looks for a stable step
PREPARED = "prepare_system"
USUAL_REPORTS = 500  # steps between reports
FREQUENT_REPORTS = {"a report every 50 steps": 50, "a report every 10 steps": 10, "a report at every step": 1}
BONDED_GROUP = 1  # only to read its energy


def dhfr(**options):
    logging.disable(logging.WARNING)
    from openmmtools.testsystems import get_data_filename

    prmtop = app.AmberPrmtopFile(get_data_filename("data/dhfr/JAC.prmtop"))
    inpcrd = app.AmberInpcrdFile(get_data_filename("data/dhfr/JAC.inpcrd"))
    system = prmtop.createSystem(**SCRIPT | options)
    # The file has hydrogens of 3 Da, in water too. They would slow LangevinMiddle at 2 fs down, and flatter us.
    for atom in prmtop.topology.atoms():
        system.setParticleMass(atom.index, atom.element.mass)
    system.setDefaultPeriodicBoxVectors(*inpcrd.boxVectors)
    return gke.systems.Model(system, prmtop.topology, inpcrd.positions)


def prepared(build, **switches):
    model = build()
    gke.prepare_system(model.system, **switches)
    for force in model.system.getForces():
        if isinstance(force, BONDED) and not force.getForceGroup():
            force.setForceGroup(BONDED_GROUP)
    return model


VARIANTS = {
    **dict.fromkeys(["unchanged", *FREQUENT_REPORTS], lambda build: build()),
    "ewaldErrorTolerance=1e-4": lambda build: build(ewaldErrorTolerance=1e-4),
    PREPARED: prepared,
    "prepare_system, force_groups=True": lambda build: prepared(build, force_groups=True),
}
# The builder, the variants and the turns. Ours run one frame in each turn, and LangevinMiddle at 2 fs half a frame.
CASES = {
    "water": (lambda **options: water(steps=0, **SCRIPT | options), ["unchanged", *FREQUENT_REPORTS], 160),
    "test.pdb": (villin, ["unchanged"], 110),
    "test.pdb-1e-4": (villin, ["ewaldErrorTolerance=1e-4"], 60),
    "test.pdb-prepared": (villin, [PREPARED, "prepare_system, force_groups=True"], 50),
    "dhfr": (dhfr, ["ewaldErrorTolerance=1e-4", PREPARED], 40),
}


class Reader:
    """A reporter that downloads the positions and writes nothing."""

    def __init__(self, steps):
        self.steps = steps

    def describeNextReport(self, simulation):
        return {"steps": self.steps - simulation.currentStep % self.steps, "include": ["positions"]}

    def report(self, simulation, state):
        pass


class Contender:
    """Runs through Simulation.step. It also stops for each frame, which is where a trajectory would end anyway."""

    def __init__(self, model, integrator):
        self.simulation, self.reader = simulation_of(model, integrator), Reader(USUAL_REPORTS)
        self.simulation.reporters.append(self.reader)
        self.frame_steps = round(FRAME / integrator.getStepSize()._value)
        self.frames, self.seconds_per_frame, self.acceptances, self.energies = [], [], [], []
        self._steps = 0

    def take_turn(self, frames=1.0):
        integrator, steps = self.simulation.integrator, round(frames * self.frame_steps)
        self.frames = self.frames or [self.positions()]
        began = time.perf_counter()
        self.simulation.step(steps)
        self.seconds_per_frame.append((time.perf_counter() - began) / frames)
        self._steps += steps
        if self._steps % self.frame_steps == 0:
            self.frames.append(self.positions())
            states = [self.simulation.context.getState(energy=True, groups=groups) for groups in (-1, {BONDED_GROUP})]
            self.energies.append([state.getPotentialEnergy()._value for state in states])
        if hasattr(integrator, "getStatistics") and self.reader.steps >= self.frame_steps:
            self.acceptances.append(acceptance_given_size(integrator.getGlobalVariableByName(ENERGY_ERROR.name)))

    def positions(self):
        return self.simulation.context.getState(positions=True).getPositions(asNumpy=True)._value

    def growth(self, squared_distances):
        """Return the growth of a mean squared displacement per frame, and its relative error.

        With one trajectory in each frame, a rejection repeats it. The growth is then measured over the accepted
        trajectories and multiplied by the acceptance.
        """
        frames = np.array(self.frames)
        moved = frames[np.r_[True, np.abs(np.diff(frames, axis=0)).max(axis=(1, 2)) > 1e-3]]
        growth, acceptances = displacement_growth(moved, squared_distances), self.acceptances or [1] * 3
        return np.mean(growth) * np.mean(acceptances), np.hypot(relative_error(growth), relative_error(acceptances))


def acceptance_given_size(error):
    """In equilibrium an error of -x is exp(-x) times as likely as x. Averaging over the sign lowers the noise."""
    return 2 * expit(-abs(error)) if np.isfinite(error) else 0.0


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


def warmed_up(model, report_steps):
    """From a fresh minimisation, with no velocities."""
    integrator = gke.ExactLangevinIntegrator(300, 1, 0.002, model.system)
    contender = Contender(model, integrator)
    contender.simulation.minimizeEnergy(maxIterations=50)
    contender.simulation.context.setVelocities(np.zeros((model.system.getNumParticles(), 3)))
    with warnings.catch_warnings(record=True) as caught:
        while not integrator.isWarmedUp():
            contender.simulation.step(25)
    print(f"  warm-up of {contender.simulation.context.getTime()._value:.1f} ps", *(f"\n  {w.message}" for w in caught))
    contender.simulation.currentStep, contender.reader.steps = 0, report_steps
    contender.simulation.step(contender.frame_steps)
    print(f"  inner step {1000 * integrator.getInnerStepSize()._value:.2f} fs", flush=True)
    integrator.resetStatistics()
    return contender


def langevin_middle(model, start, step):
    model = gke.systems.Model(model.system, model.topology, start.positions() * unit.nanometer)
    contender = Contender(model, openmm.LangevinMiddleIntegrator(300, 1, step))
    contender.simulation.step(contender.frame_steps)
    return contender


class Control:
    """LangevinMiddle at the largest step that lasts through the run. A blow-up restarts it on a smaller one."""

    def __init__(self, model, start):
        self._model, self._start, self._ladder = model, start, iter(STEPS_IN_A_FRAME)
        self.contender = None

    def run_to(self, frames):
        while not self.contender or len(self.contender.energies) < frames:
            try:
                self.contender = self.contender or langevin_middle(self._model, self._start, FRAME / next(self._ladder))
                self.contender.take_turn()
            except openmm.OpenMMException:
                self.contender = None


def compare(name):
    build, variants, turns = CASES[name]
    ours, model = {}, build()
    for variant in variants:
        print(f"{name}, {model.system.getNumParticles()} atoms, {variant}", flush=True)
        ours[variant] = warmed_up(VARIANTS[variant](build), FREQUENT_REPORTS.get(variant, USUAL_REPORTS))
    theirs = langevin_middle(model, ours[variants[0]], 0.002)
    control = Control(prepared(build), ours[PREPARED]) if PREPARED in ours else None
    for turn in range(turns):
        theirs.take_turn(1 / 2)
        for contender in ours.values():
            contender.take_turn()
        if control:
            control.run_to(turn + 1)
    motions = {"water": water_motion(model), "protein": protein_motion(model)}
    for variant, contender in ours.items():
        statistics = contender.simulation.integrator.getStatistics()
        print(f"{name}, {variant}: {np.mean(contender.acceptances or statistics.hamiltonian_acceptance):.0%} accepted")
        evaluations = (contender.simulation.integrator.getSubsteps() + 1) * statistics.hamiltonian_attempts / turns
        times = np.array([contender.seconds_per_frame, theirs.seconds_per_frame])
        report("  time per evaluation of the slow forces", times[0] / evaluations, times[1] / theirs.frame_steps)
        report_motion(contender, theirs, motions)
    if control:
        print(f"{name}, {PREPARED}, LangevinMiddle at {1000 * FRAME / control.contender.frame_steps:.2f} fs")
        report_motion(control.contender, theirs, motions)
        report_bias(control.contender, ours[PREPARED])


def text_of_comparison(name):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        compare(name)
    return text.getvalue()


def report_motion(ours, theirs, motions):
    times = np.array([ours.seconds_per_frame, theirs.seconds_per_frame])
    cost = times[0].mean() / times[1].mean()
    cost_error = relative_error(times[0] - cost * (times[1] - times[1].mean()))
    for label, motion in motions.items():
        if motion:
            (top, first), (bottom, second) = ours.growth(motion), theirs.growth(motion)
            ratio = top / bottom / cost
            error = ratio * np.linalg.norm([first, second, cost_error])
            print(f"  {label}'s displacement per second: {ratio:.2f} +- {error:.2f} (per ps: {top / bottom:.2f})")


def report_bias(biased, exact):
    for index, label in enumerate(["potential", "bonded"]):
        first, second = (gke.analysis.estimate(np.array(each.energies)[4:, index]) for each in (biased, exact))
        print(f"  bias of the {label} energy: {first.mean - second.mean:.0f}", end=" ")
        print(f"+- {np.hypot(first.stderr, second.stderr):.0f} kJ/mol, of {second.mean:.0f}")


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown system {unknown.pop()}; choose from {', '.join(CASES)}")
    results = Results("solvated")
    for name in sys.argv[1:] or CASES:
        print(results.get(name, text_of_comparison, name), end="", flush=True)
