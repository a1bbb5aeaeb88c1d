"""Does a speed limit let an expensive force take longer steps? python benchmarks/resonance.py (about 15 minutes)

Alanine dipeptide, with the generalized Born force at the outer step and no Metropolis test. Resonances are narrow, so
each contender goes down a fine ladder of outer steps, to the first at which its mean potential energy is within the
same limit of the exact one. The friction with the most effective samples there is then run afresh, and longer.
"""

import math
from dataclasses import dataclass

import loky
import mdtraj
import numpy as np
import openmm
from openmm import app

import openmm_gke as gke
from openmm_gke import analysis, kinetic
from openmm_gke._arguments import thermal_energy
from openmm_gke.kinetic.matching import matched_quadratic

KT = thermal_energy(300)
LIMIT = 2 * KT
LADDER = [*range(100, 60, -4), *range(60, 20, -2), *range(20, 1, -1)]  # fs
FRICTIONS = (3, 15, 75)  # 1/ps
FRAME, FIRST_LOOK, SCAN, FINAL = 0.1, 5, 320, 2000  # ps
OPENMMS = "MTSLangevinIntegrator, HBonds"
SHAPES = {"LogCosh(1)": kinetic.LogCosh(1), "Relativistic(1)": kinetic.Relativistic(1)}
ENERGIES = SHAPES | {f"{name} as a mass": matched_quadratic(shape, KT) for name, shape in SHAPES.items()}


def peptide(is_constrained):
    """Amber 99 has the built-in form of the generalized Born force, which Reference computes quickly."""
    model, force_field = gke.systems.alanine_dipeptide(), app.ForceField("amber99sbildn.xml", "amber99_obc.xml")
    constraints = app.HBonds if is_constrained else None
    system = force_field.createSystem(model.topology, constraints=constraints, removeCMMotion=False)
    for force in system.getForces():
        force.setForceGroup(0 if isinstance(force, openmm.GBSAOBCForce) else 1)
    return gke.systems.Model(system, model.topology, model.positions)


class Run:
    def __init__(self, model, integrator, seed, steps_in_a_frame):
        integrator.setRandomNumberSeed(seed)
        self._simulation = app.Simulation(model.topology, model.system, integrator, openmm.Platform.getPlatform("Reference"))
        self._simulation.context.setPositions(model.positions)
        self._simulation.context.setVelocitiesToTemperature(300, seed)
        self._steps, self._frame_time = steps_in_a_frame, steps_in_a_frame * integrator.getStepSize()._value
        self.energies, self.positions = [], []

    def extend_to(self, picoseconds):
        while len(self.energies) * self._frame_time < picoseconds:
            self._simulation.integrator.step(self._steps)
            state = self._simulation.context.getState(energy=True, positions=True)
            self.energies.append(state.getPotentialEnergy()._value)
            self.positions.append(state.getPositions(asNumpy=True)._value)
            if not abs(self.energies[-1]) < 1e4:
                raise openmm.OpenMMException("blown up")
        return analysis.estimate(self.energies[len(self.energies) // 10 :])

    def efficiency(self):
        """Return the effective samples of cos psi for 1,000 steps, and their relative error."""
        frames = mdtraj.Trajectory(np.array(self.positions), mdtraj.Topology.from_openmm(self._simulation.topology))
        series = np.cos(mdtraj.compute_psi(frames[len(frames) // 10 :])[1][:, 0])
        result = analysis.estimate(series)
        return 1000 * result.effective_samples / (len(series) * self._steps), result.relative_uncertainty


def exact_energy(is_constrained):
    model = peptide(is_constrained)
    integrator = gke.ExactLangevinIntegrator(300, 10, 0.002, model.system)
    integrator.setInterval(50)
    return Run(model, integrator, 1, 50).extend_to(1000)


@dataclass(frozen=True)
class Setting:
    name: str
    friction: float
    outer_step: int

    def start(self, model, seed):
        step = self.outer_step / 1000
        if self.name == OPENMMS:
            groups = [(0, 1), (1, math.ceil(self.outer_step / 2))]
            integrator = openmm.MTSLangevinIntegrator(300, self.friction, step, groups)
        else:
            groups, energy = [(0, 1), (1, self.outer_step)], ENERGIES[self.name]
            integrator = gke.GeneralizedLangevinIntegrator(
                300, self.friction, step, model.system, energy, groups=groups
            )
        return Run(model, integrator, seed, round(FRAME / step))


def is_within_limit(run, exact):
    """Double the run until it is clearly beyond the limit, or long enough."""
    length = FIRST_LOOK
    try:
        while abs((energy := run.extend_to(length)).mean - exact) < LIMIT + 2 * min(energy.stderr, LIMIT):
            if (length := 2 * length) > SCAN:
                return abs(energy.mean - exact) < LIMIT
    except openmm.OpenMMException:
        pass
    return False


def scan(name, friction, exact):
    model = peptide(name == OPENMMS)
    for outer_step in LADDER:
        setting = Setting(name, friction, outer_step)
        if is_within_limit(run := setting.start(model, seed=1), exact):
            return setting, run.efficiency()[0]
    return Setting(name, friction, 0), 0.0


def final(setting, exact):
    run = setting.start(peptide(setting.name == OPENMMS), seed=2)
    energy, (score, error) = run.extend_to(FINAL), run.efficiency()
    return (
        f"{setting.name}: {setting.friction}/ps, {setting.outer_step} fs, bias {energy.mean - exact.mean:.1f} +- "
        f"{math.hypot(energy.stderr, exact.stderr):.1f} kJ/mol, {score:.2f} +- {score * error:.2f}"
    )


if __name__ == "__main__":
    names = [*ENERGIES, OPENMMS]
    with loky.ProcessPoolExecutor(2) as pool:
        free, constrained = pool.map(exact_energy, [False, True])
        exact = {name: constrained if name == OPENMMS else free for name in names}
        scans = {name: [pool.submit(scan, name, rate, exact[name].mean) for rate in FRICTIONS] for name in names}
        print(f"The longest outer step with a bias below {LIMIT:.1f} kJ/mol, and a rough score")
        finals = []
        for name in names:
            found = [job.result() for job in scans[name]]
            print(name, *(f"| {s.friction}/ps: {s.outer_step} fs, {score:.2f}" for s, score in found), flush=True)
            finals.append(pool.submit(final, max(found, key=lambda pair: pair[1])[0], exact[name]))
        print("Effective samples of cos psi for 1,000 evaluations of the slow force")
        for job in finals:
            print(job.result(), flush=True)
