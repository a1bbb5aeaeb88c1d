"""The cost of a step, for docs/background/performance.md: python benchmarks/run.py [NAME ...]

Contenders run in turn within one process, and only ratios are reported. Keep the machine otherwise idle.
"""

import itertools
import logging
import sys
import time
import timeit
import warnings
from pathlib import Path
from unittest import mock

import loky
import numpy as np
import openmm
from common import equilibrated, report, seconds_per_step, simulation_of, villin
from counts import counted
from openmm import unit

import openmm_gke as gke
from openmm_gke import kinetic, systems
from openmm_gke.systems.wells import potential_2d

REDUCED = systems.reduced_temperature()
ENERGY = kinetic.Relativistic(2)


def peer(temperature, step_size):
    logging.disable(logging.WARNING)
    from openmmtools.integrators import GHMCIntegrator

    return GHMCIntegrator(temperature, 1 / unit.picosecond, step_size * unit.picosecond)


def fluid_simulation(size, energy=ENERGY, platform="CPU", **properties):
    fluid = systems.wca_fluid(size)
    integrator = gke.GHMCIntegrator(REDUCED, 1, 0.002, fluid.system, energy) if energy else peer(REDUCED, 0.002)
    return simulation_of(fluid, integrator, platform, **properties)


def step_cost():
    for platform, size, steps in (("CPU", 64, 1500), ("CPU", 4096, 60), ("OpenCL", 64, 500), ("OpenCL", 4096, 40)):
        # On CPU one thread is the best setting for 64 particles, for every contender.
        properties = {"Threads": "1"} if (platform, size) == ("CPU", 64) else {}
        energies = {"component": ENERGY, "quadratic": kinetic.Quadratic(), "peer": None}
        if platform == "CPU":
            energies["particle"] = kinetic.Relativistic(2, per_particle=True)
        times = seconds_per_step(
            {name: fluid_simulation(size, e, platform, **properties) for name, e in energies.items()}, steps
        )
        report(f"time per step / openmmtools GHMC, {platform}, {size} particles", times["component"], times["peer"])
        report("  the same with the quadratic energy", times["quadratic"], times["peer"])
        if platform == "CPU":
            report(f"per-particle / per-component, {size} particles", times["particle"], times["component"])


def unadjusted():
    model = equilibrated(villin(), 200)
    langevin = {
        "ours": gke.GeneralizedLangevinIntegrator(300, 1, 0.002, model.system, ENERGY),
        "quadratic": gke.GeneralizedLangevinIntegrator(300, 1, 0.002, model.system),
        "theirs": openmm.LangevinMiddleIntegrator(300, 1, 0.002),
    }
    times = seconds_per_step(
        {name: simulation_of(model, integrator) for name, integrator in langevin.items()}, 10, rounds=60
    )
    report("test.pdb: GeneralizedLangevin time per step / LangevinMiddle", times["ours"], times["theirs"])
    report("  the same with the quadratic energy", times["quadratic"], times["theirs"])


def peak_memory():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def self_tuning_simulation(size):
    fluid = systems.wca_fluid(size)
    return simulation_of(fluid, gke.ExactLangevinIntegrator(REDUCED, 1, 0.002, fluid.system))


def added_memory(build, size):
    build(64).step(10)
    before = peak_memory()
    build(size).step(10)
    return (peak_memory() - before) / size


def scaling():
    times = seconds_per_step({size: fluid_simulation(size) for size in (4000, 40_000)}, 20, rounds=5)
    report("time per particle, 40,000 / 4,000", times[40_000] / 10, times[4000])
    for name, build in (("GHMC", fluid_simulation), ("ExactLangevin", self_tuning_simulation)):
        memory = {4000: [], 40_000: []}
        for size in [*memory] * 2:
            with loky.ProcessPoolExecutor(1) as fresh:
                memory[size].append(fresh.submit(added_memory, build, size).result())
        report(f"{name}: peak memory per particle, 40,000 / 4,000", memory[40_000], memory[4000])


def counts():
    fluid = systems.wca_fluid()
    contenders = {
        "GHMC": gke.GHMCIntegrator(REDUCED, 1, 0.01, fluid.system, ENERGY),
        "GHMC, 100 substeps": gke.GHMCIntegrator(REDUCED, 0.05, 1, fluid.system, ENERGY, substeps=100),
        "GeneralizedLangevin": gke.GeneralizedLangevinIntegrator(REDUCED, 1, 0.01, fluid.system, ENERGY),
        "openmmtools GHMC": peer(REDUCED, 0.01),
    }
    for name, integrator in contenders.items():
        print(
            "{}: {:.1f} evaluations, {:.1f} downloads, {:.1f} uploads per step".format(name, *counted(integrator, 64))
        )
    simulation = self_tuning_simulation(64)
    for steps in (30 * 250, 250):  # the warm-up, and one whole interval
        simulation.step(steps)
    evaluations, *transfers = 250 * np.array(counted(simulation.integrator, 64, steps=1000))
    extra = evaluations - simulation.integrator.getSubsteps()
    print("ExactLangevin: substeps + {:.1f} evaluations, {:.1f} downloads, {:.1f} uploads".format(extra, *transfers))


def python_time():
    """What Simulation.step spends outside OpenMM's own step(), the download included. A GPU would not shorten it."""
    inside, step = [], openmm.CustomIntegrator.step

    def timed(integrator, steps):
        began = time.perf_counter()
        step(integrator, steps)
        inside.append(time.perf_counter() - began)

    for size, has_barostat in itertools.product((64, 8000), (False, True)):
        fluid = systems.wca_fluid(size)
        if has_barostat:
            fluid.system.addForce(openmm.MonteCarloBarostat(50, REDUCED))
        simulation = simulation_of(fluid, gke.ExactLangevinIntegrator(REDUCED, 1, 0.002, fluid.system))
        simulation.step(30 * 250)
        outside = []
        with mock.patch.object(openmm.CustomIntegrator, "step", timed):
            for _ in range(30):
                inside.clear()
                began = time.perf_counter()
                simulation.step(500)
                outside.append((time.perf_counter() - began - sum(inside)) / 2)
        report(f"ms of Python for each trajectory, {size} particles, barostat: {has_barostat}", outside, [1e-3] * 30)


def replica_time():
    """What a change of replica costs on the host, for 9,000 atoms of rigid water with no forces."""
    logging.disable(logging.WARNING)
    from openmmtools import cache, states

    from openmm_gke.mcmc import GHMCMove

    system, reference = openmm.System(), openmm.Platform.getPlatform("Reference")
    shape = np.array([[0, 0, 0], [0.09572, 0, 0], [-0.0239987, 0.0926627, 0]])
    for _ in range(3000):
        atoms = [system.addParticle(mass) for mass in (16, 1, 1)]
        for i, j in itertools.combinations(range(3), 2):
            system.addConstraint(atoms[i], atoms[j], np.linalg.norm(shape[i] - shape[j]))
    model = systems.Model(system, openmm.app.Topology(), np.tile(shape, (3000, 1)) * unit.nanometer)
    simulation = simulation_of(model, gke.ExactLangevinIntegrator(300, 1, 0.002, system), "Reference")
    simulation.step(1)
    sampler = openmm.app.ReplicaExchangeSampler([{"temperature": kelvin} for kelvin in (300, 310)], simulation, 0)
    state, move = states.ThermodynamicState(system, 300 * unit.kelvin), GHMCMove(n_steps=1)
    contexts = cache.ContextCache(platform=reference)
    move.apply(state, states.SamplerState(model.positions), context_cache=contexts)
    for label, call in {
        "ReplicaExchangeSampler": lambda: sampler.simulateReplica(0),
        "GHMCMove, to find its Context": lambda: contexts.get_context(state, move._get_integrator(state)),
        "a whole State, taken and loaded": lambda: simulation.context.setState(
            simulation.context.getState(positions=True, velocities=True, integratorParameters=True)
        ),
    }.items():
        report(f"ms for each replica, {label}", timeit.repeat(call, number=1, repeat=11)[1:], [1e-3] * 10)


def walker_rate(steps):
    walkers = gke.Walkers(potential_2d(), REDUCED, 1, 0.01, splitting="HF")
    began = time.perf_counter()
    walkers.run([1, 0], 3000, steps)
    return 3000 * steps / (time.perf_counter() - began)


def walkers():
    well = systems.double_well_2d()
    single = simulation_of(well, gke.GHMCIntegrator(REDUCED, 1, 0.01, well.system, splitting="HF"), "Reference")
    together, alone, watched, both_cores = [], [], [], []
    with loky.ProcessPoolExecutor(2) as pool:
        list(pool.map(walker_rate, [100] * 4))
        for _ in range(4):
            together.append(walker_rate(2000))
            began = time.perf_counter()
            single.integrator.step(50_000)
            alone.append(50_000 / (time.perf_counter() - began))
            began = time.perf_counter()
            for _ in range(5000):  # as a hitting time at step resolution needs
                single.integrator.step(1)
                single.context.getState(positions=True).getPositions()
            watched.append(5000 / (time.perf_counter() - began))
            both_cores.append(sum(pool.map(walker_rate, [2000] * 2)))
    report("walkers / one walker per Context", together, alone)
    report("walkers / one walker per Context, read at every step", together, watched)
    report("million 2D walker-steps per second on two cores", both_cores, np.full(4, 1e6))


BENCHMARKS = {f.__name__: f for f in (step_cost, unadjusted, scaling, counts, python_time, replica_time, walkers)}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {unknown.pop()}; choose from {', '.join(BENCHMARKS)}")
    warnings.filterwarnings("ignore", ".*atoms carry")
    for name in sys.argv[1:] or BENCHMARKS:
        BENCHMARKS[name]()
