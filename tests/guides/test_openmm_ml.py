"""Guides for the Systems that openmm-ml builds. Cheap calculators stand in for the model, except in one test."""

import itertools

import ase
import numpy as np
import openmm
import pytest
from helpers import EXACT, KT, TEMPERATURE, read, simulate, warm_up
from openmm import app, unit
from openmmml import MLPotential
from stand_ins import add_guide

import openmm_gke as gke
from openmm_gke import systems

pytestmark = pytest.mark.filterwarnings("ignore:The script stops")

EV = ase.units.kJ / ase.units.mol
ACETYL = range(6)


class StretchedPeptide:
    """An ASE calculator with the dipeptide's force field, but with longer bonds."""

    def __init__(self):
        self._system = systems.alanine_dipeptide().system
        (bonds,) = (force for force in self._system.getForces() if isinstance(force, openmm.HarmonicBondForce))
        for index in range(bonds.getNumBonds()):
            *atoms, length, stiffness = bonds.getBondParameters(index)
            bonds.setBondParameters(index, *atoms, 1.04 * length, stiffness)
        self._context = simulate(self._system, openmm.VerletIntegrator(1)).context

    def __reduce__(self):
        return StretchedPeptide, ()

    def get_potential_energy(self, atoms):
        self._context.setPositions(atoms.positions / 10)
        return self._context.getState(energy=True).getPotentialEnergy()._value * EV

    def get_forces(self, atoms):
        return self._context.getState(forces=True).getForces(asNumpy=True)._value * EV / 10


class Springs:
    """An ASE calculator with springs between the atoms that are close in `positions`, and repulsion between others."""

    def __init__(self, positions):
        self._rest = np.linalg.norm(positions[:, None] - positions, axis=2)
        bonded = (self._rest < 0.16) & (self._rest > 0)
        self._stiffness = np.where(bonded, 3e5, 3e4 * ((bonded.astype(int) @ bonded > 0) & (self._rest > 0)))

    def _pairs(self, atoms):
        vectors = (atoms.positions[:, None] - atoms.positions) / 10
        r = np.linalg.norm(vectors, axis=2) + np.eye(len(atoms))
        repulsion = (self._stiffness == 0) * 2000 * np.exp(-30 * r)
        energies = self._stiffness * (r - self._rest) ** 2 / 2 + repulsion
        return energies, (30 * repulsion - self._stiffness * (r - self._rest))[..., None] * vectors / r[..., None]

    def get_potential_energy(self, atoms):
        return self._pairs(atoms)[0].sum() / 2 * EV

    def get_forces(self, atoms):
        return self._pairs(atoms)[1].sum(axis=1) * EV / 10


def classical(in_water, constraints):
    """Alanine dipeptide alone or with a few waters in a box."""
    peptide, force_field = systems.alanine_dipeptide(), app.ForceField("amber14-all.xml", "amber14/tip3p.xml")
    modeller = app.Modeller(peptide.topology, peptide.positions)
    if in_water:
        modeller.addSolvent(force_field, boxSize=openmm.Vec3(1.6, 1.6, 1.6))
        modeller.delete(list(modeller.topology.residues())[7:])
    method = app.PME if in_water else app.NoCutoff
    system = force_field.createSystem(modeller.topology, method, 0.7, constraints, switchDistance=0.6)
    return modeller.topology, system, np.array(modeller.positions.value_in_unit(unit.nanometer))


def built(region=range(22), in_water=False, **options):
    """Return openmm-ml's System, the classical one, and the positions without and with link atoms."""
    constraints = None if options.get("interpolate") else app.HBonds  # openmm-ml would leave them unbonded at 0
    (topology, cheap, positions), potential = classical(in_water, constraints), MLPotential("ase")
    numbers = [atom.element.atomic_number for atom in topology.atoms()]

    def create(calculator):
        if region is None:
            return potential.createSystem(topology, calculator=calculator)
        if in_water and not options["mlLongRange"]:
            options["aseAtoms"] = ase.Atoms(numbers=numbers[:22], calculator=calculator)
        return potential.createMixedSystem(topology, cheap, list(region), calculator=calculator, **options)

    if region is not ACETYL:
        return create(StretchedPeptide()), cheap, positions, positions
    system = create(Springs(positions))  # only to see where the link atoms are
    links = system.getNumParticles() - len(positions)
    context = simulate(system, openmm.VerletIntegrator(1), positions=np.pad(positions, [(0, links), (0, 0)])).context
    context.computeVirtualSites()
    complete = read(context)[0]
    return create(Springs(complete[[*region, *range(len(positions), len(complete))]])), cheap, positions, complete


def energy_and_forces(system, positions, **parameters):
    context = simulate(system, openmm.VerletIntegrator(1), positions=positions).context
    context.computeVirtualSites()
    for name, value in parameters.items():
        context.setParameter(name, value)
    state = context.getState(energy=True, forces=True)
    return np.append(state.getForces(asNumpy=True)._value, state.getPotentialEnergy()._value)


def acceptance(simulation, count=25):
    simulation.integrator.resetStatistics()
    simulation.step(100 * count)
    return simulation.integrator.getStatistics().hamiltonian_acceptance


KINDS = {
    "pure": {"region": None},
    "link atom": {"region": ACETYL},
    "link atom, interpolated": {"region": ACETYL, "interpolate": True},
    "interpolated": {"interpolate": True},
    "in water": {"in_water": True, "mlLongRange": False},
    "periodic model": {"in_water": True, "mlLongRange": True},
    "periodic model, interpolated": {"in_water": True, "mlLongRange": True, "interpolate": True},
}


@pytest.mark.extended
@pytest.mark.parametrize("name", KINDS)
def test_each_kind_of_system_keeps_its_energy_and_is_guided(name, monkeypatch):
    for lengths in ("_LENGTHS", "_LENGTHS_WITH_NO_BOX"):  # only to save time
        monkeypatch.setattr(f"openmm_gke.integrators.driving.calibration.{lengths}", (64, 16))
    system, cheap, positions, complete = built(**KINDS[name])
    settings = [{"lambda_interpolate": share} for share in (0, 0.4, 1)] if "interpolated" in name else [{}]
    before = [energy_and_forces(system, complete, **one) for one in settings]
    report = add_guide(system, cheap, positions, budget=100)
    assert np.allclose([energy_and_forces(system, complete, **one) for one in settings], before, atol=1e-5)
    assert set(report.atoms) >= set(KINDS[name].get("region") or range(22))
    assert report.error < 1
    integrator = EXACT(TEMPERATURE, 5, 0.001, system)
    integrator.setInterval(100)
    simulation = warm_up(simulate(system, integrator, "CPU" if KINDS[name].get("in_water") else "Reference", complete))
    for one in settings:
        for parameter, value in one.items():
            simulation.context.setParameter(parameter, value)
        assert acceptance(simulation) > 0.2


def test_prepare_system_sees_the_guides_bonds_and_keeps_its_groups():
    system, cheap, positions, _ = built(region=ACETYL)
    add_guide(system, cheap, positions, budget=50)
    gke.prepare_system(system)
    masses = [system.getParticleMass(atom)._value for atom in ACETYL]
    assert min(masses) > 1.5
    assert sorted(EXACT(TEMPERATURE, 5, 0.001, system).getGroups()) == [(0, 1), (20, 2), (21, 2), (22, 0)]


@pytest.mark.extended
def test_xtb_gives_the_mean_energy_of_langevin_middle():
    from tblite.ase import TBLite

    topology, cheap = app.Topology(), openmm.System()
    residue, bonds, angles = (
        topology.addResidue("HOO", topology.addChain()),
        openmm.HarmonicBondForce(),
        openmm.HarmonicAngleForce(),
    )
    for symbol in "HOOH":
        cheap.addParticle(topology.addAtom(symbol, app.Element.getBySymbol(symbol), residue).element.mass)
    for atom, length in enumerate((0.096, 0.145, 0.096)):
        bonds.addBond(atom, atom + 1, length, 4e5)
    for atom in range(2):
        angles.addAngle(atom, atom + 1, atom + 2, 1.75, 500)
    cheap.addForce(bonds), cheap.addForce(angles)
    positions = np.array([[0.095, -0.017, 0], [0, 0, 0], [0, 0.145, 0], [-0.04, 0.162, 0.085]])

    def energies(is_guided, count, steps):
        system = MLPotential("ase").createSystem(
            topology, calculator=TBLite(method="GFN2-xTB", verbosity=0), removeCMMotion=False
        )
        if is_guided:
            assert gke.add_guide(system, cheap, positions, budget=200, seed=1, progress=False).correction == "test"
            simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 20, 0.001, system), positions=positions))
        else:
            simulation = simulate(system, openmm.LangevinMiddleIntegrator(TEMPERATURE, 200, 0.001), positions=positions)
        values = []
        for _ in itertools.repeat(None, count + 20):
            simulation.step(steps)
            values.append(simulation.context.getState(energy=True).getPotentialEnergy()._value / KT)
        return np.reshape(values[20:], (20, -1)).mean(axis=1)

    ours, control = energies(True, 1200, 300), energies(False, 1000, 10)
    error = np.sqrt((ours.var(ddof=1) + control.var(ddof=1)) / 20)
    assert abs(ours.mean() - control.mean()) < 5 * error < 1.2
