"""Systems and timing that the benchmarks share."""

import json
import time
from pathlib import Path

import numpy as np
import openmm
from openmm import app

import openmm_gke as gke
from openmm_gke import systems

PME = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9, "switchDistance": 0.8, "removeCMMotion": False}
# What the first script of OpenMM's user guide passes to createSystem.
SCRIPT = {"nonbondedMethod": app.PME, "nonbondedCutoff": 1.0, "constraints": app.HBonds}
BUILD = Path(__file__).parent.parent / "build"
TEST_PDB = str(Path(app.__file__).parent / "data" / "test.pdb")


class Results:
    """Figures that are kept in build/NAME.jsonl as they come, so that a long benchmark can be resumed."""

    def __init__(self, name):
        self._path = BUILD / f"{name}.jsonl"
        self._path.parent.mkdir(exist_ok=True)
        self._known = dict(map(json.loads, self._path.read_text().splitlines())) if self._path.exists() else {}

    def get(self, key, measure, *arguments):
        """Return what is stored under `key`, after storing `measure(*arguments)` if nothing was."""
        if key not in self._known:
            self._known[key] = measure(*arguments)
            with self._path.open("a") as file:
                print(json.dumps([key, self._known[key]]), file=file)
        return self._known[key]


def simulation_of(model, integrator, platform="CPU", **properties):
    simulation = app.Simulation(
        model.topology, model.system, integrator, openmm.Platform.getPlatform(platform), properties
    )
    simulation.context.setPositions(model.positions)
    if hasattr(integrator, "getStatistics"):
        gke.draw_momenta(simulation.context)
    else:
        simulation.context.setVelocitiesToTemperature(integrator.getTemperature())
    return simulation


def equilibrated(model, steps):
    simulation = simulation_of(model, openmm.LangevinMiddleIntegrator(300, 10, 0.002))
    simulation.minimizeEnergy(maxIterations=20)
    simulation.step(steps)
    return systems.Model(model.system, model.topology, simulation.context.getState(positions=True).getPositions())


def water(side=2.2, steps=1000, model="tip3p", **options):
    force_field, box = app.ForceField(f"{model}.xml"), app.Modeller(app.Topology(), [])
    box.addSolvent(force_field, model=model, boxSize=openmm.Vec3(side, side, side))
    system = force_field.createSystem(box.topology, **options or PME)
    return equilibrated(systems.Model(system, box.topology, box.positions), steps)


def villin(**options):
    pdb = app.PDBFile(TEST_PDB)
    system = app.ForceField("amber14-all.xml", "amber14/tip3p.xml").createSystem(pdb.topology, **SCRIPT | options)
    return systems.Model(system, pdb.topology, pdb.positions)


def villin_in_vacuum():
    pdb = app.PDBFile(TEST_PDB)
    protein = app.Modeller(pdb.topology, pdb.positions)
    protein.delete(residue for residue in pdb.topology.residues() if residue.name in ("HOH", "Cl", "CL"))
    system = app.ForceField("amber14-all.xml").createSystem(protein.topology, constraints=app.HBonds)
    return equilibrated(systems.Model(system, protein.topology, protein.positions), 2000)


def seconds_per_step(simulations, steps, rounds=7):
    """Time the contenders in turn, so that all see the same machine. Return an array of rounds for each."""
    times = {name: [] for name in simulations}
    for _ in range(rounds + 1):
        for name, simulation in simulations.items():
            began = time.perf_counter()
            simulation.step(steps)
            simulation.context.getState(positions=True)
            times[name].append((time.perf_counter() - began) / steps)
    return {name: np.array(values[1:]) for name, values in times.items()}


def ratio_of(top, bottom):
    """Return the ratio of the means over some rounds, and its standard error."""
    top, bottom = np.asarray(top, dtype=float), np.asarray(bottom, dtype=float)
    ratio = top.mean() / bottom.mean()
    return ratio, (top - ratio * bottom).std(ddof=1) / (bottom.mean() * np.sqrt(len(top)))


def report(label, top, bottom):
    """Print the ratio of the means, with the standard error and the range over the rounds."""
    (ratio, error), rounds = ratio_of(top, bottom), np.divide(top, bottom)
    print(f"{label}: {ratio:.3g} +- {error:.2g} (rounds {rounds.min():.3g} to {rounds.max():.3g})", flush=True)


def water_oxygens(model):
    return [atom.index for atom in model.topology.atoms() if atom.residue.name == "HOH" and atom.name == "O"]
