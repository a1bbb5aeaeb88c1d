"""ExactLangevinIntegrator tunes itself from any start, freezes the result, and says what holds it back."""

import copy
import io
import pickle
import re

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    deviation,
    extended,
    oscillators,
    potential_energy,
    read,
    reduced,
    sample,
    simulate,
    warm_up,
    water,
)
from openmm import app

import openmm_gke as gke
from openmm_gke import kinetic, systems
from openmm_gke.integrators.watching.obstacles import obstacle


def started(step_size=0.5, energy=ENERGY, seed=7, platform="Reference"):
    system = oscillators(np.tile(MASSES, 5))
    return simulate(system, EXACT(TEMPERATURE, 1, step_size, system, energy), platform, seed=seed)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("step_size", [0.35, 1, 3])
def test_the_inner_step_depends_on_the_system_and_not_on_the_step_size(step_size):
    simulation = warm_up(started(step_size))
    chosen = simulation.integrator.getInnerStepSize()._value
    simulation.integrator.setFriction(1 / (25 * step_size))  # so that a trajectory lasts for a whole interval
    simulation.step(60 * 25)
    assert 0.45 < chosen < 0.95
    assert simulation.integrator.getInnerStepSize()._value == chosen
    assert 0.5 < simulation.integrator.getStatistics().hamiltonian_acceptance < 0.97


def test_a_mild_change_leaves_the_inner_step():
    simulation = warm_up(started())
    integrator, chosen = simulation.integrator, simulation.integrator.getInnerStepSize()
    integrator.setTemperature(400)
    integrator.setFriction(2)
    integrator.setStepSize(0.4)
    simulation.context.setVelocitiesToTemperature(400)
    simulation.step(100)
    assert integrator.isWarmedUp()
    assert integrator.getInnerStepSize() == chosen


@pytest.mark.parametrize(
    ("steps", "platform"), [(31, "CPU"), (111, "CPU"), (333, "CPU"), (803, "CPU"), (333, "OpenCL-mixed")]
)
@pytest.mark.one_case_in(2)
def test_a_checkpoint_from_any_stage_resumes_to_the_unbroken_run(steps, platform):
    unbroken = started(platform=platform)
    unbroken.step(steps)
    checkpoint = unbroken.context.createCheckpoint()
    unbroken.integrator.step(700)
    resumed = started(seed=99, platform=platform)
    resumed.context.loadCheckpoint(checkpoint)
    resumed.step(700)
    assert resumed.integrator.isWarmedUp()
    if platform == "CPU":
        assert np.array_equal(read(resumed.context), read(unbroken.context))
        assert resumed.integrator.getStatistics() == unbroken.integrator.getStatistics()
    assert resumed.integrator.getInnerStepSize() == unbroken.integrator.getInnerStepSize()


def result_of(integrator):
    return integrator.isWarmedUp(), integrator.getInnerStepSize(), integrator.getInterval()


def test_states_and_copies_carry_the_inner_step():
    first, second, text = warm_up(started()), started(), io.StringIO()
    first.integrator.setInterval(11)
    first.saveState(text)
    second.loadState(io.StringIO(text.getvalue()))
    second.context.reinitialize(preserveState=True)
    restored = gke.restore_integrator(openmm.XmlSerializer.clone(first.integrator))
    for twin in (second.integrator, copy.deepcopy(first.integrator), pickle.loads(pickle.dumps(restored)), restored):
        assert type(twin) is EXACT
        assert result_of(twin) == result_of(first.integrator)


@pytest.mark.parametrize("carrier", ["state", "checkpoint"])
@pytest.mark.parametrize("is_source", [False, True], ids=["into", "from"])
def test_files_pass_to_and_from_ghmc_with_nothing_but_the_state(is_source, carrier):
    exact, text = warm_up(started()), io.StringIO()
    other = simulate(exact.system, GHMC(100, 5, 0.1, exact.system, ENERGY, "FH"))
    other.step(9)
    source, target = (exact, other) if is_source else (other, exact)
    before = repr(target.integrator), repr(target.integrator.getStatistics()), result_of(exact.integrator)
    if carrier == "state":
        source.saveState(text)
        target.loadState(io.StringIO(text.getvalue()))
    else:
        target.context.loadCheckpoint(source.context.createCheckpoint())
    assert np.allclose(read(target.context), read(source.context))
    assert (repr(target.integrator), repr(target.integrator.getStatistics()), result_of(exact.integrator)) == before
    target.step(200)
    assert target.integrator.getStatistics().hamiltonian_acceptance > 0.3


@pytest.mark.parametrize("energy", [kinetic.DoubleWell(), kinetic.PowerLaw(4), kinetic.Relativistic(0.5)], ids=repr)
@pytest.mark.extended
def test_any_energy_comes_down_from_a_far_start_with_absurd_velocities(energy):
    simulation = started(energy=energy)
    simulation.context.setPositions(np.full((30, 3), 3.0))
    simulation.context.setVelocities(np.full((30, 3), 1e3))
    x, _ = sample(warm_up(simulation), 200, 25)
    assert deviation(reduced(x, np.tile(MASSES, 5)) ** 2, XI_SQUARED) < TOLERANCE


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("start", ["clashes", extended("minimized"), extended("20 fs")])
def test_a_molecule_warms_up_within_15_ps(start):
    model = systems.alanine_dipeptide(constraints=app.HBonds)
    positions = np.array(model.positions._value)
    if start == "clashes":
        positions[:6] += positions[18] - positions[1] + 0.01
    simulation = simulate(
        model.system, EXACT(300, 1, 0.02 if start == "20 fs" else 0.002, model.system), "Reference", positions
    )
    if start == "minimized":
        simulation.minimizeEnergy()
    assert start != "clashes" or potential_energy(simulation.context) > 1e12
    assert warm_up(simulation).context.getTime()._value < 15
    integrator = simulation.integrator
    simulation.step(20 * integrator.getInterval())
    assert 0.0025 < integrator.getInnerStepSize()._value < 0.005
    assert integrator.getStatistics().hamiltonian_acceptance > 0.5
    assert potential_energy(simulation.context) < 100


def test_atoms_on_top_of_each_other_raise_and_can_be_moved_apart():
    fluid = systems.wca_fluid(8, 0.3)
    simulation = simulate(fluid.system, EXACT(120, 1, 0.01, fluid.system))
    with pytest.raises(openmm.OpenMMException, match=r"no step is small enough.*Move apart"):
        simulation.step(100)
    assert not read(simulation.context)[0].any()
    simulation.context.setPositions(fluid.positions)
    assert warm_up(simulation).integrator.getInnerStepSize()._value > 0.005


def rough(size):
    """Each atom's energy jumps by 0.4 kT wherever it goes, and no force shows it."""
    system, stairs = oscillators(np.ones(size)), openmm.CustomExternalForce("step(sin(40*x))")
    for atom in range(size):
        stairs.addParticle(atom)
    system.addForce(stairs)
    return simulate(system, EXACT(TEMPERATURE, 1, 0.3, system))


@pytest.mark.parametrize(
    ("size", "message", "category"),
    [(25, "energy jumps, .*continuous.*times as many", UserWarning), (600, "too large", gke.LowAcceptanceWarning)],
)
def test_a_floor_is_named_once_during_the_warm_up(size, message, category):
    simulation = rough(size)
    with pytest.warns(category, match=message) as caught:
        simulation.step(560)
    assert len(caught) == 1
    assert not simulation.integrator.isWarmedUp()


def test_an_inner_step_far_below_the_step_size_is_named():
    with pytest.warns(UserWarning, match="each step costs about"):
        warm_up(started(step_size=20))


@pytest.mark.parametrize(
    ("floor", "tolerance", "remedy"),
    [
        (1.2, 5e-4, r"jumps at the cutoff.* about 49% .*ewaldErrorTolerance=1e-04.* 67% .* 1.4 times"),
        (130, 5e-4, "ewaldErrorTolerance=1e-05.*instead of hardly any"),
        (2, 1e-5, "switchDistance"),
        (1e5, 5e-4, "too large"),
    ],
)
def test_the_remedy_for_a_low_floor_fits_the_system(floor, tolerance, remedy):
    system = water(1.0)[0]
    (nonbonded,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    nonbonded.setEwaldErrorTolerance(tolerance)
    assert obstacle(0.3, system) is None
    assert re.search(remedy, obstacle(floor, system)[0])
