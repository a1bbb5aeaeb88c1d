"""The friction, the given velocities and a chain of restarts either act as with LangevinMiddle, or are told of."""

import gc
import itertools
import subprocess
import sys
import warnings

import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, TEMPERATURE, TOLERANCE, deviation, extended, read, simulate, tuned
from stand_ins import guided_chain

from openmm_gke import kinetic, systems

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEP, MASS, PUSH = 0.002, 20.0, 400.0


def pushed_particles():
    system, push = openmm.System(), openmm.CustomExternalForce(f"-{PUSH}*z")
    for _ in range(20):
        push.addParticle(system.addParticle(MASS), [])
    system.addForce(push)
    return system


def drifts(friction, interval=None, wrap=lambda integrator: integrator):
    """Return the distance that the particles drift in each 0.5 ps, against that of Langevin's equation."""
    system = pushed_particles()
    integrator = tuned(system, None, 0.02, STEP, interval, friction)
    simulation, heights = simulate(system, wrap(integrator)), []
    for _ in range(83):
        simulation.integrator.step(250)
        heights.append(read(simulation.context)[0][:, 2].mean())
    return np.diff(heights[2:]) / (0.5 * PUSH / MASS / friction)


def in_a_compound(integrator):
    compound = openmm.CompoundIntegrator()
    compound.addIntegrator(integrator)
    return compound


@pytest.mark.parametrize("friction", [10, extended(4), 50])
def test_a_high_friction_gives_the_drift_of_langevins_equation_within_a_tenth(friction):
    expected = 0.5 / np.tanh(0.5)  # for proposals that last 1/friction
    assert deviation(drifts(friction), expected) < TOLERANCE
    assert expected < 1.1


def test_it_does_so_without_pythons_step_too():
    assert deviation(drifts(10, wrap=in_a_compound), 0.5 / np.tanh(0.5)) < TOLERANCE


def test_control_an_interval_that_outlasts_the_friction_misses_and_is_told_of_once():
    with pytest.warns(UserWarning, match=r"50/ps acts like one of 4/ps.*setInterval\(10\)") as caught:
        assert deviation(drifts(50, interval=250), 50 / 4) < TOLERANCE
    assert len(caught) == 1


def test_proposals_follow_a_friction_that_is_set_later_and_the_interval_stays():
    system = pushed_particles()
    simulation = simulate(system, tuned(system, None, 0.02, STEP, None))
    integrator = simulation.integrator
    for friction, proposals in ((20, 10), (2, 1), (0, 1)):
        integrator.setFriction(friction)
        integrator.resetStatistics()
        integrator.step(250)
        assert (integrator.getStatistics().hamiltonian_attempts, integrator.getInterval()) == (proposals, 250)


def test_substeps_that_outlast_the_friction_are_told_of():
    system = pushed_particles()
    simulate(system, GHMC(TEMPERATURE, 2, 0.5, system, substeps=10)).step(30)
    with pytest.warns(UserWarning, match="50/ps acts like one of 4/ps.*lower substeps"):
        simulate(system, GHMC(TEMPERATURE, 50, 0.5, system, substeps=10)).step(30)


@pytest.mark.extended
def test_a_guide_keeps_its_long_proposals_and_tells_of_an_unusual_friction():
    simulation, _ = guided_chain()
    interval = simulation.integrator.getInterval()
    simulation.step(2 * interval)
    simulation.integrator.setFriction(50)
    with pytest.warns(UserWarning, match="friction of 50/ps"):
        simulation.step(30 * interval)
    assert simulation.integrator.getInterval() == interval


CUBE = 0.3 * np.array(list(itertools.product((0, 1), repeat=3)))
TWO_CUBES = np.vstack([CUBE, CUBE + 5])


def two_clusters(friction, energy=None, system=None):
    if not system:
        system, springs = openmm.System(), openmm.HarmonicBondForce()
        for _ in TWO_CUBES:
            system.addParticle(40)
        for (i, j), first in itertools.product(itertools.combinations(range(8), 2), (0, 8)):
            springs.addBond(first + i, first + j, np.linalg.norm(CUBE[i] - CUBE[j]), 5000)
        system.addForce(springs)
    return simulate(system, EXACT(TEMPERATURE, friction, STEP, system, energy), positions=TWO_CUBES)


@pytest.mark.parametrize("steps_before", [0, 1500])
@pytest.mark.parametrize(("friction", "speed"), [(0, 0.01), (1, 1)], ids=["no friction", "a collision"])
def test_velocities_that_the_warm_up_replaces_are_told_of_once(friction, speed, steps_before):
    simulation = two_clusters(friction)
    simulation.step(steps_before)
    with pytest.warns(UserWarning, match=r"velocities .* are lost.*isWarmedUp") as caught:
        for _ in range(2):
            simulation.context.setVelocities(np.repeat([(0, 0, speed), (0, 0, -speed)], 8, axis=0))
            simulation.step(10)
    assert len(caught) == 1


def test_after_the_warm_up_a_launch_flies_on():
    simulation = two_clusters(0)
    simulation.step(7500)
    simulation.context.setPositions(TWO_CUBES)
    simulation.context.setVelocities([(0, 0, 1)] * 16)
    simulation.step(1000)
    assert np.mean(read(simulation.context)[0] - TWO_CUBES, axis=0) == pytest.approx([0, 0, 2], abs=0.1)


@pytest.mark.parametrize(("friction", "kelvin"), [(0.1, 300), (1, 5), (1, 3000), (91, 300)])
@pytest.mark.parametrize("energy", [None, kinetic.Relativistic(0.5)], ids=["quadratic", "relativistic"])
def test_thermal_velocities_draw_no_warning(friction, kelvin, energy):
    simulation = two_clusters(friction, energy)
    simulation.context.setVelocitiesToTemperature(kelvin, 1)
    for _ in range(40):
        simulation.context.setVelocities(read(simulation.context)[1])
        simulation.step(25)


def chain_of_runs(carry, links=3, steps=5000):
    """Return the warnings, and whether the last run was warmed up. `carry` takes a Context's state to the next."""
    gc.collect()
    with warnings.catch_warnings(record=True, action="always") as caught:
        system, earlier = two_clusters(1).system, None
        for _ in range(links):
            simulation = two_clusters(1, system=system)
            if earlier:
                carry(earlier.context, simulation.context)
            simulation.step(steps)
            earlier = simulation
        is_warmed_up = simulation.integrator.isWarmedUp()
        del earlier, simulation
    return [str(warning.message) for warning in caught], is_warmed_up


@pytest.mark.parametrize("parts", [{"velocities": True}, {}], ids=["with velocities", "positions alone"])
def test_a_chain_of_restarts_that_never_finishes_its_warm_up_is_told_of_once(parts):
    def carry(old, new):
        state = old.getState(positions=True, **parts)
        new.setState(state) if parts else new.setPositions(state.getPositions())

    (message,), is_warmed_up = chain_of_runs(carry)
    assert "after 10 ps, within the warm-up" in message and "loadCheckpoint" in message
    assert not is_warmed_up


@pytest.mark.extended
def test_the_way_out_works_and_a_single_short_run_draws_no_warning():
    everything = {"positions": True, "velocities": True, "integratorParameters": True}
    assert chain_of_runs(lambda old, new: new.loadCheckpoint(old.createCheckpoint())) == ([], True)
    assert chain_of_runs(lambda old, new: new.setState(old.getState(**everything))) == ([], True)
    assert chain_of_runs(None, links=1) == ([], False)
    assert chain_of_runs(lambda old, new: new.setState(old.getState(positions=True)), steps=500) == ([], False)


@pytest.mark.extended
def test_a_restart_in_a_process_of_its_own_is_told_of_when_it_exits(tmp_path):
    well = systems.double_well_1d()
    earlier = simulate(well.system, openmm.LangevinMiddleIntegrator(120, 1, 0.01), positions=well.positions)
    earlier.step(100)
    earlier.saveState(str(tmp_path / "state.xml"))
    script = """
import openmm_gke as gke
from openmm import app
well = gke.systems.double_well_1d()
simulation = app.Simulation(well.topology, well.system, gke.ExactLangevinIntegrator(120, 1, 0.01, well.system))
simulation.loadState("state.xml")
simulation.step(1000)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "A run has ended after 10 ps, within the warm-up" in result.stderr
