"""What jumps gain, at 300 K. Usage: jumps.py [passages] [peers] [others] [intervals]

passages   Between the wells of three hard torsions in vacuum, for each million evaluations and each second.
peers      The error of those wells' shares at equal time, against Metadynamics and ReplicaExchangeSampler.
others     Lidocaine, implicit solvent, a side chain in water, and the cost of hopeless jumps.
intervals  How often the 95% intervals of `analysis.coverage` hold the true share.

Times are those of one core. Each part takes 10 to 20 minutes, and continues from its file in build/.
"""

import os

os.environ["OPENMM_CPU_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import copy
import functools
import random
import sys
import time
import warnings

import mdtraj
import numpy as np
import openmm
from common import BUILD, Results, report, seconds_per_step
from molecules import LIDOCAINE, capped, kept, minimized, solvated, solvated_dipeptide
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import analysis, systems
from openmm_gke.jumps.pivots import Pivots
from openmm_gke.molecules.geometry import torsion_angles
from openmm_gke.programs.particles import Particles

KT, STEP, FRAME = 2.494339, 0.002, 50  # kJ/mol, ps, and steps between frames
# The molecule, the bond, and the torsions at which a run starts in the second well, which is the one that is counted.
HARD = {
    "phi of alanine dipeptide": (systems.alanine_dipeptide, "ALA2 N-CA (phi)", (60, -40)),
    "amide of CCN(C)C(C)=O": (lambda: systems.small_molecule("CCN(C)C(C)=O"), "LIG1 N2-C4", (90, 0)),
    "amide of Ace-Pro-Nme": (lambda: capped(20, 1), "PRO2 C-N", (0, -20)),
}


@functools.cache
def hard_case(name, start=0):
    """Return the Model in the first or the second well, and the four atoms of the torsion."""
    build, label, second_well = HARD[name]
    model = kept(BUILD / f"jumps-{list(HARD).index(name)}.pickle", build)
    jumps = gke.Jumps(model.topology, model.positions)
    atoms = next(rotor.atoms for rotor in jumps._rotors if rotor.label == label)
    first_well = (-80, 60) if "phi" in name else np.add(second_well, [180 * (r.label == label) for r in jumps._rotors])
    return turned_to(model, dict(enumerate(second_well if start else first_well))), atoms


def turned_to(model, degrees):
    pivots = Pivots(gke.Jumps(model.topology, model.positions), Particles.of(model.system))
    positions = np.array(model.positions.value_in_unit(unit.nanometer))
    turns = [(bond, np.radians(angle) - pivots.torsions(positions)[bond]) for bond, angle in degrees.items()]
    return minimized(model.system, model.topology, pivots.turned(positions, turns))


def depth_in_second_well(name, angles):
    """Return a number that is above 0 in the second well, above 0.7 deep in it, and below -0.7 deep in the first."""
    if "phi" in name:
        return np.clip((65 - np.abs((np.degrees(angles) - 65 + 180) % 360 - 180)) / 40, -1, 1)
    return np.cos(angles)


def started(model, method, seed, platform="Reference", system=None, step=STEP, bonds=None):
    system = system or model.system
    if method == "LangevinMiddle":
        integrator = openmm.LangevinMiddleIntegrator(300, 1, step)
    else:
        jumps = gke.Jumps(model.topology, model.positions, bonds) if method == "jumps" else None
        integrator = gke.ExactLangevinIntegrator(300, 1, step, system, jumps=jumps)
    integrator.setRandomNumberSeed(1 + seed)
    simulation = app.Simulation(model.topology, system, integrator, openmm.Platform.getPlatform(platform))
    simulation.context.setPositions(model.positions)
    simulation.context.setVelocitiesToTemperature(300, 1 + seed)
    return simulation


def frames_until(simulation, is_done, atoms=slice(None), steps=FRAME):
    """Return the frames after the warm-up."""
    frames, is_warm = [], getattr(simulation.integrator, "isWarmedUp", lambda: True)
    while not is_done():
        simulation.integrator.step(steps)
        if is_warm():
            frames.append(simulation.context.getState(positions=True).getPositions(asNumpy=True)._value[atoms])
    return np.array(frames)


def after(seconds):
    end = time.process_time() + seconds
    return lambda: time.process_time() > end


def angles_of(frames, atoms):
    return torsion_angles(frames, np.array([atoms]))[:, 0]


def with_counter(system):
    """Return a copy with a Force of no energy, and the list to which that adds an entry at each evaluation."""
    calls, zeros, system = [], np.zeros((system.getNumParticles(), 3)), copy.deepcopy(system)
    system.addForce(openmm.PythonForce(lambda state: (calls.append(1) or 0.0, zeros)))
    return system, calls


def count_passages(name, method, seed, evaluations=250_000):
    """Return the passages, the effective samples and the cost of a whole run: once in evaluations, once in seconds."""
    (model, atoms), results = hard_case(name, seed % 2), []
    step = 0.001 if method == "LangevinMiddle" else STEP
    system, calls = with_counter(model.system)
    for simulated, is_done in ((system, lambda: len(calls) > evaluations), (model.system, None)):
        simulation = started(model, method, seed, system=simulated, step=step)
        began, frames = time.process_time(), frames_until(simulation, is_done or after(15))
        depths = depth_in_second_well(name, angles_of(frames, atoms))
        samples = analysis.estimate(depths > 0).effective_samples if np.ptp(depths) > 1.4 else 0
        cost = len(calls) / 1e6 if is_done else time.process_time() - began
        results.append([analysis.count_crossings(depths, -0.7, 0.7), samples, cost])
    return results


def passages():
    results = Results("jumps-passages")
    for name in HARD:
        for method, seeds in (("jumps", 4), ("LangevinMiddle", 2)):
            runs = np.array(
                [results.get(f"{name} {method} {s}", count_passages, name, method, s) for s in range(seeds)]
            )
            for column, cost in enumerate(("million evaluations", "second")):
                for row, what in enumerate(("passages", "effective samples")):
                    label = f"{name}, {method}, {what} for each {cost}"
                    report(label, runs[:, column, row], runs[:, column, 2]) if runs[..., 0].any() else print(label, 0)


def share_by_jumps(name, seed, seconds):
    (model, atoms), is_done = hard_case(name, seed % 2), after(seconds)
    frames = frames_until(started(model, "jumps", seed), is_done)
    return np.mean(depth_in_second_well(name, angles_of(frames[len(frames) // 10 :], atoms)) > 0)


def share_by_metadynamics(name, seed, seconds):
    """Well-tempered, with hills every 0.2 ps. The share is from the mean profile of the run's second half."""
    (model, atoms), is_done, torsion = hard_case(name, seed % 2), after(seconds), openmm.CustomTorsionForce("theta")
    torsion.addTorsion(*atoms)
    system, (factor, height) = copy.deepcopy(model.system), (8, 1.2) if "phi" in name else (20, 3)
    metadynamics = app.Metadynamics(
        system, [app.BiasVariable(torsion, -np.pi, np.pi, 0.3, True)], 300, factor, height, 100
    )
    simulation, profiles = started(model, "LangevinMiddle", seed, system=system), []
    while not is_done():
        metadynamics.step(simulation, 1000)
        profiles.append(metadynamics.getFreeEnergy()._value[:-1])
    energy = np.mean(profiles[len(profiles) // 2 :], axis=0)
    is_second = depth_in_second_well(name, np.linspace(-np.pi, np.pi, len(energy), endpoint=False)) > 0
    return np.average(is_second, weights=np.exp(-(energy - energy.min()) / KT))


def share_by_exchange(name, seed, seconds):
    """Six temperatures up to 900 K for φ, and eight up to 1,800 K for an amide, with exchanges every 0.2 ps."""
    (model, atoms), is_done, frames = hard_case(name, seed % 2), after(seconds), []
    random.seed(seed)
    np.random.seed(seed)
    temperatures = np.geomspace(300, 900, 6) if "phi" in name else np.geomspace(300, 1800, 8)
    simulation = started(model, "LangevinMiddle", seed, step=0.001)
    sampler = app.ReplicaExchangeSampler([{"temperature": one * unit.kelvin} for one in temperatures], simulation, 200)
    while not is_done():
        sampler.simulate(1)
        coldest = sampler.replicaConformation[list(sampler.replicaStateIndex).index(0)]
        frames.append(coldest.getPositions(asNumpy=True)._value)
    return np.mean(depth_in_second_well(name, angles_of(np.array(frames[len(frames) // 4 :]), atoms)) > 0)


def peers(seconds=15, seeds=8):
    results = Results("jumps-peers")
    for name in HARD:
        reference = [results.get(f"{name} long {seed}", share_by_jumps, name, seed, 45) for seed in range(100, 104)]
        print(f"{name}: four runs of 45 s with jumps give {np.mean(reference):.4f} +- {np.std(reference) / 3**0.5:.4f}")
        for method in (share_by_jumps, share_by_metadynamics, share_by_exchange):
            label = f"{name} {method.__name__}"
            shares = np.array([results.get(f"{label} {seed}", method, name, seed, seconds) for seed in range(seeds)])
            error, mean = np.sqrt(np.mean((shares - np.mean(reference)) ** 2)), shares.mean()
            print(f"  {method.__name__}: error {error:.4f}, mean {mean:.4f} +- {shares.std(ddof=1) / seeds**0.5:.4f}")


def solute_of(model):
    return [atom.index for atom in model.topology.atoms() if atom.residue.name != "HOH"]


def covered(model, method, seed, seconds, platform="Reference", bonds=None):
    """Return the simulated ps, and each torsion's label, crossings, wells and accepted jumps."""
    step = 0.001 if method == "LangevinMiddle" else STEP  # the hydrogens of these solutes are not constrained
    simulation, atoms = started(model, method, seed, platform, step=step, bonds=bonds), solute_of(model)
    frames = frames_until(simulation, after(seconds), atoms, steps=round(0.5 / step))
    found = analysis.coverage(mdtraj.Trajectory(frames, mdtraj.Topology.from_openmm(model.topology).subset(atoms)))
    counts = simulation.integrator.getStatistics().jumps if method == "jumps" else ()
    jumps = {one.label: f"{one.accepted} of {one.attempts} jumps" for one in counts}
    return len(frames) / 2, [
        (
            one.label,
            one.crossings,
            one.verdict,
            jumps.get(one.label, ""),
            *(f"{w.degrees:.0f}: {w.share:.3f} +- {w.stderr:.3f}" for w in one.wells),
        )
        for one in found.torsions
        if one.symmetry < 3
    ]


def cost_of_hopeless_jumps():
    """Return the times of a stretch with and without them, in turn, and the time of the learning."""
    model = kept(BUILD / "jumps-water.pickle", solvated_dipeptide)
    simulations = {method: started(model, method, 1, "CPU") for method in ("jumps", "plain")}
    for simulation in simulations.values():
        frames_until(simulation, simulation.integrator.isWarmedUp, steps=1)
    began = time.perf_counter()
    simulations["jumps"].step(1)
    learning = time.perf_counter() - began
    # Each has tuned its own inner step, which would blur the comparison.
    step = simulations["jumps"].integrator.getGlobalVariableByName("gke_inner_step")
    simulations["plain"].integrator.setGlobalVariableByName("gke_inner_step", step)
    times = seconds_per_step(simulations, 1000, rounds=20)
    counts = [(one.label, one.attempts, one.accepted) for one in simulations["jumps"].integrator.getStatistics().jumps]
    return times["jumps"].tolist(), times["plain"].tolist(), learning, counts


def others():
    results = Results("jumps-others")
    jumping, plain, learning, counts = results.get("hopeless", cost_of_hopeless_jumps)
    report("The dipeptide in water, time with jumps over time without", jumping, plain)
    print(f"Learning took as long as {learning / np.mean(plain) * STEP:.1f} ps. Attempts and successes: {counts}")
    lidocaine = kept(BUILD / "jumps-lidocaine.pickle", lambda: systems.small_molecule(LIDOCAINE))
    leucine = kept(BUILD / "jumps-leucine.pickle", lambda: solvated(capped(19, 1)))
    names = [atom.name for atom in leucine.topology.atoms()]
    side_chain = [(names.index(first), names.index(second)) for first, second in (("CA", "CB"), ("CB", "CG"))]
    cases = {
        "lidocaine with a trans amide": (turned_to(lidocaine, {4: 180}), 60),
        "lidocaine with a cis amide": (turned_to(lidocaine, {4: 0}), 60),
        "alanine dipeptide in implicit solvent": (systems.alanine_dipeptide("implicit"), 120, "CPU"),
        "Ace-Leu-Nme in water, with jumps of its side chain": (leucine, 240, "CPU", side_chain),
    }
    for name, (model, *settings) in cases.items():
        for method in ("jumps", "LangevinMiddle"):
            picoseconds, rows = results.get(f"{name} {method}", covered, model, method, 1, *settings)
            print(f"{name}, {method}: {picoseconds:.0f} ps in {settings[0]} s")
            print(*("  " + ", ".join(map(str, row)) for row in rows), sep="\n", flush=True)


def interval_of(name, seed, picoseconds):
    """Return the second well's share, its error, and whether the torsion is called converged."""
    model, atoms = hard_case(name, seed % 2)
    simulation = started(model, "jumps", 200 + seed)
    frames_until(simulation, simulation.integrator.isWarmedUp)
    end = simulation.currentStep + picoseconds / STEP
    frames = frames_until(simulation, lambda: simulation.currentStep >= end, steps=100)
    trajectory = mdtraj.Trajectory(frames[len(frames) // 10 :], mdtraj.Topology.from_openmm(model.topology))
    torsion = next(one for one in analysis.coverage(trajectory).torsions if one.atoms == atoms)
    wells = [well for well in torsion.wells if depth_in_second_well(name, np.radians(well.degrees)) > 0]
    share, error = (wells[0].share, wells[0].stderr) if wells else (0, 0)
    return share, error, torsion.verdict == "converged"


def intervals(seeds=40):
    results = Results("jumps-intervals")
    for name, picoseconds in zip(HARD, (250, 120), strict=False):
        runs = [results.get(f"{name} {seed}", interval_of, name, seed, picoseconds) for seed in range(seeds)]
        shares, errors, is_converged = np.array(runs).T
        covers, is_converged = np.abs(shares - shares.mean()) < 1.96 * errors, is_converged > 0
        print(
            f"{name}, {seeds} runs of {picoseconds} ps: the mean share is {shares.mean():.4f} +- "
            f"{shares.std(ddof=1) / seeds**0.5:.4f}. The interval holds it in {covers.sum()} runs, and in "
            f"{covers[is_converged].sum()} of the {is_converged.sum()} that are called converged."
        )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Jumps found no turn")
    for part in sys.argv[1:] or ("passages", "peers", "others", "intervals"):
        {one.__name__: one for one in (passages, peers, others, intervals)}[part]()
