"""Multiple time steps follow OpenMM's scheme, stay exact, and evaluate each group as often as they say."""

import itertools
from collections import Counter

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    KT,
    LANGEVIN,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    both_integrators,
    deviation,
    every_integrator,
    extended,
    make,
    misses,
    oscillator_deviation,
    read,
    rigid_body_deviation,
    sample,
    simulate,
    split_oscillators,
    system_with_a_site,
    tuned,
    water,
    with_rigid_bodies,
)
from released import variable_names

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.forces import kinds as forces
from openmm_gke.programs.rules.steps import Kind, read_steps, walk
from openmm_gke.programs.trajectory import Ramp

pytestmark = pytest.mark.filterwarnings("ignore:.*atoms carry")

TWO, THREE = [(0, 1), (1, 2), (2, 2)], [(2, 6), (0, 1), (1, 2)]
START = np.random.default_rng(0).normal(size=(2, 6, 3))


def end_of(system, integrator, positions, velocities, steps=3, platform="Reference"):
    integrator.setConstraintTolerance(1e-12)
    simulation = simulate(system, integrator, platform, positions)
    simulation.context.setVelocities(velocities)
    simulation.context.applyVelocityConstraints(1e-12)
    simulation.step(steps)
    return np.array(read(simulation.context))


@both_integrators
@pytest.mark.parametrize(
    ("groups", "substeps", "splitting", "constrained", "platform"),
    [
        (TWO, 1, "FHF", False, "Reference"),
        (THREE, 2, "HF", True, "Reference"),
        ([(0, 2), (1, 2), (2, 4)], 1, "HFH", False, "Reference"),
        ([(0, 1), (1, 1), (2, 1)], 1, "HFH", False, "Reference"),
        (THREE, 1, "FHF", True, "OpenCL-double"),
    ],
)
def test_without_friction_multiple_time_steps_match_openmms_mts_integrator(
    kind, groups, substeps, splitting, constrained, platform, no_jitter, without_the_test
):
    system, repeats = split_oscillators(), substeps * splitting.count("H")
    positions = with_rigid_bodies(system) if constrained else START[0]
    start = positions, np.random.default_rng(1).normal(scale=0.4, size=positions.shape)
    ours = kind(TEMPERATURE, 0, 0.5 * repeats, system, None, splitting, substeps=substeps, groups=groups)
    theirs = end_of(system, openmm.MTSIntegrator(0.5, groups), *start, steps=3 * repeats)
    assert np.allclose(end_of(system, ours, *start, platform=platform), theirs, atol=1e-6)
    assert not np.allclose(
        end_of(system, openmm.MTSIntegrator(0.5, [(0, 24), (1, 24), (2, 24)]), *start, 3 * repeats), theirs, atol=1e-3
    )


def test_reciprocal_space_can_be_the_slow_group(no_jitter):
    system, positions = water()
    (nonbonded,) = (force for force in system.getForces() if isinstance(force, openmm.NonbondedForce))
    nonbonded.setReciprocalSpaceForceGroup(5)
    with pytest.raises(ValueError, match="leaves out force group 5, which holds a NonbondedForce"):
        GHMC(TEMPERATURE, 0, 0.001, system, groups=[(0, 2)])
    simulation = simulate(system, GHMC(TEMPERATURE, 0, 0.001, system, groups=[(5, 1), (0, 2)]), "CPU", positions)
    simulation.step(2)
    energy = simulation.context.getState(energy=True).getPotentialEnergy()._value
    assert simulation.integrator.getStatistics().hamiltonian_accepted
    assert simulation.integrator.getGlobalVariableByName("gke_energy0") == pytest.approx(energy, abs=0.1)


@pytest.mark.parametrize("groups", [TWO, THREE, [(0, 2), (1, 4), (2, 4)]])
@pytest.mark.one_case_in(3)
def test_the_ramp_is_reversible_and_second_order(groups, no_jitter, without_the_test):
    system = split_oscillators()
    positions = with_rigid_bodies(system)
    start = end_of(
        system, tuned(system, ENERGY, 1, 1, 1), positions, np.random.default_rng(1).normal(size=(11, 3)) / 3, 0
    )

    def flow(point, inner_step):
        return end_of(system, tuned(system, ENERGY, inner_step, 3, 1, friction=0, groups=groups), *point, steps=1)

    flip, fine = np.array([1, -1])[:, None, None], flow(start, 0.01)
    assert np.allclose(flip * flow(flip * flow(start, 0.4), 0.4), start, atol=1e-8)
    assert 3 < abs(flow(start, 0.2) - fine).max() / abs(flow(start, 0.1) - fine).max() < 5


@pytest.mark.parametrize("groups", [None, TWO, THREE])
@pytest.mark.one_case_in(3)
def test_a_short_call_is_reversible_and_second_order(groups, no_jitter, without_the_test):
    system = split_oscillators()

    def flow(point, steps):
        integrator = tuned(system, ENERGY, 1, 0.8 / steps, 1, friction=0, groups=groups)
        end = end_of(system, integrator, *point, steps)
        assert integrator.getSubsteps() == 2
        return end

    start, flip = START / 3, np.array([1, -1])[:, None, None]
    assert np.allclose(flip * flow(flip * flow(start, 1), 1), start, atol=1e-8)
    fine = end_of(system, tuned(system, ENERGY, 0.002, 0.8, 1, friction=0), *start, steps=1)
    assert 3 < abs(flow(start, 4) - fine).max() / abs(flow(start, 8) - fine).max() < 5


def test_the_ramp_narrows_the_gap_of_the_slow_levels_too(monkeypatch):
    def mean_squared_error():
        system, errors = split_oscillators(anharmonicity=0), []
        simulation = simulate(system, tuned(system, None, 0.6, 30, 1, groups=THREE))
        for _ in range(60):
            simulation.step(1)
            errors.append(simulation.integrator.getGlobalVariableByName("gke_error"))
        return np.mean(np.square(errors))

    def trapezoid(ramp, stride):
        first = stride - ramp.shortfall / 2
        return ramp.kicks if stride == 1 else [first / 2, (first + stride) / 2]

    ramped = mean_squared_error()
    monkeypatch.setattr(Ramp, "kicks_every", trapezoid)
    assert ramped < mean_squared_error() / 5


def worst_deviation(kind, step, groups, platform="Reference", count=1500, **options):
    system = split_oscillators()
    positions = with_rigid_bodies(system)
    if kind is EXACT:
        integrator = tuned(system, ENERGY, step, 4, 2, groups=groups)
    else:
        integrator = kind(TEMPERATURE, 0.7, step, system, ENERGY, groups=groups, **options)
    simulation = simulate(system, integrator, platform, positions)
    gke.draw_momenta(simulation.context, seed=1)
    x, v = sample(simulation, count, 2)
    return max(oscillator_deviation(x, v), rigid_body_deviation(x, v))


@pytest.mark.filterwarnings("ignore:GHMC accepted")
@pytest.mark.parametrize(
    ("kind", "step", "groups", "platform", "options"),
    [
        (GHMC, 1.3, TWO, "Reference", {}),
        (EXACT, 1.5, THREE, "Reference", {}),
        extended(GHMC, 5.2, THREE, "CPU", {"splitting": "HFH", "substeps": 2}),
        (EXACT, 1.5, TWO, "OpenCL-single", {"count": 600}),
    ],
)
def test_multiple_time_steps_are_exact(kind, step, groups, platform, options):
    assert worst_deviation(kind, step, groups, platform, **options) < TOLERANCE


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("kind", "step", "groups"), [(GHMC, 1.3, TWO), (EXACT, 1.5, THREE)])
def test_control_multiple_time_steps_miss_without_the_metropolis_test(kind, step, groups, without_the_test):
    assert misses(lambda: worst_deviation(kind, step, groups))


@pytest.mark.parametrize(
    ("kind", "platform"), [(GHMC, "Reference"), (LANGEVIN, "Reference"), (EXACT, "Reference"), (GHMC, "OpenCL-mixed")]
)
@pytest.mark.one_case_in(3)
def test_virtual_sites_follow_every_drift(kind, platform):
    system = system_with_a_site(split_oscillators, group=2)
    simulation = simulate(system, make(kind, system, groups=TWO), platform)
    x, _ = sample(simulation, 600, 5 if kind is LANGEVIN else 2)
    assert deviation(x[:, 2] ** 2, KT / 8) < TOLERANCE
    assert simulation.currentStep == simulation.integrator.getStatistics().steps


@pytest.mark.parametrize("name", ["per particle", "modes"])
@every_integrator
@pytest.mark.one_case_in(4)
def test_collective_energies_take_the_same_path_as_with_fine_steps(name, kind, no_jitter, without_the_test):
    modes = kinetic.AlongModes(kinetic.center_of_mass_directions(6, [0, 1]), ENERGY)
    system, energy = split_oscillators(), modes if name == "modes" else kinetic.Relativistic(2, per_particle=True)
    if kind is EXACT:
        grouped = tuned(system, energy, 0.02, 1, 1, friction=0, groups=THREE)
    else:
        grouped = kind(TEMPERATURE, 0, 1, system, energy, substeps=50, groups=THREE)
    plain = LANGEVIN(TEMPERATURE, 0, 1, system, energy, substeps=200)
    assert np.allclose(end_of(system, grouped, *START / 3, 1), end_of(system, plain, *START / 3, 1), atol=1e-3)


def counted(kind, groups, calls, steps, platform):
    counts, system = Counter(), openmm.System()
    for mass in MASSES:
        system.addParticle(mass)
    for group, _ in groups:

        def harmonic(state, group=group):
            counts[group] += 1
            x = state.getPositions(asNumpy=True)._value
            return float(np.sum(MASSES[:, None] * x**2) / 6), -MASSES[:, None] * x / 3

        force = openmm.PythonForce(harmonic)
        force.setForceGroup(group)
        system.addForce(force)
    integrator = (
        make(kind, system, groups=groups) if kind is EXACT else kind(TEMPERATURE, 1, 1.2, system, groups=groups)
    )
    simulation = simulate(system, integrator, platform)
    for _ in range(calls):
        simulation.integrator.step(steps)
    assert kind is not GHMC or 0 < integrator.getStatistics().hamiltonian_accepted < calls * steps
    return counts, integrator


@pytest.mark.parametrize(
    ("kind", "platform"), [*itertools.product([GHMC, LANGEVIN, EXACT], ["CPU"]), (GHMC, "OpenCL-mixed")]
)
def test_each_group_is_evaluated_as_often_as_listed(kind, platform, monkeypatch, unchecked_gradients):
    monkeypatch.setattr(forces, "_PLAIN", {"PythonForce"})  # the Force that counts stands for one of OpenMM's own
    counts, integrator = counted(kind, THREE, 1, 100, platform)
    trajectories = integrator.getStatistics().hamiltonian_attempts
    starts = trajectories if kind is EXACT else 1
    assert counts == {group: trajectories * integrator.getSubsteps() * count + starts for group, count in THREE}


def test_the_unadjusted_integrator_never_repeats_the_slowest_force_whatever_may_change():
    assert counted(LANGEVIN, THREE, 10, 10, "CPU")[0][0] == 101


def test_no_trajectory_makes_a_gpu_wait_for_the_cpu():
    system = split_oscillators()
    with_rigid_bodies(system)
    for integrator in (make(GHMC, system, groups=THREE), make(EXACT, system, groups=THREE)):
        (loop,) = (step for step in walk(read_steps(integrator)) if step.text.startswith("gke_stage <"))
        uploaded = set(variable_names(integrator)[0])
        for step in walk(loop.body):
            assert step.kind is not Kind.SUM
            assert not any(name.startswith("energy") for name in step.reads)
            assert step.kind is not Kind.PER_DOF or not step.reads & uploaded
