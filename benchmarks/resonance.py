"""Does a speed limit let an expensive force take longer steps? python benchmarks/resonance.py (about 12 minutes)

Alanine dipeptide, with the generalized Born force at the outer step and no Metropolis test. Resonances are narrow, so
each contender goes down a fine ladder of outer steps, to the first at which its mean potential energy is within the
same limit of the exact one. The friction at which psi moves most for each evaluation is then run afresh, and longer.

The library updates the momenta between outer steps. OpenMM does so at every inner step, which damps resonance better,
so each energy is also given that scheme here.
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
LADDER = [*range(200, 100, -10), *range(100, 60, -4), *range(60, 20, -2), *range(20, 1, -1)]  # fs
FRICTIONS = (3, 15, 75)  # 1/ps
FRAME, LAG, FIRST_LOOK, SCAN, FINAL = 0.2, 2, 5, 160, 2000  # ps
OPENMMS = "MTSLangevinIntegrator, HBonds"
LOG_COSH, RELATIVISTIC = kinetic.LogCosh(1), kinetic.Relativistic(1)
LIBRARY = {"library, LogCosh(1)": LOG_COSH, "library, LogCosh(1) as a mass": matched_quadratic(LOG_COSH, KT)}


def as_a_mass(energy):
    return f"{{0}}^2/{2 * energy.effective_mass()}", f"{{0}}/{energy.effective_mass()}"


# u and its derivative.
INNER = {
    "inner friction, LogCosh(1)": ("log(cosh({0}))", "tanh({0})"),
    "inner friction, LogCosh(1) as a mass": as_a_mass(LOG_COSH),
    "inner friction, Relativistic(1)": ("sqrt(1 + {0}^2)", "{0}/sqrt(1 + {0}^2)"),
    "inner friction, Relativistic(1) as a mass": as_a_mass(RELATIVISTIC),
}


def with_inner_friction(u, slope, friction, outer_step):
    """Inner steps of 1 fs, each with the paper's tested update of the momenta in the middle of its drift."""
    integrator, reduced = openmm.CustomIntegrator(outer_step / 1000), f"z = v/s; s = sqrt({KT}/m)"
    drift, h = f"x + 0.0005*s*{slope.format('z')}; {reduced}", math.sqrt(2 * friction / 1000)
    update = (
        f"select(step(exp({u.format('z')} - {u.format('new')} + (gaussian^2 - r^2)/2) - uniform), s*new, v); "
        f"new = middle + {h / 2}*r; r = gaussian - {h}*{slope.format('middle')}; "
        f"middle = z + {h / 2}*gaussian; {reduced}"
    )
    integrator.addGlobalVariable("done", 0)
    integrator.addComputeGlobal("done", "0")
    integrator.addComputePerDof("v", "v + dt/2*f0/m")
    integrator.beginWhileBlock(f"done < {outer_step}")
    for variable, value in zip("vxvxv", ["v + 0.0005*f1/m", drift, update, drift, "v + 0.0005*f1/m"], strict=True):
        integrator.addComputePerDof(variable, value)
    integrator.addComputeGlobal("done", "done + 1")
    integrator.endBlock()
    integrator.addComputePerDof("v", "v + dt/2*f0/m")
    return integrator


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
        self._simulation = app.Simulation(
            model.topology, model.system, integrator, openmm.Platform.getPlatform("Reference")
        )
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

    def _psi(self):
        frames = mdtraj.Trajectory(np.array(self.positions), mdtraj.Topology.from_openmm(self._simulation.topology))
        return mdtraj.compute_psi(frames[len(frames) // 10 :])[1][:, 0]

    def motion(self):
        """Return how far psi moves for each step. A short run shows that better than its effective samples."""
        psi, lag = self._psi(), round(LAG / self._frame_time)
        return np.mean(1 - np.cos(psi[lag:] - psi[:-lag])) / (lag * self._steps)

    def efficiency(self):
        """Return the effective samples of cos psi for 1,000 steps, and their relative error."""
        series = np.cos(self._psi())
        result = analysis.estimate(series)
        return 1000 * result.effective_samples / (len(series) * self._steps), result.relative_uncertainty


def exact_energy(is_constrained):
    model = peptide(is_constrained)
    integrator = gke.ExactLangevinIntegrator(300, 10, 0.002, model.system)
    integrator.setInterval(50)
    return Run(model, integrator, 1, 50).extend_to(600)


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
        elif self.name in INNER:
            integrator = with_inner_friction(*INNER[self.name], self.friction, self.outer_step)
        else:
            groups, energy = [(0, 1), (1, self.outer_step)], LIBRARY[self.name]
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
            return setting, run.motion()
    return Setting(name, friction, 0), 0.0


def final(setting, exact):
    run = setting.start(peptide(setting.name == OPENMMS), seed=2)
    energy, (score, error) = run.extend_to(FINAL), run.efficiency()
    return (
        f"{setting.name}: {setting.friction}/ps, {setting.outer_step} fs, bias {energy.mean - exact.mean:.1f} +- "
        f"{math.hypot(energy.stderr, exact.stderr):.1f} kJ/mol, {score:.2f} +- {score * error:.2f}"
    )


if __name__ == "__main__":
    names = [OPENMMS, *INNER, *LIBRARY]
    with loky.ProcessPoolExecutor(2) as pool:
        free, constrained = pool.map(exact_energy, [False, True])
        exact = {name: constrained if name == OPENMMS else free for name in names}
        scans = {name: [pool.submit(scan, name, rate, exact[name].mean) for rate in FRICTIONS] for name in names}
        print(f"The longest outer step with a bias below {LIMIT:.1f} kJ/mol")
        finals = []
        for name in names:
            found = [job.result() for job in scans[name]]
            print(name, *(f"| {s.friction}/ps: {s.outer_step} fs" for s, _ in found), flush=True)
            finals.append(pool.submit(final, max(found, key=lambda pair: pair[1])[0], exact[name]))
        print("Effective samples of cos psi for 1,000 evaluations of the slow force")
        for job in finals:
            print(job.result(), flush=True)
