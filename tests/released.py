"""What the release of format 1 stored, and the configurations that it stored it for.

`data/format1.zip` was written by running this file against that release (commit faf37e4). Never write it again.
`data/exact1.zip` holds the first format of ExactLangevinIntegrator and of `groups=`, and the same goes for it.
So it does for `data/exact1_midway.zip`, which commit a05ff57 wrote with the argument `midway`.
`data/guided1.zip` is from version 0.3.0, with the argument `guided`. It holds a saved guide and the runs on it.
`data/jumps1.zip` is from version 0.5.0, with the argument `jumps`, and so is `data/guided2.zip`, with `guide`.
"""

import contextlib
import functools
import io
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openmm
from helpers import (
    DATA,
    ENERGY,
    EXACT,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    oscillators,
    read,
    simulate,
    split_oscillators,
    warm_up,
    with_rigid_bodies,
)
from openmm import app
from rotors import jumping, rotor_chain
from stand_ins import CHAIN_POSITIONS, add_guide, chain

import openmm_gke as gke
from openmm_gke import analysis, kinetic, systems

ARCHIVE = DATA / "format1.zip"
STEPS = 23
FREE = kinetic.ByAtoms([(range(6), ENERGY)])
JOINT = kinetic.ByAtoms([(range(6), kinetic.Relativistic(2, per_particle=True))])
MODES = kinetic.AlongModes(kinetic.center_of_mass_directions(6, [0, 1]), ENERGY)
GROUPS = [(0, 1), (1, 2), (2, 4)]
# The class, the energy, what the System has beyond oscillators, and further arguments.
CONFIGURATIONS = {
    "default": (GHMC, None, "", {}),
    "mala-hf": (GHMC, ENERGY, "", {"splitting": "HF", "momentumUpdate": "mala"}),
    "modes": (GHMC, MODES, "", {"substeps": 3}),
    "constraints": (GHMC, FREE, "constraints", {"substeps": 4}),
    "halves": (GHMC, JOINT, "constraints", {"splitting": "HFH", "substeps": 2}),
    "sites": (GHMC, None, "constraints sites", {"substeps": 2}),
    "exact": (EXACT, FREE, "constraints", {}),
    "exact-sites": (EXACT, None, "constraints sites", {}),
    "groups": (GHMC, FREE, "constraints", {"groups": GROUPS}),
    "exact-groups": (EXACT, None, "constraints", {"groups": GROUPS}),
    "unadjusted": (LANGEVIN, ENERGY, "", {}),
    "unadjusted-sites": (LANGEVIN, FREE, "constraints sites", {"splitting": "FH"}),
}

# A configuration, its steps before the files were stored, and its interval. Each stops between two trajectories.
MIDWAY = {
    "settling": ("exact", 41, None),
    "tuning": ("exact", 403, None),
    "late-tuning": ("exact-groups", 645, None),
    "interval": ("exact-sites", 1013, 40),
}


def build(name):
    """Return the System, its positions and a new integrator."""
    kind, energy, parts, options = CONFIGURATIONS[name]
    system = split_oscillators() if "groups" in options else oscillators()
    positions = with_rigid_bodies(system) if "constraints" in parts else np.zeros((6, 3))
    if "sites" in parts:
        system.setVirtualSite(system.addParticle(0), openmm.ThreeParticleAverageSite(8, 9, 10, 0.5, 0.25, 0.25))
        positions = np.vstack([positions, [0, 0, 0]])
    step = (0.2 if kind is LANGEVIN else 0.6) * options.get("substeps", 1)
    return system, positions, kind(TEMPERATURE, 1.0, step, system, energy, **options)


def steps_of(name):
    """One of the self-tuning integrators is warmed up, and the other is not."""
    return STEPS + 700 * (name == "exact")


def is_in_first_release(name):
    return not name.startswith(("exact", "groups", "midway", "guided"))


@functools.cache
def stored(name):
    later = {"midway": "exact1_midway.zip", "guided": "guided1.zip"}.get(name.partition("/")[0], "exact1.zip")
    with zipfile.ZipFile(ARCHIVE if is_in_first_release(name) else DATA / later) as archive:
        return archive.read(name)


def variable_names(integrator):
    return (
        [integrator.getGlobalVariableName(i) for i in range(integrator.getNumGlobalVariables())],
        [integrator.getPerDofVariableName(i) for i in range(integrator.getNumPerDofVariables())],
    )


def integrator_files(name, steps, interval=None):
    system, positions, integrator = build(name)
    if interval:
        integrator.setInterval(interval)
    simulation, state = simulate(system, integrator, positions=positions), io.StringIO()
    integrator.setTemperature(330)
    integrator.setFriction(2)
    gke.draw_momenta(simulation.context, seed=1)
    simulation.step(steps)
    simulation.saveState(state)
    x, v = read(simulation.context)
    return {
        "integrator.xml": openmm.XmlSerializer.serialize(integrator),
        "integrator.pickle": pickle.dumps(integrator),
        "statistics.pickle": pickle.dumps(integrator.getStatistics()),
        "state.xml": state.getvalue(),
        "context.chk": simulation.context.createCheckpoint(),
        "expected.json": json.dumps({"x": x.tolist(), "v": v.tolist(), "openmm": openmm.__version__}),
    }


def other_files():
    walkers = gke.Walkers("(x^2 + y^2)/2", 120, 1, 1.2, kinetic.PerAxis(x=ENERGY))
    well = systems.double_well_1d()
    objects = [
        FREE,
        MODES,
        kinetic.Custom("z^4/4"),
        walkers.run([0, 0], 2, 2, seed=1),
        walkers.hitting_times([0, 0], "x > 0.5", 2, 1000, seed=1),
        analysis.estimate(np.sin(np.arange(99) ** 2)),
        gke.studies.Candidate(ENERGY),
        gke.tune(well, temperature=120, rejection=0.3, seed=1),
        well,
    ]
    batch, _ = walkers._start([0, 0], 0, 2, (), 1)
    files = {"objects.pickle": pickle.dumps(objects), "walkers.xml": openmm.XmlSerializer.serialize(batch._template)}
    return files | run_folder("--steps=40", "--interval=10")


def run_folder(*flags):
    from openmm_gke.cli import main

    with tempfile.TemporaryDirectory() as folder:
        model = systems.alanine_dipeptide(constraints=app.HBonds)
        with (Path(folder) / "peptide.pdb").open("w") as file:
            app.PDBFile.writeFile(model.topology, model.positions, file)
        (Path(folder) / "peptide.xml").write_text(openmm.XmlSerializer.serialize(model.system))
        with contextlib.chdir(folder):
            main(["run", "peptide.pdb", "--system", "peptide.xml", *flags, "--out=run"])
        files = {f"run/{path.name}": path.read_bytes() for path in (Path(folder) / "run").glob("*.[!pl]*")}
        files["run/topology.pdb"] = (Path(folder) / "run" / "topology.pdb").read_bytes()
    return files


def guided_files(way):
    system, state = chain(is_true=True), io.StringIO()
    with tempfile.TemporaryDirectory() as folder:
        add_guide(system, forces=[0, 1, 2], correction=way).save(path := Path(folder) / "guide.json")
        guide = path.read_text()
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS))
    simulation.step(1000)
    simulation.saveState(state)
    energy = simulation.context.getState(energy=True, groups={21}).getPotentialEnergy()._value
    expected = {"x": read(simulation.context)[0].tolist(), "interval": simulation.integrator.getInterval()}
    return {
        "guide.json": guide,
        "system.xml": openmm.XmlSerializer.serialize(system),
        "integrator.xml": openmm.XmlSerializer.serialize(simulation.integrator),
        "integrator.pickle": pickle.dumps(simulation.integrator),
        "state.xml": state.getvalue(),
        "context.chk": simulation.context.createCheckpoint(),
        "expected.json": json.dumps(expected | {"energy of the guide": energy}),
    }


def in_folder(folder, files):
    return {f"{folder}/{name}": contents for name, contents in files.items()}


def jump_files(kind):
    simulation = jumping(rotor_chain(constrained=[0]), kind)
    simulation.step(500)
    integrator, context = simulation.integrator, simulation.context
    state = context.getState(positions=True, velocities=True, parameters=True, integratorParameters=True)
    return {
        "integrator.xml": openmm.XmlSerializer.serialize(integrator),
        "state.xml": openmm.XmlSerializer.serialize(state),
        "context.chk": context.createCheckpoint(),
        "jumps.pickle": pickle.dumps(integrator.getJumps()),
        "counts.txt": "".join(f"{one.attempts} {one.accepted}\n" for one in integrator.getStatistics().jumps),
    }


def files_to_store(names):
    if names == ["jumps"]:
        return in_folder("exact", jump_files(EXACT)) | in_folder("ghmc", jump_files(GHMC))
    if names == ["guide"]:
        return {name: text for name, text in guided_files("test").items() if name.endswith(".json")}
    if names == ["guided"]:
        return in_folder("guided/test", guided_files("test")) | in_folder("guided/force", guided_files("force"))
    if names == ["midway"]:
        files = run_folder("--steps=610", "--interval=100", "--seed=1")
        for name, arguments in MIDWAY.items():
            files |= in_folder(name, integrator_files(*arguments))
        return in_folder("midway", files)
    files = {} if names else other_files()
    for name in names or CONFIGURATIONS:
        files |= in_folder(name, integrator_files(name, steps_of(name)))
    return files


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with zipfile.ZipFile(sys.argv[1], "x", zipfile.ZIP_LZMA) as archive:
        for file, contents in files_to_store(sys.argv[2:]).items():
            archive.writestr(file, contents)
