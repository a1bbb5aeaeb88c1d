"""Each patch answers a behaviour of OpenMM. If a test of that behaviour fails, the patch can go."""

import gc
import subprocess
import sys
import weakref

import inputs
import numpy as np
import openmm
import pytest
from helpers import GHMC, KT, MASSES, TEMPERATURE, extended, make, oscillators, read, reduced, simulate
from openmm import app

from openmm_gke.integrators import patches


def custom(*steps):
    integrator = openmm.CustomIntegrator(1)
    integrator.addGlobalVariable("mine", 5)
    for target, text in steps:
        integrator.addComputePerDof(target, text)
    return integrator


def test_an_integrator_has_no_way_to_its_context():
    integrator = simulate(oscillators(), custom()).integrator
    assert {name for name in dir(integrator) if "context" in name.lower()} == {
        "UpdateContextState",
        "addUpdateContextState",
    }


def test_getters_return_new_objects_with_the_same_pointer():
    system = oscillators()
    again = simulate(system, custom()).context.getSystem()
    assert again is not system
    assert again.this == system.this != oscillators().this


def test_an_edit_of_the_system_takes_effect_at_reinitialize():
    system = oscillators()
    simulation = simulate(system, custom(("v", "m")))
    system.setParticleMass(0, 9)
    for mass in (1, 9):
        simulation.step(1)
        assert read(simulation.context)[1][0, 0] == mass
        simulation.context.reinitialize(preserveState=True)


def test_a_simulation_steps_its_integrator_ten_steps_at_a_time():
    simulation, calls = simulate(oscillators(), custom()), []
    simulation.integrator.step = lambda steps: (
        calls.append(steps) or openmm.CustomIntegrator.step(simulation.integrator, steps)
    )
    simulation.step(25)
    assert calls == [10, 10, 5]


def test_a_checkpoint_overwrites_variables_by_position():
    other = openmm.CustomIntegrator(1)
    other.addGlobalVariable("theirs", 7)
    simulation = simulate(oscillators(), custom())
    simulation.context.loadCheckpoint(simulate(oscillators(), other).context.createCheckpoint())
    assert simulation.integrator.getGlobalVariableByName("mine") == 7


def test_a_custom_integrator_refuses_the_state_of_another_kind():
    source = simulate(oscillators(), openmm.LangevinMiddleIntegrator(300, 1, 1))
    with pytest.raises(openmm.OpenMMException):
        simulate(oscillators(), custom()).context.setState(source.context.getState(integratorParameters=True))


def test_velocities_at_a_temperature_are_gaussian_whatever_the_kinetic_energy():
    integrator, masses = custom(), np.tile(MASSES, 200)
    integrator.setKineticEnergyExpression("m^2*v^4")
    context = simulate(oscillators(masses), integrator).context
    context.setVelocitiesToTemperature(TEMPERATURE, 1)
    assert np.mean(reduced(read(context)[1], masses) ** 4) == pytest.approx(3, abs=5 * np.sqrt(96 / 3600))


def test_forces_outlast_a_change_of_the_box_but_not_setvelocities():
    system, bond = oscillators([1, 1], anharmonicity=0), openmm.HarmonicBondForce()
    bond.addBond(0, 1, 0, KT)
    bond.setUsesPeriodicBoundaryConditions(True)
    system.addForce(bond)
    simulation, forces = simulate(system, custom(("v", "f")), positions=[[0, 0, 0], [1.5, 0, 0]]), []
    context = simulation.context
    for change in (
        list,
        lambda: context.setPeriodicBoxVectors(*(9 * np.eye(3))),
        lambda: context.setVelocities(np.eye(2, 3)),
    ):
        change()
        simulation.integrator.step(1)
        forces.append(read(context)[1][0, 0])
    assert forces[0] == forces[1] != forces[2]


def test_a_program_keeps_the_force_groups_of_its_first_step():
    simulation = simulate(oscillators(), custom(("x", "x"), ("v", "f")), positions=np.ones((6, 3)))
    simulation.step(1)
    simulation.integrator.setIntegrationForceGroups({5})
    simulation.step(1)
    assert read(simulation.context)[1].all()


def test_the_context_is_found_after_gc_freeze():
    system = oscillators()
    simulation = simulate(system, make(GHMC, system))
    gc.freeze()
    try:
        simulation.step(10)
    finally:
        gc.unfreeze()
    assert simulation.currentStep == 10


def test_a_context_from_before_the_import_is_found_and_its_velocities_are_looked_at(tmp_path):
    system = oscillators()
    for name, thing in (("system", system), ("integrator", make(GHMC, system))):
        (tmp_path / name).write_text(openmm.XmlSerializer.serialize(thing))
    script = """
import openmm
system, integrator = (openmm.XmlSerializer.deserialize(open(name).read()) for name in ("system", "integrator"))
context = openmm.Context(system, integrator, openmm.Platform.getPlatform("Reference"))
context.setPositions([(0, 0, 0)] * 6)
import openmm_gke
print(openmm_gke.restore_integrator(integrator)._bound().velocities.are_replaced)
integrator.step(3)
print(context.getStepCount())
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "True\n3\n", result.stderr


def test_a_context_is_freed_as_soon_as_it_is_dropped():
    system = oscillators()
    integrator = make(GHMC, system)
    simulation = simulate(system, integrator)
    simulation.step(1)
    context = weakref.ref(simulation.context)
    del simulation
    assert context() is None
    with pytest.raises(ValueError, match="no Context"):
        integrator.step(1)


def test_other_peoples_contexts_run_openmms_own_methods():
    theirs = simulate(oscillators(), custom()).context
    assert type(theirs) is openmm.Context
    wrapped = {name for name in dir(theirs) if hasattr(getattr(openmm.Context, name, None), "__wrapped__")}
    assert wrapped == {"__init__"}


def test_a_scripts_own_subclass_keeps_its_methods_and_gets_ours():
    class Counting(openmm.Context):
        def setState(self, state):
            self.loads += 1
            super().setState(state)

    system, source = oscillators(), simulate(oscillators(), openmm.LangevinMiddleIntegrator(300, 1, 1))
    context = Counting(system, make(GHMC, system), openmm.Platform.getPlatform("Reference"))
    context.loads = 0
    context.setState(source.context.getState(positions=True, integratorParameters=True))  # OpenMM would refuse it
    assert (isinstance(context, Counting), context.loads) == (True, 1)


def test_openmm_makes_plain_integrators_that_no_subclass_reaches():
    compound = openmm.CompoundIntegrator()
    compound.addIntegrator(integrator := make(GHMC, oscillators()))
    assert type(compound.getIntegrator(0)) is type(openmm.XmlSerializer.clone(integrator)) is openmm.CustomIntegrator


def test_the_gromacs_reader_skips_a_section_that_it_does_not_know(tmp_path):
    top = inputs.GROMACS_TOPOLOGY.replace("[ system ]", "[ position_restraints ]\n1 1 9 9 9\n[ system ]")
    (tmp_path / "water.top").write_text(top.partition("\n")[2])
    (tmp_path / "water.itp").write_text(inputs.GROMACS_FORCE_FIELD)
    forces = app.GromacsTopFile(str(tmp_path / "water.top")).createSystem().getForces()
    assert not any(isinstance(force, openmm.CustomExternalForce) for force in forces)


AFTER_A_CHANGE = """
import openmm
from openmm import app
{}
import openmm_gke as gke
well = gke.systems.double_well_1d()
simulation = app.Simulation(well.topology, well.system, openmm.VerletIntegrator(0.1), openmm.Platform.getPlatform(0))
print("imported", hasattr(app.Simulation._simulate, "__wrapped__"))
gke.ExactLangevinIntegrator(120, 1, 0.1, well.system)
"""


@pytest.mark.parametrize(
    ("change", "is_joined", "refusal"),
    [
        ("del app.ReplicaExchangeSampler; app.Simulation._simulate = lambda self, end: None", False, ""),
        extended("app.Simulation._simulate = lambda self, endStep=None, endTime=None: None", False, ""),
        extended("del openmm.Context.loadCheckpoint", True, "changed or removed Context.loadCheckpoint"),
        (
            "openmm.CompoundIntegrator.setIntegrationForceGroups = lambda self: 0",
            True,
            "removed CompoundIntegrator.set",
        ),
    ],
)
def test_the_import_outlives_a_change_of_openmm_and_only_exactness_refuses(change, is_joined, refusal):
    result = subprocess.run([sys.executable, "-c", AFTER_A_CHANGE.format(change)], capture_output=True, text=True)
    assert result.stdout == f"imported {is_joined}\n", result.stderr
    assert refusal in result.stderr and result.returncode == bool(refusal)


def test_with_this_openmm_every_patch_is_made():
    patches.check_patches()
    assert app.Simulation._simulate.__wrapped__ and app.ReplicaExchangeSampler.simulateReplica.__wrapped__
