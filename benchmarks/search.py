"""The search behind docs/choosing.md: python benchmarks/search.py CASE --out DIR

The screens try many candidates briefly. The best of a screen is flattered by chance, so the finals
run the leaders again, longer and with another seed.
"""

import argparse

import mdtraj
import numpy as np

import openmm_gke as gke
from openmm_gke import analysis, systems
from openmm_gke.kinetic import (
    AlongModes,
    ByAtoms,
    Custom,
    DoubleWell,
    LogCosh,
    PowerLaw,
    Quadratic,
    Relativistic,
    center_of_mass_directions,
    principal_directions,
)
from openmm_gke.studies import Candidate


def mass_times(factor):
    """The control: a quadratic energy with another mass."""
    return Custom(f"z^2/{2 * factor}")


def on(*pairs, friction=None):
    return Candidate(ByAtoms(pairs), friction=friction)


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
        "friction 0.3": Candidate(friction=0.3),
        "friction 3": Candidate(friction=3),
        "dimer mass x 1/2": on((pair, mass_times(0.5))),
        "dimer mass x 1/4": on((pair, mass_times(0.25))),
        "dimer mass x 1/16": on((pair, mass_times(0.0625))),
        "Relativistic(1)": Relativistic(1),
        "Relativistic(1, per particle)": Relativistic(1, per_particle=True),
        "LogCosh(1)": LogCosh(1),
        "PowerLaw(4)": PowerLaw(4),
        "dimer PowerLaw(4)": on((pair, PowerLaw(4))),
        "dimer DoubleWell": on((pair, DoubleWell())),
        "solvent Relativistic(0.5)": on((solvent, Relativistic(0.5))),
        "dimer light, all speeds capped": on((pair, Custom("sqrt(1 + 4*z^2)")), (solvent, Relativistic(1))),
        "relative motion PowerLaw(4)": AlongModes(stretch, PowerLaw(4)),
        "relative motion DoubleWell": AlongModes(stretch, DoubleWell()),
        "relative motion mass x 1/4": AlongModes(stretch, mass_times(0.25)),
    }
    observables = {"bond": analysis.distance(pair, periodic=False)}
    return model, systems.reduced_temperature(), 1.0, candidates, observables


def peptide():
    model = systems.alanine_dipeptide()
    frame = mdtraj.Trajectory(model.positions._value, mdtraj.Topology.from_openmm(model.topology))
    hydrogen, heavy = frame.topology.select("element H"), frame.topology.select("not element H")
    ends = frame.topology.select("element O or name CH3 CB or (resname NME and name C)")
    candidates = {
        "friction 0.3": Candidate(friction=0.3),
        "friction 4": Candidate(friction=4),
        "H mass x 2": on((hydrogen, mass_times(2))),
        "H mass x 4": on((hydrogen, mass_times(4))),
        "heavy mass x 1/2": on((heavy, mass_times(0.5))),
        "heavy mass x 1/4": on((heavy, mass_times(0.25))),
        "H Relativistic(1)": on((hydrogen, Relativistic(1))),
        "H Relativistic(0.5)": on((hydrogen, Relativistic(0.5))),
        "H LogCosh(0.5)": on((hydrogen, LogCosh(0.5))),
        "H PowerLaw(1.5)": on((hydrogen, PowerLaw(1.5))),
        "heavy PowerLaw(3)": on((heavy, PowerLaw(3))),
        "heavy PowerLaw(4)": on((heavy, PowerLaw(4))),
        "heavy DoubleWell": on((heavy, DoubleWell())),
        "outer atoms PowerLaw(4)": on((ends, PowerLaw(4))),
        "H mass x 4, outer atoms PowerLaw(3)": on((hydrogen, mass_times(4)), (ends, PowerLaw(3))),
        "Relativistic(2)": Relativistic(2),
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


# The builder, the force evaluations of each replica, and the candidates to keep (all, if none are named).
CASES = {
    "double-well": (double_well, 400_000, ()),
    "dimer-screen": (dimer, 150_000, ()),
    "peptide-screen": (peptide, 600_000, ()),
    "dimer-final": (
        dimer,
        200_000,
        (
            "solvent Relativistic(0.5)",
            "dimer light, all speeds capped",
            "relative motion PowerLaw(4)",
            "relative motion mass x 1/4",
        ),
    ),
    "peptide-final": (
        peptide,
        1_000_000,
        ("H mass x 4", "heavy mass x 1/4", "heavy PowerLaw(3)", "principal modes PowerLaw(4)"),
    ),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--out", required=True)
    options = parser.parse_args()
    build, evaluations, finalists = CASES[options.case]
    model, temperature, friction, candidates, observables = build()
    result = gke.compare(
        model,
        {name: candidates[name] for name in finalists or candidates},
        observables,
        temperature=temperature,
        friction=friction,
        force_evaluations=evaluations,
        tuning_budget=15,
        seed=2 if finalists else 1,
    )
    print(result)
    result.save(options.out)
