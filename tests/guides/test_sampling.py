"""A guided run is exact and frugal, in scripts that act between steps and with the other features."""

import copy
import io
import pickle
import warnings

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    KT,
    LANGEVIN,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    extended,
    misses,
    read,
    sample,
    simulate,
    warm_up,
)
from openmm import app, unit
from stand_ins import (
    CHAIN_POSITIONS,
    add_guide,
    chain,
    chain_deviation,
    chain_observables,
    expensive_chain,
    guided_chain,
    torsion,
    with_the_python_force_of,
)

import openmm_gke as gke
from openmm_gke.forces.groups import excluded_bits
from openmm_gke.integrators.driving.exact_segments import IdleSegment
from openmm_gke.programs.corrections import CORRECTED_STEPS

pytestmark = pytest.mark.filterwarnings(
    "ignore:The script stops", "ignore:.*atoms carry", "ignore:The run is nearly frozen"
)

CORRECTION_GROUP = 22
both_ways = pytest.mark.parametrize("way", ["test", "force"])


@pytest.fixture(scope="module")
def wrong_guide(tmp_path_factory):
    """The file of a guide that was fitted to the wrong force field itself."""
    path = tmp_path_factory.mktemp("guides") / "wrong.json"
    add_guide(with_the_python_force_of(chain())[0]).save(path)
    return path


def frames(simulation, count=800, between=None):
    simulation.integrator.setInterval(min(100, simulation.integrator.getInterval()))
    return sample(simulation, count, 200, between)[0]


@pytest.mark.parametrize(
    ("way", "platform", "energy"),
    [
        ("test", "Reference", ENERGY),
        extended("force", "Reference", ENERGY),
        extended("test", "CPU", None),
        ("test", "OpenCL-single", None),
    ],
)
def test_a_wrong_guide_gives_the_averages_of_quadrature(way, platform, energy, wrong_guide):
    simulation, stand_in = guided_chain(way, platform, energy, load=wrong_guide)
    stand_in.fault = lambda positions: -1e9  # as from core electrons. Single precision would round it to 25 kT
    assert chain_deviation(frames(simulation, 500 if "OpenCL" in platform else 1200)) < TOLERANCE


def test_control_testing_a_wrong_guides_own_energy_misses(wrong_guide, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.potential.SplitPotential._add_groups_without_force", lambda *_: None)
    simulation, _ = guided_chain(energy=ENERGY, load=wrong_guide)
    assert misses(lambda: chain_deviation(frames(simulation, 1200)))


@pytest.mark.filterwarnings("ignore:The System or its state has changed")
def test_control_a_program_that_leaves_out_the_slow_force_misses(wrong_guide, monkeypatch):
    monkeypatch.setattr(
        "openmm_gke.integrators.link.stored_variables.excluded_bits",
        lambda groups, integrated: excluded_bits(groups, integrated & ~(1 << CORRECTION_GROUP)),
    )
    simulation, _ = guided_chain("force", energy=ENERGY, load=wrong_guide)
    assert chain_deviation(frames(simulation, 1200)) > TOLERANCE


def chain_under_pressure():
    """Return the true and the expensive System, and the latter's function. Its energy depends on the volume too."""
    true = chain(is_true=True)
    true.addForce(openmm.CustomVolumeForce("40*v"))
    expensive, stand_in = with_the_python_force_of(copy.deepcopy(true))
    for system in (true, expensive):
        system.addForce(openmm.CustomVolumeForce("20*(v - 8)^2"))
        system.addForce(barostat := openmm.MonteCarloBarostat(1, TEMPERATURE, 25))
        barostat.setRandomNumberSeed(1)
    return true, expensive, stand_in


def volumes_and_frames(simulation, count, steps):
    rows = []
    for _ in range(count):
        simulation.step(steps)
        state = simulation.context.getState(positions=True)
        rows.append((state.getPeriodicBoxVolume()._value, state.getPositions(asNumpy=True)._value[:4]))
    return map(np.array, zip(*rows, strict=True))


def standard_error(series):
    return np.reshape(series, (40, -1)).mean(axis=1).std(ddof=1) / np.sqrt(40)


def differences_under_pressure(way, guide):
    """Return those from LangevinMiddle in standard errors: of the volume, and then of the chain's observables."""
    true, system, _ = chain_under_pressure()
    add_guide(system, load=guide, correction=way)
    ours = warm_up(simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS))
    ours.integrator.setInterval(min(100, ours.integrator.getInterval()))
    control = simulate(true, openmm.LangevinMiddleIntegrator(TEMPERATURE, 5, 0.001), positions=CHAIN_POSITIONS)
    (v, x), (control_v, control_x) = (volumes_and_frames(one, 2000, 200) for one in (ours, control))
    differences = []
    for a, b in zip([v, *chain_observables(x)], [control_v, *chain_observables(control_x)], strict=True):
        error = np.hypot(standard_error(a), standard_error(b))
        assert standard_error(a) > 0
        assert TOLERANCE * error < b.mean() / 2
        differences.append(abs(a.mean() - b.mean()) / error)
    assert TOLERANCE * standard_error(v) < 0.5  # half of what the expensive Force shifts the volume by
    return differences


@pytest.mark.extended
@both_ways
def test_with_a_barostat_a_wrong_guide_matches_langevin_middle_on_the_true_energy(way, wrong_guide):
    assert max(differences_under_pressure(way, wrong_guide)) < TOLERANCE


def test_control_a_barostat_that_does_not_see_the_correction_misses(wrong_guide, monkeypatch):
    """The proposals are still tested on the true energy, so only the volume is off."""
    call_idle = IdleSegment._call_idle

    def on_the_guide_alone(segment, steps):
        with segment._binding.without_corrections():
            call_idle(segment, steps)

    monkeypatch.setattr(IdleSegment, "_call_idle", on_the_guide_alone)
    volume, *others = differences_under_pressure("test", wrong_guide)
    assert volume > TOLERANCE > max(others)


@pytest.mark.parametrize("way", [extended("test"), "force"])
def test_the_warm_up_takes_at_most_300_evaluations_even_with_a_barostat(way):
    _, system, stand_in = chain_under_pressure()
    add_guide(system, correction=way)
    stand_in.evaluations = 0
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS))
    assert 50 < stand_in.evaluations <= 300
    stand_in.evaluations, integrator = 0, simulation.integrator
    volumes, _ = volumes_and_frames(simulation, 4, 5 * integrator.getInterval())
    kicks = integrator.getSubsteps() + 1 if way == "force" else 0
    # One for each call and each trajectory. A volume move takes two, and one more to check it if it is accepted.
    trajectories = integrator.getStatistics().hamiltonian_attempts
    corrected = max(0, 20 - trajectories)
    volume_moves = np.ceil((trajectories + corrected) * 13 / 25)  # the barostat acts in half of its period, rounded up
    assert stand_in.evaluations <= 4 + (1 + 1.2 * kicks) * trajectories + CORRECTED_STEPS * corrected + 3 * volume_moves
    assert np.ptp(volumes) > 0


def test_a_call_takes_one_evaluation_for_each_trajectory_and_one_more(without_retuning):
    """After a far-off error, which comes by chance, the look ahead would cost another."""
    simulation, stand_in = guided_chain()
    stand_in.evaluations, interval = 0, simulation.integrator.getInterval()
    simulation.integrator.step(10 * interval)
    plain = simulation.integrator.getStatistics().hamiltonian_attempts
    assert stand_in.evaluations == 1 + plain + CORRECTED_STEPS * (10 - plain)
    assert interval > 1000
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 0.6


def test_a_poor_guide_gets_shorter_trajectories_and_no_warning_about_the_cutoff():
    system, correction = chain(), openmm.CustomExternalForce("100*(x^2 + y^2 + z^2)")
    correction.addParticle(system.addParticle(12))  # on the guide it flies away
    correction.setForceGroup(1)
    system.addForce(correction)
    with warnings.catch_warnings(action="error"):
        integrator = EXACT(TEMPERATURE, 5, 0.002, system, groups=[(1, 0), (0, 1)])
        simulation = simulate(system, integrator, positions=np.vstack([CHAIN_POSITIONS, [0, 0, 0]]))
        warm_up(simulation)
    assert integrator.getInterval() < guided_chain()[0].integrator.getInterval() / 3
    assert integrator.getInnerStepSize() > 4 * unit.femtosecond


@pytest.mark.extended
@pytest.mark.parametrize(
    ("has_box", "acceptance", "inner_steps"), [(False, 0.6, 2048), (False, 0.2, 4096), (True, 0.2, 1024)]
)
def test_proposals_are_longest_with_no_box_and_a_low_acceptance(has_box, acceptance, inner_steps, monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.driving.calibration._acceptance", lambda *_: acceptance)
    system = chain_under_pressure()[1] if has_box else expensive_chain()[0]
    add_guide(system, budget=50)
    integrator = EXACT(TEMPERATURE, 5, 0.002, system)
    simulation = warm_up(simulate(system, integrator, positions=CHAIN_POSITIONS))
    time = integrator.getInterval() * simulation.integrator.getStepSize()
    assert time / integrator.getInnerStepSize() == pytest.approx(inner_steps, abs=1)


def test_short_calls_are_told_what_they_cost():
    simulation, _ = guided_chain()
    with pytest.warns(UserWarning, match=f"stretches of {5 * simulation.integrator.getInterval()} steps"):
        for _ in range(30):
            simulation.step(10)


def fails_at_gauche_plus(kind):
    def fault(positions):
        if not 0 < torsion(positions)[0] < 2:
            return 0
        if kind == "raises":
            raise RuntimeError("SCF not converged")
        return np.nan

    return fault


@pytest.mark.extended
@pytest.mark.filterwarnings("ignore:A Force raised")
@pytest.mark.parametrize("kind", ["raises", "nan"])
def test_positions_at_which_the_force_fails_are_left_out_of_the_fit_and_of_the_run(kind):
    system, _ = expensive_chain(fails_at_gauche_plus(kind))
    assert add_guide(system, budget=150).error < 0.3
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS))
    angles = torsion(frames(simulation, 400))
    assert not np.any((angles > 0) & (angles < 2))
    assert simulation.integrator.getStatistics().nonfinite_proposals
    grid = np.linspace(2, 2 * np.pi, 2000)
    weights = np.exp(-(2 * np.cos(3 * grid) + 2 * np.cos(grid) + np.sin(2 * grid)) / KT)
    assert deviation(2 + np.cos(angles), np.average(2 + np.cos(grid), weights=weights)) < TOLERANCE


@pytest.mark.extended
def test_a_script_may_change_the_temperature_and_redraw_velocities(wrong_guide):
    simulation, _ = guided_chain(load=wrong_guide)
    simulation.integrator.setTemperature(2 * TEMPERATURE)
    seeds = iter(range(1, 10_000))
    x = frames(simulation, 1200, lambda: simulation.context.setVelocitiesToTemperature(2 * TEMPERATURE, next(seeds)))
    assert chain_deviation(x, 2 * KT) < TOLERANCE


@pytest.mark.parametrize("kind", [openmm.LangevinMiddleIntegrator, GHMC, LANGEVIN])
def test_other_integrators_follow_the_true_energy_as_before(kind, wrong_guide):
    def end(system):
        integrator = kind(TEMPERATURE, 0, 0.0002, *([] if kind is openmm.LangevinMiddleIntegrator else [system]))
        simulation = simulate(system, integrator, positions=CHAIN_POSITIONS)
        simulation.context.setVelocities(np.eye(4, 3))
        simulation.step(50)
        return read(simulation.context)

    system = expensive_chain()[0]
    before = end(system)
    add_guide(system, load=wrong_guide)
    assert np.allclose(end(system), before, atol=1e-6)


def test_reporters_show_the_true_energy():
    simulation, log = guided_chain()[0], io.StringIO()
    simulation.reporters.append(app.StateDataReporter(log, 1, potentialEnergy=True))
    simulation.step(1)
    true = simulate(chain(is_true=True), openmm.VerletIntegrator(1), positions=read(simulation.context)[0])
    assert float(log.getvalue().split()[-1]) == pytest.approx(
        true.context.getState(energy=True).getPotentialEnergy()._value
    )


@both_ways
@pytest.mark.one_case_in(2)
def test_a_checkpoint_continues_the_very_same_run_in_copies(way):
    simulation, _ = guided_chain(way)
    checkpoint, steps = simulation.context.createCheckpoint(), 3 * simulation.integrator.getInterval()
    simulation.step(steps)
    expected, xml = read(simulation.context), openmm.XmlSerializer.serialize(simulation.integrator)
    system = copy.deepcopy(simulation.system)
    for integrator in (
        EXACT(TEMPERATURE, 5, 0.002, system),
        pickle.loads(pickle.dumps(simulation.integrator)),
        gke.restore_integrator(openmm.XmlSerializer.deserialize(xml)),
    ):
        again = simulate(system, integrator)
        again.context.loadCheckpoint(checkpoint)
        assert (integrator.isWarmedUp(), 3 * integrator.getInterval()) == (True, steps)
        again.step(steps)
        assert np.allclose(read(again.context), expected, atol=1e-6)


@both_ways
@pytest.mark.one_case_in(2)
@pytest.mark.filterwarnings("ignore:The System or its state has changed")
def test_a_retune_is_frugal_too(way):
    simulation, stand_in = guided_chain(way)
    before, stand_in.evaluations = simulation.integrator.getInnerStepSize(), 0
    simulation.integrator.retune()
    warm_up(simulation).step(simulation.integrator.getInterval())
    assert stand_in.evaluations < (300 if way == "test" else 900)
    assert 0.5 < simulation.integrator.getInnerStepSize() / before < 2


def test_an_interrupted_warm_up_leaves_the_expensive_force_integrated():
    system, _ = expensive_chain()
    add_guide(system)

    def interrupt(state):
        if state.getStepCount() > 20 and not raised:
            raised.append(True)
            raise KeyboardInterrupt
        return 0, np.zeros((4, 3))

    raised = []
    system.addForce(openmm.PythonForce(interrupt))
    simulation = simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS)
    with pytest.raises((KeyboardInterrupt, openmm.OpenMMException)):
        simulation.step(1000)
    assert simulation.integrator.getIntegrationForceGroups() == -1


def test_a_selection_of_force_groups_that_drops_the_guide_is_refused():
    system, _ = expensive_chain()
    add_guide(system)
    integrator = EXACT(TEMPERATURE, 5, 0.002, system)
    integrator.setIntegrationForceGroups({0})
    with pytest.raises(ValueError, match="leaves out force group 21, which holds the guide"):
        simulate(system, integrator, positions=CHAIN_POSITIONS).step(1)


@pytest.mark.parametrize("mistake", ["integrator first", "a group for each Force", "expensive Force moved"])
def test_a_guide_that_goes_unused_draws_a_warning(mistake):
    system, _ = expensive_chain()
    integrator = EXACT(TEMPERATURE, 5, 0.002, system)
    add_guide(system)
    if mistake != "integrator first":
        for index, force in enumerate(system.getForces()[: 1 if "moved" in mistake else None]):
            force.setForceGroup(index)
        integrator = EXACT(TEMPERATURE, 5, 0.002, system)
    assert not integrator.getGroups()
    with pytest.warns(UserWarning, match="after add_guide"):
        simulate(system, integrator, positions=CHAIN_POSITIONS).step(1)
