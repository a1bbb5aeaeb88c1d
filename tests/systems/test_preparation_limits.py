"""prepare_system keeps the script's Hamiltonian, recognises every reader's water, and reports what it did."""

import inputs
import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, potential_energy, simulate, water
from openmm import app

import openmm_gke as gke
from openmm_gke import systems


def with_a_ruler(system):
    """Add a Force that only measures, in force group 1."""
    ruler = openmm.CustomBondForce("1000*r")
    ruler.addBond(1, 18, [])
    ruler.setForceGroup(1)
    system.addForce(ruler)


def energy_of_group_0(model):
    simulation = simulate(model.system, openmm.VerletIntegrator(1), positions=model.positions)
    return simulation.context.getState(energy=True, groups={0}).getPotentialEnergy()._value


def test_a_system_that_uses_force_groups_keeps_them():
    model = systems.alanine_dipeptide()
    with_a_ruler(model.system)
    before = energy_of_group_0(model)
    assert "force groups, which are in use" in gke.prepare_system(model.system).left_alone[0]
    assert energy_of_group_0(model) == before


@pytest.mark.parametrize("kind", [EXACT, GHMC])
@pytest.mark.parametrize("moment", ["before the Context", "after it"])
def test_leaving_out_the_fast_group_is_refused(kind, moment):
    model = systems.alanine_dipeptide()
    gke.prepare_system(model.system)
    with_a_ruler(model.system)

    def run(groups):
        integrator = kind(300, 1, 0.001, model.system)
        if moment == "before the Context":
            integrator.setIntegrationForceGroups(groups)
        simulation = simulate(model.system, integrator, positions=model.positions)
        integrator.setIntegrationForceGroups(groups)
        simulation.step(1)

    run({0, 20})
    with pytest.raises(ValueError, match=r"add 20 to it, or call prepare_system\(system, force_groups=False\)"):
        run({0})


def pair_force(energy, table=None):
    force = openmm.CustomNonbondedForce(energy)
    if table:
        force.addTabulatedFunction("table", table)
    return force


def inside_a_variable(force):
    outer = openmm.CustomCVForce("-s")
    outer.addCollectiveVariable("s", force)
    return outer


PARTNERS = {
    "a direct sum": lambda: pair_force("erfc(2.92*r)/r"),
    "its exceptions": lambda: openmm.CustomBondForce("-erf (2.92*r)/r"),
    "a table": lambda: pair_force("table(r)", openmm.Continuous1DFunction([3, 2, 1], 0, 1)),
    "a second sum": lambda: inside_a_variable(openmm.NonbondedForce()),
    "a PythonForce": lambda: openmm.PythonForce(print),
}


def nonbonded(system):
    return next(force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))


@pytest.mark.parametrize("partner", [*PARTNERS, "no direct sum"])
def test_the_ewald_tolerance_stays_if_another_force_may_depend_on_it(partner):
    system, _ = water()
    system.addForce(PARTNERS[partner]()) if partner in PARTNERS else nonbonded(system).setIncludeDirectSpace(False)
    report = gke.prepare_system(system)
    assert nonbonded(system).getEwaldErrorTolerance() == 5e-4
    assert "may depend on it" in report.left_alone[-1]
    assert not any("Ewald" in line for line in report.changed + report.consequences)


def test_restraints_and_tables_of_atom_types_do_not_keep_the_ewald_tolerance():
    system, _ = water()
    system.addForce(openmm.CustomExternalForce("interface*x^2; interface = 1"))
    system.addForce(pair_force("table(0, 0)/r^12", openmm.Discrete2DFunction(1, 1, [1])))
    gke.prepare_system(system)
    assert nonbonded(system).getEwaldErrorTolerance() == 1e-4


def test_alchemy_with_a_direct_space_sum_keeps_its_energy():
    from openmmtools import alchemy

    system, positions = water()
    factory = alchemy.AbsoluteAlchemicalFactory(alchemical_pme_treatment="direct-space")
    system = factory.create_alchemical_system(system, alchemy.AlchemicalRegion(alchemical_atoms=[0, 1, 2]))

    def energy():
        return potential_energy(simulate(system, openmm.VerletIntegrator(1), "CPU", positions).context)

    before = energy()
    gke.prepare_system(system)
    assert energy() == pytest.approx(before, abs=0.01)


def masses(system, count=3):
    return [round(system.getParticleMass(atom)._value, 2) for atom in range(count)]


def box_of(model, file, **options):
    field, box = app.ForceField(file), app.Modeller(app.Topology(), [])
    box.addSolvent(field, model=model, boxSize=openmm.Vec3(1, 1, 1))
    return field.createSystem(box.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.45, **options)


@pytest.mark.parametrize(
    ("model", "file", "sites"), [("tip4pew", "tip4pew.xml", 4), ("tip4pew", "opc.xml", 4), ("tip5p", "tip5p.xml", 5)]
)
def test_water_is_recognised_with_bonds_to_its_extra_sites_as_amber_has_them(model, file, sites):
    system, bonds = box_of(model, file), openmm.HarmonicBondForce()
    for site in filter(system.isVirtualSite, range(system.getNumParticles())):
        bonds.addBond(site - site % sites, site, 0.0125, 462750)
    system.addForce(bonds)
    gke.prepare_system(system)
    assert masses(system, 4) == [4.4, 1.65, 1.65, 0]
    assert not any(force.getForceGroup() for force in system.getForces())


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("water.pdb", {"forcefield": ["charmm36.xml", "charmm36/water.xml"]}),
        ("water.top", {"coordinates": "water.gro"}),
        ("water.parm7", {"coordinates": "water.rst7"}),
        ("water.psf", {"coordinates": "water.crd", "parameters": "water.prm"}),
    ],
)
def test_every_readers_water_is_recognised(file, options, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    inputs.write_all()
    system = systems.load(file, periodic=False, **options).system
    assert f"{system.getNumParticles() // 3} rigid waters" in gke.prepare_system(system).changed[0]
    assert masses(system) == [4.4, 1.65, 1.65]


@pytest.mark.parametrize("is_rigid", [False, True])
@pytest.mark.parametrize("switches", [{}, {"hydrogens": False}, {"water": False}, {"ewald": False}])
def test_the_report_names_what_has_changed_and_nothing_else(is_rigid, switches):
    system = box_of("tip3p", "tip3p.xml", rigidWater=is_rigid)
    before, report = masses(system), gke.prepare_system(system, **switches)
    has_changed = {
        "weigh": not np.array_equal(masses(system), before),
        "force group": any(force.getForceGroup() for force in system.getForces()),
        "Ewald": nonbonded(system).getEwaldErrorTolerance() != 5e-4,
    }
    assert {words: words in " ".join(report.changed) for words in has_changed} == has_changed
    assert not any("solvent" in line or "rigid water" in line for line in report.left_alone)
