"""The simulated time that a guide gets accepted on GFN2-xTB, for docs/background/expensive-potentials.md.

    python benchmarks/guides.py [acetamide] [dipeptide] [solvated] [lidocaine] [nicotine] [tripeptide]

Times are CPU times on one thread. Each case takes 5 to 20 minutes, and can be resumed.
"""

import os

os.environ.update({f"{library}_THREADS": "1" for library in ("OMP_NUM", "OPENBLAS_NUM", "MKL_NUM", "OPENMM_CPU")})

import functools
import sys
import time
import warnings
from dataclasses import dataclass

import molecules
import numpy as np
import openmm
from common import BUILD, Results, ratio_of, simulation_of
from openmm import unit
from openmmml import MLPotential
from revisions import today_and
from tblite.ase import TBLite

import openmm_gke as gke
from openmm_gke import analysis, systems

EARLIER = "4898d10"
INTERVALS_IN_A_CALL, ROUNDS, TIMED_STEPS = 4, 10, 20
SLOW_FORCE_STEPS = 6000
AMIDE = (0, 1, 3, 5)  # of the acetamide: from the acetyl's methyl to the ethyl
WINDOWS, STIFFNESS, PROPOSALS_IN_A_WINDOW = 16, 300, 48  # the second in kJ/mol/rad²
PROPOSALS_IN_AN_ISOMER, PROPOSALS_WITH_JUMPS = 200, 1200


@dataclass(frozen=True)
class Case:
    """Each round has so many `calls`, and so has a first one that is discarded."""

    build: object
    calls: int
    scripts: tuple[str, ...] = ("plain",)
    is_compared: bool = False
    """Whether the earlier commit fits and runs in turn with today's."""


CASES = {
    "acetamide": Case(lambda: systems.small_molecule(molecules.ACETAMIDE), 0, ()),
    "dipeptide": Case(systems.alanine_dipeptide, 5, ("plain", "prepared")),
    "solvated": Case(molecules.solvated_dipeptide, 2),
    "lidocaine": Case(lambda: systems.small_molecule(molecules.LIDOCAINE), 8, is_compared=True),
    "nicotine": Case(lambda: systems.small_molecule(molecules.NICOTINE), 6, is_compared=True),
    "tripeptide": Case(molecules.tripeptide, 6, ("jumps",)),
}


class Counter:
    """GFN2-xTB as an ASE calculator that counts what OpenMM asks of it."""

    evaluations = 0

    def __init__(self):
        self._calculator = TBLite(method="GFN2-xTB", verbosity=0)

    def __reduce__(self):
        return Counter, ()

    def get_potential_energy(self, atoms):
        Counter.evaluations += 1
        return self._calculator.get_potential_energy(atoms)

    def get_forces(self, atoms):
        return self._calculator.get_forces(atoms)


@functools.cache
def cheap_model(name):
    return molecules.kept(BUILD / f"guides-{name}.pickle", CASES[name].build)


def guide_file(name):
    return BUILD / f"guides-{name}-{gke.__version__}.json"


def expensive_model(name, correction=None):
    cheap, potential = cheap_model(name), MLPotential("ase")
    solute = [atom for atom in cheap.topology.atoms() if atom.residue.name != "HOH"]
    if len(solute) == cheap.system.getNumParticles():
        system = potential.createSystem(cheap.topology, calculator=Counter())
    else:
        system = molecules.mixed_system(potential, cheap, solute, Counter())
    if correction:
        gke.add_guide(system, cheap.system, cheap.positions, load=guide_file(name), correction=correction)
    return systems.Model(system, cheap.topology, cheap.positions)


def fit(name):
    model, began = expensive_model(name), time.process_time()
    report = gke.add_guide(model.system, cheap_model(name).system, model.positions, seed=1, progress=False)
    report.save(guide_file(name))
    return f"{report}\n- CPU time of the fit: {time.process_time() - began:.0f} s"


def started(model, integrator, seed=1):
    integrator.setRandomNumberSeed(seed)
    return simulation_of(model, integrator, "CPU" if model.system.usesPeriodicBoundaryConditions() else "Reference")


def warmed_up(model, with_jumps=False, seed=1):
    options = {"jumps": gke.Jumps(model.topology, model.positions)} if with_jumps else {}
    simulation = started(model, gke.ExactLangevinIntegrator(300, 1, 0.001, system=model.system, **options), seed)
    while not simulation.integrator.isWarmedUp():
        simulation.step(100)
    return simulation


def measured(simulation, calls, intervals=INTERVALS_IN_A_CALL):
    """Run some calls, and return what they have cost and got accepted. Times are in fs and s."""
    integrator, evaluations, began = simulation.integrator, Counter.evaluations, time.process_time()
    integrator.resetStatistics()
    for _ in range(calls):
        simulation.step(intervals * integrator.getInterval())
    seen = integrator.getStatistics()
    return {
        "proposals": seen.hamiltonian_attempts,
        "accepted": seen.hamiltonian_accepted,
        "accepted time": seen.hamiltonian_accepted * integrator.getInterval(),
        "evaluations": Counter.evaluations - evaluations,
        "seconds": time.process_time() - began,
    }


@functools.lru_cache(maxsize=1)
def contenders(name, script):
    """Return the guided run after its first round, and LangevinMiddle on the true potential."""
    model = expensive_model(name, "test")
    if script == "prepared":
        gke.prepare_system(model.system)
    measured(guided := warmed_up(model, with_jumps=script == "jumps"), CASES[name].calls)
    return guided, started(expensive_model(name), openmm.LangevinMiddleIntegrator(300, 1, 0.001))


def one_round(name, script):
    guided, plain = contenders(name, script)
    result, began = measured(guided, CASES[name].calls), time.process_time()
    plain.step(TIMED_STEPS)
    return result | {
        "seconds of a plain step": (time.process_time() - began) / TIMED_STEPS,
        "inner step": guided.integrator.getInnerStepSize().value_in_unit(unit.femtosecond),
        "interval": guided.integrator.getInterval(),
    }


def ratio_in(rounds, top, bottom):
    return np.array(ratio_of(*([one[key] for one in rounds] for key in (top, bottom))))


def shown(pair):
    return f"{pair[0]:.3g} +- {pair[1]:.2g}"


def describe(label, rounds):
    step = np.mean([one["seconds of a plain step"] for one in rounds])
    print(
        f"  {label}: accepted fs for each evaluation {shown(ratio_in(rounds, 'accepted time', 'evaluations'))}; for "
        f"each second, against LangevinMiddle's {shown(step * ratio_in(rounds, 'accepted time', 'seconds'))}\n"
        f"    acceptance {shown(ratio_in(rounds, 'accepted', 'proposals'))}, inner step {rounds[0]['inner step']:.2f} "
        f"fs, interval {rounds[0]['interval']} fs, a step of LangevinMiddle {1000 * step:.0f} ms",
        flush=True,
    )


def against_the_earlier_commit(name, results):
    cheap_model(name)  # both must get the same
    with today_and(EARLIER) as pools:
        for pool, label in zip(pools, ("fit", f"fit of {EARLIER}"), strict=True):
            print(f"{name}, {label}: {results.get(label, lambda pool=pool: pool.submit(fit, name).result())}")

        def in_turn():
            return [[pool.submit(one_round, name, "plain").result() for pool in pools] for _ in range(ROUNDS)]

        both = list(zip(*results.get("rounds", in_turn), strict=True))
    for label, rounds in zip(("today", EARLIER), both, strict=True):
        describe(label, rounds)
    (ours, our_error), (theirs, their_error) = (ratio_in(rounds, "accepted time", "seconds") for rounds in both)
    gain = ours / theirs * np.array([1, np.hypot(our_error / ours, their_error / theirs)])
    print(f"  accepted time for each second, against {EARLIER}: {shown(gain)}", flush=True)


def as_a_slow_force():
    """Return the fs for each evaluation, and how often the run has retuned itself."""
    simulation, retunes = warmed_up(expensive_model("dipeptide", "force")), 0
    evaluations = Counter.evaluations
    for _ in range(SLOW_FORCE_STEPS // 500):
        simulation.step(500)
        retunes += not simulation.integrator.isWarmedUp()
    return [round(SLOW_FORCE_STEPS / (Counter.evaluations - evaluations), 2), retunes]


def amide_of(simulation):
    from openmm_gke.molecules.geometry import torsion_angles  # the earlier commit lacks it

    positions = simulation.context.getState(positions=True).getPositions(asNumpy=True)
    return torsion_angles(positions.value_in_unit(unit.nanometer), np.array([AMIDE])).item()


def restraint():
    force = openmm.CustomTorsionForce(f"{STIFFNESS}*(1 - cos(theta - centre))")
    force.addGlobalParameter("centre", 0)
    force.addTorsion(*AMIDE)
    return force


def acetamide_at(centre):
    """Return the guided Model, with positions that the classical System has steered to this angle of the amide."""
    cheap, model = cheap_model("acetamide"), expensive_model("acetamide", "test")
    steered = systems.Model(openmm.XmlSerializer.clone(cheap.system), cheap.topology, cheap.positions)
    steered.system.addForce(restraint())
    simulation = started(steered, openmm.LangevinMiddleIntegrator(300, 10, 0.001))
    for angle in np.linspace(amide_of(simulation), centre, 40):
        simulation.context.setParameter("centre", angle)
        simulation.step(200)
    simulation.minimizeEnergy()
    return systems.Model(model.system, model.topology, simulation.context.getState(positions=True).getPositions())


def in_an_isomer(centre):
    simulation = warmed_up(acetamide_at(centre))
    rounds = [measured(simulation, PROPOSALS_IN_AN_ISOMER // INTERVALS_IN_A_CALL // ROUNDS) for _ in range(ROUNDS)]
    if not np.cos(amide_of(simulation) - centre) > 0:
        raise RuntimeError("the run has ended in the other isomer")
    return rounds


def in_windows():
    """Return the acceptance in each, on one sweep round the circle."""
    (model := acetamide_at(0)).system.addForce(restraint())
    simulation, rates = warmed_up(model), []
    for centre in 2 * np.pi * np.arange(WINDOWS) / WINDOWS:
        simulation.context.setParameter("centre", centre)
        result = measured(simulation, PROPOSALS_IN_A_WINDOW // INTERVALS_IN_A_CALL)
        rates.append(round(result["accepted"] / result["proposals"], 2))
    return rates


def with_jumps(centre, seed):
    """Return after each proposal whether the amide is near 0°, and the evaluations for all."""
    simulation, is_near_zero, evaluations = warmed_up(acetamide_at(centre), True, seed), [], 0
    for _ in range(PROPOSALS_WITH_JUMPS):
        evaluations += measured(simulation, 1, intervals=1)["evaluations"]
        is_near_zero.append(int(np.cos(amide_of(simulation)) > 0))
    return [is_near_zero, evaluations]


def acetamide(results):
    for seed, degrees in enumerate((0, 180), start=1):
        rounds = results.get(f"isomer {degrees}", in_an_isomer, np.radians(degrees))
        series, evaluations = results.get(f"jumps {degrees}", with_jumps, np.radians(degrees), seed)
        share, passages = analysis.estimate(series), np.count_nonzero(np.diff(series))
        print(
            f"  from {degrees}°: acceptance {shown(ratio_in(rounds, 'accepted', 'proposals'))}. With jumps, a share of "
            f"{shown([share.mean, share.stderr])} near 0°, and {passages} passages in {evaluations} evaluations",
            flush=True,
        )
    rates = results.get("windows", in_windows)
    print(f"  acceptance in the umbrella windows: {min(rates)} in the worst, of {rates}", flush=True)


def main(names):
    warnings.simplefilter("ignore", gke.LowAcceptanceWarning)
    for name in names:
        case, results = CASES[name], Results(f"guides-{name}")
        if case.is_compared:
            against_the_earlier_commit(name, results)
            continue
        print(f"{name}: {results.get('fit', fit, name)}", flush=True)
        for script in case.scripts:
            rounds = results.get(script, lambda *run: [one_round(*run) for _ in range(ROUNDS)], name, script)
            describe(script, rounds)
        if name == "acetamide":
            acetamide(results)
        if name == "dipeptide":
            span, retunes = results.get("as a slow force", as_a_slow_force)
            print(f"  as a slow force: {span} fs for each evaluation, and {retunes} retunes", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or CASES)
