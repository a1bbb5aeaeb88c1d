"""The comparisons in docs/background/kinetic-energies.md: python benchmarks/choosing.py [CASE ...]

Each finished comparison is added to build/choosing.jsonl, and a second run goes on from there; delete the file to
start afresh. Tuning is timed, so keep the machine otherwise idle.
"""

import sys

import mdtraj
import numpy as np
from common import Results, report

import openmm_gke as gke
from openmm_gke import analysis, systems
from openmm_gke.kinetic import (
    AlongModes,
    ByAtoms,
    Custom,
    PowerLaw,
    Quadratic,
    Relativistic,
    center_of_mass_directions,
    principal_directions,
)


def mass_times(factor):
    """A quadratic energy with another mass."""
    return Custom(f"z^2/{2 * factor}")


def double_well():
    candidates = {name: systems.paper_kinetic_energy(name) for name in ("U2", "U3", "U4", "U5")}
    candidates["mass x 1/4"] = mass_times(0.25)
    observables = {"well": analysis.well(analysis.coordinate())}
    return systems.double_well_2d(), systems.reduced_temperature(), 1.0, candidates, observables


def dimer():
    model, pair = systems.wca_dimer(), [0, 1]
    solvent = range(2, model.system.getNumParticles())
    stretch = center_of_mass_directions(32, [0]) - center_of_mass_directions(32, [1])
    candidates = {
        "solvent Relativistic(0.5)": ByAtoms([(solvent, Relativistic(0.5))]),
        "dimer light, all speeds capped": ByAtoms([(pair, Custom("sqrt(1 + 4*z^2)")), (solvent, Relativistic(1))]),
        "relative motion PowerLaw(4)": AlongModes(stretch, PowerLaw(4)),
        "relative motion mass x 1/4": AlongModes(stretch, mass_times(0.25)),
    }
    observables = {"bond": analysis.distance(pair, periodic=False)}
    return model, systems.reduced_temperature(), 1.0, candidates, observables


def peptide():
    model = systems.alanine_dipeptide()
    frame = mdtraj.Trajectory(model.positions._value, mdtraj.Topology.from_openmm(model.topology))
    hydrogen, heavy = frame.topology.select("element H"), frame.topology.select("not element H")
    candidates = {
        "H mass x 4": ByAtoms([(hydrogen, mass_times(4))]),
        "heavy mass x 1/4": ByAtoms([(heavy, mass_times(0.25))]),
        "heavy PowerLaw(3)": ByAtoms([(heavy, PowerLaw(3))]),
        "principal modes PowerLaw(4)": AlongModes(principal_directions(pilot(model, frame), 2), PowerLaw(4)),
    }
    observables = {"cos psi": analysis.dihedral(mdtraj.compute_psi(frame)[0][0])}
    return model, 300.0, 1.0, candidates, observables


def pilot(model, frame):
    from openmm import Platform, app

    integrator = gke.GHMCIntegrator(300, 1, 0.1, model.system, Quadratic(), substeps=100)
    integrator.setRandomNumberSeed(1)
    simulation = app.Simulation(model.topology, model.system, integrator, Platform.getPlatform("Reference"))
    simulation.context.setPositions(model.positions)
    frames = []
    for _ in range(1000):
        simulation.step(1)
        frames.append(simulation.context.getState(positions=True).getPositions(asNumpy=True)._value)
    return mdtraj.Trajectory(np.array(frames), frame.topology)


# The builder, the force evaluations of each replica, and the seeds. Each seed tunes afresh.
CASES = {
    "double-well": (double_well, 200_000, [1, 2, 3]),
    "dimer": (dimer, 200_000, [2]),
    "peptide": (peptide, 600_000, [2]),
}


def comparison(case, seed):
    build, evaluations, _ = CASES[case]
    model, temperature, friction, candidates, observables = build()
    options = {"force_evaluations": evaluations, "tuning_budget": 15, "seed": seed}
    result = gke.compare(model, candidates, observables, temperature=temperature, friction=friction, **options)
    return {"text": str(result), "rates": {row["candidate"]: row["ess_per_evaluation"] for row in result.rows}}


def report_with_tuning_noise(repeats):
    """The scatter between whole comparisons holds the noise of tuning, which the errors within one leave out."""
    rates = {name: [repeat["rates"].get(name, np.nan) for repeat in repeats] for name in repeats[0]["rates"]}
    report("quadratic, ESS per 1,000 evaluations", rates["quadratic"], [1e-3] * len(repeats))
    for name in rates:
        for baseline in ("quadratic", f"{name} as a mass"):
            if baseline in rates and baseline != name:
                report(f"{name} / {baseline}", rates[name], rates[baseline])


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(CASES):
        sys.exit(f"unknown case {unknown.pop()}; choose from {', '.join(CASES)}")
    results = Results("choosing")
    for case in sys.argv[1:] or CASES:
        repeats = []
        for seed in CASES[case][2]:
            repeats.append(results.get(f"{case} {seed}", comparison, case, seed))
            print(f"{case}, seed {seed}", repeats[-1]["text"], sep="\n", flush=True)
        if len(repeats) > 1:
            report_with_tuning_noise(repeats)
