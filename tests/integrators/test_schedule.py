"""A trajectory of ExactLangevinIntegrator ends wherever the script can next look or act, and nowhere else."""

import datetime
import itertools

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    KT,
    TEMPERATURE,
    TOLERANCE,
    Z_SQUARED,
    deviation,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
    split_oscillators,
    tuned,
    warm_up,
)
from hypothesis import given
from hypothesis import strategies as st

import openmm_gke as gke
from openmm_gke.programs.stages import trajectory_lengths


@given(steps=st.integers(1, 5000), interval=st.integers(1, 600))
def test_a_stretch_is_split_into_a_palindrome_of_nearly_equal_trajectories(steps, interval):
    lengths = list(trajectory_lengths(steps, interval))
    assert sum(lengths) == steps
    assert lengths == lengths[::-1]
    assert max(1, max(lengths) - 1) <= min(lengths) <= max(lengths) <= interval
    assert len(lengths) <= -(-steps // interval) + 1


def free_flight(interval=50, platform="Reference"):
    """A free particle at 1 nm/ps with no friction. Its position is the time that its trajectories have covered."""
    system = openmm.System()
    system.addParticle(1)
    simulation = simulate(system, tuned(system, None, 0.02, 0.01, interval, friction=0), platform)
    simulation.context.setVelocities([(1, 0, 0)])
    return simulation


def attempts(simulation):
    return simulation.integrator.getStatistics().hamiltonian_attempts


@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
@pytest.mark.parametrize("caller", ["simulation", "integrator"])
def test_each_call_moves_the_atoms_for_just_its_own_time(caller, platform, no_jitter):
    simulation = free_flight(platform=platform)
    for steps, trajectories in (
        (1, 1),
        (2, 1),
        (3, 1),
        (10, 1),
        (11, 1),
        (50, 1),
        (0, 0),
        (52, 2),
        (149, 3),
        (500, 10),
    ):
        before = attempts(simulation)
        (simulation if caller == "simulation" else simulation.integrator).step(steps)
        assert attempts(simulation) - before == trajectories
        assert simulation.integrator.getStatistics().steps == simulation.currentStep
        assert simulation.context.getTime()._value == pytest.approx(0.01 * simulation.currentStep)
        assert read(simulation.context)[0][0, 0] == pytest.approx(0.01 * simulation.currentStep, rel=1e-4)
    assert simulation.integrator.getInterval() == 50


class Observer:
    """Reports in OpenMM's older form, and may take steps of its own."""

    def __init__(self, interval, own_steps=0):
        self.interval, self.own_steps, self.seen = interval, own_steps, {}

    def describeNextReport(self, simulation):
        return self.interval - simulation.currentStep % self.interval, True, False, False, False

    def report(self, simulation, state):
        self.seen[simulation.currentStep] = state.getPositions(asNumpy=True)._value[0, 0]
        simulation.integrator.step(self.own_steps)


@pytest.mark.parametrize("own_steps", [0, 3])
def test_each_report_ends_a_trajectory(own_steps, no_jitter):
    simulation = free_flight()
    simulation.reporters = [Observer(35), Observer(45, own_steps)]
    simulation.step(170)
    assert [list(observer.seen) for observer in simulation.reporters] == [[35, 70, 105, 140], [45, 90, 135]]
    for observer in simulation.reporters:
        assert np.allclose(list(observer.seen.values()), 0.01 * np.array(list(observer.seen)), rtol=1e-4)
    assert attempts(simulation) == 8 + 3 * bool(own_steps)


def test_a_run_by_the_wall_clock_takes_whole_intervals_and_stops(monkeypatch, no_jitter):
    class Clock(datetime.datetime):
        ticks = itertools.count()

        @classmethod
        def now(cls):
            return datetime.datetime(2000, 1, 1) + datetime.timedelta(minutes=next(cls.ticks))

    monkeypatch.setattr("openmm.app.simulation.datetime", Clock)
    simulation = free_flight()
    simulation.runForClockTime(1)
    assert 0 < simulation.currentStep == 50 * attempts(simulation) <= 600
    assert read(simulation.context)[0][0, 0] == pytest.approx(0.01 * simulation.currentStep, rel=1e-4)


def test_an_endless_run_starts_and_can_be_interrupted():
    class Interrupted(EXACT):
        def step(self, steps):
            raise KeyboardInterrupt(steps)

    system = oscillators()
    with pytest.raises(KeyboardInterrupt) as caught:
        simulate(system, Interrupted(TEMPERATURE, 1, 0.002, system)).step(10**15)
    assert caught.value.args[0] % 250 == 0


def test_short_runs_from_one_checkpoint_end_in_different_places():
    system, ends = oscillators(), set()
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 1, 0.1, system)))
    simulation.step(7)
    checkpoint, start = simulation.context.createCheckpoint(), read(simulation.context)[0][0, 0]
    for seed in range(1, 21):
        simulation.context.loadCheckpoint(checkpoint)
        simulation.context.setVelocitiesToTemperature(TEMPERATURE, seed)
        simulation.step(5)
        ends.add(read(simulation.context)[0][0, 0])
    assert len(ends - {start}) >= 18


@pytest.mark.parametrize("steps", [1, 2])
def test_a_short_call_costs_three_force_evaluations(steps):
    system, calls = oscillators(), []
    system.addForce(openmm.PythonForce(lambda state: calls.append(1) or (0.0, np.zeros((6, 3)))))
    simulation = simulate(system, tuned(system, ENERGY, 0.17, 0.1, 30))
    for _ in range(20):
        simulation.step(steps)
    assert len(calls) == 3 * 20


def single_step_deviation(groups=None, platform="Reference"):
    system = (split_oscillators if groups else oscillators)(anharmonicity=0)
    simulation = simulate(system, tuned(system, ENERGY, 2.0, 2.4, 30, groups=groups), platform)
    x, v = sample(simulation, 2000, interval=1)
    assert simulation.integrator.getSubsteps() == 2
    assert x.std(axis=0).min() > 0.1, "it must move"
    return max(deviation(reduced(x) ** 2, 1), deviation(reduced(v) ** 2, Z_SQUARED))


@pytest.mark.parametrize(
    ("groups", "platform"), [(None, "CPU"), ([(0, 1), (1, 1), (2, 2)], "Reference"), (None, "OpenCL-single")]
)
def test_single_steps_are_exact(groups, platform):
    assert single_step_deviation(groups, platform) < TOLERANCE


def test_control_single_steps_miss_without_the_metropolis_test(without_the_test):
    assert single_step_deviation() > TOLERANCE


def reversibility_deviation():
    """A step is its own reverse once the momenta are flipped, so ⟨v·x′⟩ = −⟨v′·x⟩. Here x and v are N(0, 1)."""
    system = oscillators(np.full(6, KT), anharmonicity=0)
    x, v = sample(simulate(system, tuned(system, None, 0.5, 1, 1)), 800, interval=1)
    return deviation(1 + v[:-1] * x[1:] + v[1:] * x[:-1], 1)


def test_a_step_obeys_detailed_balance_as_switching_moves_need():
    assert reversibility_deviation() < TOLERANCE


def test_control_a_step_with_friction_on_one_side_breaks_detailed_balance(monkeypatch):
    refresh = gke.programs.momentum.MomentumUpdate.refresh
    monkeypatch.setattr(
        "openmm_gke.programs.momentum.MomentumUpdate.refresh",
        lambda self, damping, is_observed: is_observed and refresh(self, damping, is_observed),
    )
    assert reversibility_deviation() > TOLERANCE


@pytest.mark.parametrize(("extra", "downloads"), [("nothing", 0), ("barostat", 1), ("PythonForce", 1)])
def test_python_downloads_the_state_at_most_once_for_each_trajectory(extra, downloads):
    system, calls = oscillators(), []
    system.addForce(openmm.CustomVolumeForce("0"))
    if extra == "barostat":
        system.addForce(openmm.MonteCarloBarostat(1, TEMPERATURE))
    if extra == "PythonForce":
        system.addForce(openmm.PythonForce(lambda state: (0.0, np.zeros((6, 3)))))
    simulation = simulate(system, tuned(system, None, 0.1, 0.002, None))
    simulation.step(1)
    get_state = simulation.context.getState
    simulation.context.getState = lambda **wanted: calls.append(wanted) or get_state(**wanted)
    simulation.step(1000)
    assert sum("positions" in wanted for wanted in calls) == 4 * downloads
    assert sum("energy" in wanted for wanted in calls) <= 4 * (extra == "barostat")


def stepped(particles, steps, interval=None):
    system = oscillators(np.ones(particles), anharmonicity=0)
    simulation = simulate(system, tuned(system, None, 0.005, 0.002, interval))
    for _ in range(80):
        simulation.step(steps)


def test_short_calls_on_a_large_system_draw_one_warning_with_the_figure_and_the_cure():
    with pytest.warns(UserWarning, match=r"every step.*about 1\d% .*250 steps or more.*PythonForce") as caught:
        stepped(300, steps=1)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("particles", "steps", "interval"), [(6, 1, None), (300, 25, None), (300, 1, 1)])
def test_short_calls_that_cost_little_or_were_asked_for_draw_no_warning(particles, steps, interval):
    stepped(particles, steps, interval)


def updated_before_each_step(energy):
    system, outside = oscillators(), openmm.CustomExternalForce(energy)
    outside.addPerParticleParameter("g")
    outside.addParticle(0, [0])
    system.addForce(outside)
    simulation = simulate(system, EXACT(TEMPERATURE, 1, 0.1, system))
    for _ in range(250):
        outside.setParticleParameters(0, 0, [0.1 * read(simulation.context)[0][0, 0]])
        outside.updateParametersInContext(simulation.context)
        simulation.step(1)


def test_forces_that_are_handed_in_before_every_step_are_sent_to_a_python_force():
    with pytest.warns(UserWarning, match="new forces before every step.*PythonForce") as caught:
        updated_before_each_step("g*x")
    assert len(caught) == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_restraint_that_moves_at_every_step_is_not_taken_for_handed_in_forces():
    updated_before_each_step("(x - g)^2")
