"""ExactLangevinIntegrator's inner step follows a System that changes, and stays where the System does not."""

import io
import itertools
import random
import sys

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    KT,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    average,
    deviation,
    oscillators,
    potential_energy,
    read,
    reduced,
    simulate,
    split_oscillators,
    warm_up,
    water,
    with_rigid_bodies,
)
from openmm import app

from openmm_gke import systems
from openmm_gke.programs.alarm import ALARM
from openmm_gke.programs.stages import damped_interval
from openmm_gke.programs.trajectory import RAMP
from openmm_gke.programs.variables import deficit

pytestmark = pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:The friction of")

RETUNED = "has retuned itself"
STIFF = 50
XI_SQUARED_IF_STIFF = average(np.square, lambda q: q**2 / 2 + STIFF * q**4)


def inner_step(simulation):
    return simulation.integrator.getInnerStepSize()._value


def oscillating(parts="", platform="Reference", seed=7):
    system = split_oscillators() if "groups" in parts else oscillators()
    positions = with_rigid_bodies(system) if "constraints" in parts else np.zeros((6, 3))
    if "sites" in parts:
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
        positions = np.vstack([positions, [0, 0, 0]])
    if "barostat" in parts:
        system.addForce(openmm.CustomVolumeForce("(v - 8)^2"))
        system.addForce(barostat := openmm.MonteCarloBarostat(1, TEMPERATURE, 5))
        barostat.setRandomNumberSeed(1)
    groups = [(0, 1), (1, 1), (2, 2)] if "groups" in parts else None
    integrator = EXACT(TEMPERATURE, 1, 0.1, system, ENERGY if "shape" in parts else None, groups)
    integrator.setInterval(25)  # the friction would shorten the default
    return warm_up(simulate(system, integrator, platform, positions, seed=seed))


def squares(simulation, count, steps=25):
    return [simulation.step(steps) or reduced(read(simulation.context)[0]) ** 2 for _ in range(count)]


@pytest.mark.parametrize(
    ("parts", "platform"),
    [
        ("", "CPU"),
        ("shape constraints sites", "Reference"),
        ("groups barostat", "Reference"),
        ("constraints sites barostat", "OpenCL-mixed"),
    ],
)
@pytest.mark.one_case_in(3)
def test_a_stiffening_starts_one_announced_retune_within_three_intervals(parts, platform):
    simulation = oscillating(parts, platform)
    integrator, first, start = simulation.integrator, inner_step(simulation), simulation.currentStep
    simulation.context.setParameter("a", STIFF)
    with pytest.warns(UserWarning, match=RETUNED) as caught:
        simulation.step(25)
        assert not integrator.isWarmedUp()
        simulation.step(75)
        assert integrator.isWarmedUp()
        second = inner_step(simulation)
        assert deviation(squares(simulation, 200), XI_SQUARED_IF_STIFF) < TOLERANCE
        assert inner_step(simulation) == second < first / 3
        simulation.context.setParameter("a", 30 * STIFF)
        simulation.step(100)
    assert len(caught) == 1
    assert inner_step(simulation) < second
    assert integrator.getStatistics().steps == simulation.currentStep - start == 5200
    assert simulation.context.getTime()._value == pytest.approx(0.1 * simulation.currentStep)


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
def test_while_relaxing_the_step_that_it_will_end_on_is_shown():
    simulation, shown = oscillating(), set()
    simulation.context.setParameter("a", STIFF)
    simulation.step(25)
    while not simulation.integrator.isWarmedUp():
        shown.add(inner_step(simulation))
        simulation.step(2)
    assert shown == {inner_step(simulation)}


def peptide(seed):
    model, window = systems.alanine_dipeptide(constraints=app.HBonds), openmm.CustomBondForce("k*(r - centre)^2")
    window.addGlobalParameter("k", 5000)
    window.addGlobalParameter("centre", 0.72)
    window.addBond(1, 18, [])
    model.system.addForce(window)
    return warm_up(simulate(model.system, EXACT(300, 1, 0.002, model.system), positions=model.positions, seed=seed))


def clash(simulation):
    x = read(simulation.context)[0]
    x[:6] += x[18] - x[1] + 0.01
    simulation.context.setPositions(x)


def stiffer_window(simulation):
    simulation.context.setParameter("k", 2e6)
    simulation.context.setParameter("centre", 0.5)


CHANGES = {
    "a moved window": lambda simulation: simulation.context.setParameter("centre", 0.25),
    "a stiffer window": stiffer_window,
    "3000 K": lambda simulation: simulation.integrator.setTemperature(3000),
    "a clash": clash,
}


@pytest.mark.extended
@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
@pytest.mark.parametrize("steps", [250, 10])
@pytest.mark.parametrize("change", CHANGES)
def test_a_molecule_recovers_within_3_ps(change, steps):
    simulation = peptide(seed=3)
    integrator = simulation.integrator
    CHANGES[change](simulation)
    for _ in range(1500 // steps):
        simulation.step(steps)
    assert integrator.isWarmedUp()
    assert potential_energy(simulation.context) < integrator.getTemperature()._value
    integrator.resetStatistics()
    simulation.step(20 * 250)
    assert integrator.getStatistics().hamiltonian_acceptance > 0.5


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
@pytest.mark.parametrize("seed", range(1, 5))
def test_a_step_at_the_edge_of_stability_is_retuned_although_half_its_trajectories_pass(seed):
    system, trap = openmm.System(), openmm.CustomExternalForce("k*x^2/2 + y^2 + z^2")
    trap.addGlobalParameter("k", 2500)
    trap.addParticle(system.addParticle(1))
    system.addForce(trap)
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 10, 0.002, system), seed=seed))
    simulation.integrator.setInterval(250)
    first = inner_step(simulation)
    simulation.step(250)
    used = 0.5 / (simulation.integrator.getSubsteps() - RAMP.shortfall)
    simulation.context.setParameter("k", (2 / used) ** 2)  # the jitter makes every other trajectory unstable
    simulation.step(20 * 250)
    assert inner_step(simulation) < first


def test_a_release_of_energy_leaves_the_step_as_it_was():
    simulation = peptide(seed=3)
    before = inner_step(simulation)
    clash(simulation)
    with pytest.warns(UserWarning, match="step stays, but these positions must relax"):
        simulation.step(1500)
    assert inner_step(simulation) == before


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
@pytest.mark.extended
def test_a_local_release_in_water_is_followed():
    (system, positions), pull = water(), openmm.CustomExternalForce("k*((x - x0)^2 + (y - y0)^2 + (z - z0)^2)")
    for name in ("k", "x0", "y0", "z0"):
        pull.addGlobalParameter(name, 0)
    pull.addParticle(1)
    system.addForce(pull)
    simulation = warm_up(simulate(system, EXACT(300, 1, 0.004, system), "CPU", positions))
    target = read(simulation.context)[0][1] + [0.5, 0, 0]
    for name, value in zip(("k", "x0", "y0", "z0"), (3000, *target), strict=True):
        simulation.context.setParameter(name, value)
    simulation.step(750)
    assert np.linalg.norm(read(simulation.context)[0][1] - target) < 0.15
    assert simulation.integrator.isWarmedUp()


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
def test_the_call_that_meets_the_change_still_moves_the_atoms():
    simulation = oscillating()
    simulation.context.setParameter("a", STIFF)
    before = potential_energy(simulation.context)
    simulation.step(25)
    assert potential_energy(simulation.context) < before / 10


@pytest.mark.parametrize("is_asked", [False, True], ids=["by itself", "retune()"])
@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
def test_a_retune_does_not_run_ahead_of_the_script(is_asked):
    system, trap = openmm.System(), openmm.CustomExternalForce("k*(x^2 + y^2 + z^2)")
    trap.addGlobalParameter("k", 100)
    trap.addParticle(system.addParticle(1))
    system.addParticle(1000)  # free and slow, so that its path measures time
    system.addForce(trap)
    simulation, shifts = warm_up(simulate(system, EXACT(TEMPERATURE, 1, 0.002, system))), []
    simulation.integrator.retune() if is_asked else simulation.context.setParameter("k", 1e5)
    while not shifts or not simulation.integrator.isWarmedUp():
        before = read(simulation.context)[0][1]
        simulation.step(10)
        shifts.append(np.abs(read(simulation.context)[0][1] - before).max())
    assert len(shifts) > 10
    assert 0 < max(shifts) < TOLERANCE * np.sqrt(KT / 1000) * 0.02


def test_retune_can_lengthen_the_step():
    system = oscillators(anharmonicity=STIFF)
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 1, 0.1, system)))
    first = inner_step(simulation)
    simulation.context.setParameter("a", 0)
    simulation.step(500)
    assert inner_step(simulation) == first
    simulation.integrator.retune()
    assert not simulation.integrator.isWarmedUp()
    assert inner_step(warm_up(simulation)) > 2 * first


def with_a_wall():
    """One in ten trajectories ends beyond the wall, at any step."""
    system, wall = oscillators(np.ones(6), anharmonicity=0), openmm.CustomExternalForce("1000*step(x - 3.3)")
    for atom in range(6):
        wall.addParticle(atom)
    system.addForce(wall)
    return systems.Model(system, app.Topology(), np.zeros((6, 3)))


IN_EQUILIBRIUM = {
    "double well": (systems.double_well_1d, 120, 0.1),
    "hard wall": (with_a_wall, TEMPERATURE, 0.1),
    "fluid": (lambda: systems.wca_fluid(27, 0.5), 120, 0.02),
    "peptide": (lambda: systems.alanine_dipeptide(constraints=app.HBonds), TEMPERATURE, 0.002),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", IN_EQUILIBRIUM)
@pytest.mark.extended
def test_equilibrium_starts_no_retune_in_10_000_trajectories(name):
    build, temperature, step_size = IN_EQUILIBRIUM[name]
    model = build()
    integrator = EXACT(temperature, 1, step_size, model.system)
    simulation = warm_up(simulate(model.system, integrator, positions=model.positions))
    chosen = inner_step(simulation)
    simulation.step(10_000 * damped_interval(step_size, friction=1))
    assert (inner_step(simulation), integrator.getStatistics().hamiltonian_attempts) == (chosen, 10_000)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_false_alarm_leaves_the_run_exact_and_unannounced():
    simulation, found = oscillating(), []
    chosen = inner_step(simulation)
    for _ in range(20):
        simulation.integrator.setGlobalVariableByName(deficit.name, 2 * ALARM)
        found += squares(simulation, 20)
    assert deviation(found, XI_SQUARED) < TOLERANCE
    assert (inner_step(simulation), simulation.integrator.getStatistics().hamiltonian_attempts) == (chosen, 400)


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
@pytest.mark.extended
def test_under_tempering_the_inner_step_comes_to_suit_every_temperature():
    system, kelvins = oscillators(anharmonicity=5), 30 * 100 ** np.linspace(0, 1, 12)
    simulation = warm_up(simulate(system, EXACT(kelvins[0], 1, 0.1, system)))
    first, steps, energies = inner_step(simulation), set(), []
    tempering = app.SimulatedTempering(simulation, list(kelvins), tempChangeInterval=25, reportFile=io.StringIO())
    random.seed(1)
    tempering.step(25 * 1500)
    simulation.integrator.resetStatistics()
    for _ in range(2500):
        hottest = tempering.currentTemperature == len(kelvins) - 1
        tempering.step(25)
        steps.add((inner_step(simulation), simulation.integrator.isWarmedUp()))
        energies += [np.mean(reduced(read(simulation.context)[0]) ** 2)] * hottest
    assert steps == {(inner_step(simulation), True)}
    assert inner_step(simulation) < first / 2
    assert deviation(energies, average(np.square, lambda q: (q**2 / 2 + 5 * q**4) / 10), batches=20) < TOLERANCE


@pytest.mark.extended
@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
def test_under_exchange_each_replica_settles_on_a_step_for_every_state():
    simulation, stiffnesses, steps = oscillating(), np.geomspace(0.05, 5, 5), []
    sampler = app.ReplicaExchangeSampler([{"a": a} for a in stiffnesses], simulation, 25)
    random.seed(1)
    sampler.simulate(150)
    found = []
    for _ in range(200):
        sampler.simulate(1)
        steps.append(inner_step(simulation))  # that of the last replica
        stiffest = sampler.replicaConformation[list(sampler.replicaStateIndex).index(4)]
        found.append(reduced(stiffest.getPositions(asNumpy=True)._value) ** 2)
    assert len(set(steps[100:])) == 1
    assert deviation(found, average(np.square, lambda q: q**2 / 2 + 5 * q**4), batches=20) < TOLERANCE


def test_the_program_retunes_without_pythons_step():
    system, outer = oscillators(), openmm.CompoundIntegrator()
    outer.addIntegrator(member := EXACT(TEMPERATURE, 1, 0.1, system))
    simulation = simulate(system, outer)
    simulation.step(750)
    first = member.getInnerStepSize()
    simulation.context.setParameter("a", STIFF)
    simulation.step(20 * 25)
    assert not member.isWarmedUp()
    simulation.step(40 * 25)
    assert member.isWarmedUp()
    assert member.getInnerStepSize() < first / 3
    assert deviation(squares(simulation, 200), XI_SQUARED_IF_STIFF) < TOLERANCE


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
@pytest.mark.parametrize("steps", [0, 10], ids=["before", "while relaxing"])
def test_a_checkpoint_around_a_retune_resumes_to_the_unbroken_run(steps):
    unbroken, resumed = oscillating(), oscillating(seed=99)
    unbroken.context.setParameter("a", STIFF)
    unbroken.step(steps)
    checkpoint = unbroken.context.createCheckpoint()
    unbroken.step(200)
    resumed.context.loadCheckpoint(checkpoint)
    resumed.step(200)
    assert np.array_equal(read(resumed.context), read(unbroken.context))
    assert inner_step(resumed) == inner_step(unbroken)


@pytest.mark.filterwarnings(f"ignore:.*{RETUNED}")
def test_ctrl_c_in_a_rehearsal_undoes_it():
    simulation, calls = oscillating(), itertools.count()
    simulation.context.setParameter("a", STIFF)
    start, x, first = simulation.currentStep, read(simulation.context)[0], inner_step(simulation)

    def trace(frame, event, argument):
        if frame.f_code.co_name == "run_off_the_clock" and next(calls) == 100:
            raise KeyboardInterrupt

    sys.settrace(trace)
    try:
        with pytest.raises(KeyboardInterrupt):
            simulation.step(50)
    finally:
        sys.settrace(None)
    assert np.array_equal(read(simulation.context)[0], x)
    assert (simulation.currentStep, inner_step(simulation), simulation.integrator.getInterval()) == (
        start + 25,
        first,
        25,
    )
    simulation.step(100)
    assert simulation.integrator.isWarmedUp()
    assert inner_step(simulation) < first / 3


def test_atoms_put_on_top_of_each_other_raise_and_can_be_moved_apart():
    fluid = systems.wca_fluid(8, 0.3)
    simulation = warm_up(simulate(fluid.system, EXACT(120, 1, 0.01, fluid.system), positions=fluid.positions))
    simulation.context.setPositions(np.zeros((8, 3)))
    with pytest.raises(openmm.OpenMMException, match="no step is small enough"):
        simulation.step(100)
    simulation.context.setPositions(fluid.positions)
    simulation.integrator.resetStatistics()
    simulation.step(1000)
    assert simulation.integrator.isWarmedUp()
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.5


class Bond:
    """A Force that raises on a badly stretched bond, as a quantum code does when it fails to converge."""

    def __init__(self):
        self.stiffness, self.reach, self.failures, self.strains, self.error = 3e5, 0.05, 0, [], RuntimeError("no SCF")

    def __call__(self, state):
        x = state.getPositions(asNumpy=True)._value
        length = np.linalg.norm(x[1] - x[0])
        self.strains.append(abs(length - 0.11))
        if not self.strains[-1] < self.reach:
            self.failures += 1
            raise self.error
        pull = self.stiffness * (length - 0.11) * (x[1] - x[0]) / length
        return self.stiffness * (length - 0.11) ** 2 / 2, np.array([pull, -pull])

    def __reduce__(self):
        return Bond, ()


def bonded(platform="Reference", step_size=0.001):
    system, bond = openmm.System(), Bond()
    for mass in (12, 1):
        system.addParticle(mass)
    system.addForce(openmm.PythonForce(bond))
    return simulate(system, EXACT(300, 5, step_size, system), platform, [(0, 0, 0), (0.11, 0, 0)]), bond


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
def test_a_trial_on_which_a_force_raises_has_failed_and_the_warm_up_goes_on(platform):
    simulation, bond = bonded(platform)
    warm_up(simulation)
    failures, bond.failures = bond.failures, 0
    simulation.step(2000)
    assert failures > 0 == bond.failures
    assert 0.002 < inner_step(simulation) < 0.0035  # the bond is stable up to 3.5 fs
    assert simulation.context.getTime()._value == pytest.approx(0.001 * simulation.currentStep)


def test_the_warm_up_comes_from_below_and_starts_at_the_step_size():
    (simulation, bond), steps = bonded(), []
    while not simulation.integrator.isWarmedUp():
        steps.append(inner_step(simulation))
        simulation.step(10)
        assert not bond.failures or max(steps) > 0.003
    steps = np.array(steps)
    tried = np.minimum(steps, np.where(np.arange(len(steps)) <= 200, 0.001, 1))  # settling is capped at stepSize
    assert steps[0] == 0.001
    assert np.max(tried[1:] / tried[:-1]) < 1.16
    assert tried.max() < 1.2 * 0.0035


def test_a_force_that_raises_after_a_stiffening_starts_a_retune():
    simulation, bond = bonded()
    first = inner_step(warm_up(simulation))
    bond.stiffness *= 4
    with pytest.warns(UserWarning, match=RETUNED):
        simulation.step(1500)
    assert inner_step(simulation) == pytest.approx(first / 2, rel=0.1)


def test_positions_where_a_force_raises_are_rejected_with_one_warning_if_the_inner_step_is_the_longer():
    simulation, bond = bonded()
    warm_up(simulation).integrator.setInterval(10)
    bond.reach, bond.failures = 2.5 * np.sqrt(KT / bond.stiffness), 0
    simulation.context.setPositions([(0, 0, 0), (0.11, 0, 0)])
    with pytest.warns(UserWarning, match=r"raised an exception \(no SCF\)") as caught:
        simulation.step(4000)
    assert len(caught) == 1
    assert simulation.integrator.getStatistics().nonfinite_proposals > 0
    with pytest.raises(openmm.OpenMMException, match="no SCF"):  # LangevinMiddle would meet it too
        for _ in range(20_000):
            simulation.step(1)


@pytest.mark.parametrize("is_warmed_up", [False, True])
def test_a_force_that_always_raises_reaches_the_script(is_warmed_up):
    simulation, bond = bonded()
    warm_up(simulation) if is_warmed_up else simulation.step(500)
    before, bond.reach = (read(simulation.context)[0].tolist(), simulation.currentStep), 0
    with pytest.raises(openmm.OpenMMException, match="no SCF"):
        simulation.step(500)
    assert (read(simulation.context)[0].tolist(), simulation.currentStep) == before


@pytest.mark.parametrize("signal", [KeyboardInterrupt(), SystemExit(1)], ids=repr)
def test_a_signal_inside_a_force_is_not_taken_for_a_failed_trial(signal):
    system, calls = oscillators(), itertools.count()

    def interrupted(state):
        if next(calls) == 100:
            raise signal
        return 0.0, np.zeros((len(MASSES), 3))

    system.addForce(openmm.PythonForce(interrupted))
    with pytest.raises(openmm.OpenMMException):
        simulate(system, EXACT(TEMPERATURE, 1, 0.1, system)).step(100)
