"""A Force that fails gives a rejection, also in a volume move and also if it would not fail again. A signal stops."""

import itertools
import signal
import sys

import numpy as np
import openmm
import pytest
from helpers import (
    EXACT,
    GHMC,
    KT,
    TEMPERATURE,
    TOLERANCE,
    average,
    deviation,
    extended,
    potential_energy,
    read,
    sample,
    simulate,
    tuned,
    warm_up,
)
from stand_ins import CHAIN_POSITIONS, add_guide, chain_deviation, expensive_chain, guided_chain

from openmm_gke.integrators.driving import recovery

pytestmark = pytest.mark.filterwarnings("ignore:A Force raised", "ignore:The script stops")


def now_and_then(share, error):
    rng, failures = np.random.default_rng(0), []

    def fault(positions):
        if rng.random() < share:
            failures.append(positions)
            raise error
        return 0

    return fault, failures


@pytest.mark.extended
@pytest.mark.parametrize(("way", "share"), [("test", 0.3), ("force", 0.005)])
def test_a_failure_that_does_not_repeat_is_a_counted_rejection_and_the_run_stays_exact(way, share):
    simulation, stand_in = guided_chain(way)
    stand_in.fault, failures = now_and_then(share, RuntimeError("SCF not converged"))
    simulation.integrator.setInterval(min(100, simulation.integrator.getInterval()))
    with pytest.warns(UserWarning, match="SCF not converged"):
        x = sample(simulation, 600, 200)[0]
    assert 0.5 * len(failures) < simulation.integrator.getStatistics().nonfinite_proposals <= len(failures)
    assert chain_deviation(x) < TOLERANCE


def test_with_a_guide_a_failure_in_a_single_step_is_a_rejection_too():
    simulation, stand_in = guided_chain()
    stand_in.fault, failures = now_and_then(0.3, RuntimeError("SCF not converged"))
    for _ in range(30):
        simulation.step(1)
    assert failures
    assert simulation.integrator.getStatistics().nonfinite_proposals > 0


@pytest.mark.extended
def test_failures_that_do_not_repeat_end_neither_the_fit_nor_the_warm_up():
    for share in (0.2, 0.3, 0.4):
        system, _ = expensive_chain(now_and_then(share, RuntimeError("SCF not converged"))[0])
        assert add_guide(system).error < 1
    simulation = warm_up(simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS))
    assert simulation.integrator.getInterval() > 100


@pytest.fixture
def exit_with_a_text():
    before = signal.signal(signal.SIGTERM, handler := lambda *_: sys.exit("the job's time is up"))
    interrupt = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGTERM, before) is handler
    assert signal.signal(signal.SIGINT, interrupt) is signal.default_int_handler


@pytest.mark.usefixtures("exit_with_a_text")
@pytest.mark.parametrize(("number", "expected"), [(signal.SIGINT, KeyboardInterrupt), (signal.SIGTERM, SystemExit)])
@pytest.mark.one_case_in(2)
def test_a_real_signal_inside_a_force_stops_the_fit_the_warm_up_and_production(number, expected):
    system, stand_in = expensive_chain()

    def assert_stops(work):
        calls = itertools.count()
        stand_in.fault = lambda positions: (next(calls) == 8 and signal.raise_signal(number)) or 0
        with pytest.raises(expected):
            work()

    assert_stops(lambda: add_guide(system))
    add_guide(system)
    simulation = simulate(system, EXACT(TEMPERATURE, 5, 0.002, system), positions=CHAIN_POSITIONS)
    assert_stops(lambda: warm_up(simulation))
    integrator = warm_up(simulation).integrator
    inner_step = integrator.getInnerStepSize()
    assert_stops(lambda: simulation.step(200))  # the calibration has begun again
    assert (integrator.getStatistics().hamiltonian_attempts, integrator.getInnerStepSize()) == (0, inner_step)
    simulation.step(1)
    integrator.setInterval(10)
    assert_stops(lambda: simulation.step(200))
    assert integrator.getStatistics().steps > 10 and integrator.getStatistics().nonfinite_proposals == 0


UNIT_VOLUME, LIMIT = KT / 0.0602214076, 2.1  # kT/P at 1 bar, and the volume in that unit beyond which a Force fails
CUT_OFF_VOLUME = average(lambda v: v, lambda v: 20 * (v - 2) - 39 * np.log(v / 2), 1e-9, LIMIT)


def volume_of(state):
    return state.getPeriodicBoxVolume()._value / UNIT_VOLUME


def one_molecule(force, frequency):
    """Its volume has the density v³⁹·exp(−20v), whose mean is 2, unless `force` says otherwise."""
    system, bond = openmm.System(), openmm.HarmonicBondForce()
    bond.addBond(system.addParticle(14), system.addParticle(14), 1, 10)
    barostat = openmm.MonteCarloBarostat(1, TEMPERATURE, frequency)
    barostat.setRandomNumberSeed(1)
    spring = openmm.CustomVolumeForce(f"{KT}*(19*v/{UNIT_VOLUME} - 38*log(v))")
    for one in (bond, force, barostat, spring):
        system.addForce(one)
    system.setDefaultPeriodicBoxVectors(*np.eye(3) * (2 * UNIT_VOLUME) ** (1 / 3))
    return system


def python_force(energy):
    force = openmm.PythonForce(lambda state: (energy(state), np.zeros((2, 3))))
    force.setUsesPeriodicBoundaryConditions(True)
    return force


def raises_beyond_the_limit(state):
    if volume_of(state) > LIMIT:
        raise RuntimeError("SCF not converged")
    return 0.0


FAILING = {
    "formula": lambda: openmm.CustomVolumeForce(f"1e-9*sqrt({LIMIT * UNIT_VOLUME} - v)"),
    "nan": lambda: python_force(lambda state: np.nan if volume_of(state) > LIMIT else 0.0),
    "raises": lambda: python_force(raises_beyond_the_limit),
}


def volumes(system, integrator, platform="Reference", count=1200):
    simulation, found = simulate(system, integrator, platform, [(1, 1, 1), (2, 1, 1)]), []
    for _ in range(count):
        simulation.step(12)
        found.append(volume_of(simulation.context.getState()))
    assert simulation.currentStep == 12 * count == integrator.getStatistics().steps
    assert simulation.context.getTime()._value == pytest.approx(12 * count * integrator.getStepSize()._value)
    return np.array(found[count // 6 :])


def volumes_with_a_limit(kind, fault, platform="Reference", groups=(), count=1200):
    force = FAILING[fault]()
    force.setForceGroup(1)
    system = one_molecule(force, 3)
    if kind is GHMC:
        integrator = GHMC(TEMPERATURE, 1, 0.1, system)
    else:
        integrator = tuned(system, None, 0.3, 0.1, 6, groups=groups)
        if groups:
            integrator.setGlobalVariableByName("gke_tuned_time", 0.6)
    return volumes(system, integrator, platform, count), integrator.getStatistics()


@pytest.mark.parametrize(
    ("kind", "fault", "platform", "groups"),
    [
        (EXACT, "formula", "Reference", ()),
        (GHMC, "formula", "Reference", ()),
        (EXACT, "raises", "Reference", [(1, 0), (0, 1)]),
        extended(EXACT, "raises", "Reference", ()),
        extended(EXACT, "nan", "CPU", ()),
        extended(EXACT, "nan", "Reference", [(1, 0), (0, 1)]),
        extended(GHMC, "nan", "Reference", ()),
        (EXACT, "nan", "OpenCL-mixed", ()),
        (GHMC, "formula", "OpenCL-single", ()),
    ],
)
@pytest.mark.one_case_in(2)
def test_a_volume_move_to_where_a_force_fails_is_a_counted_rejection(kind, fault, platform, groups):
    found, statistics = volumes_with_a_limit(kind, fault, platform, groups, 480 if "OpenCL" in platform else 1200)
    assert found.max() < LIMIT
    assert deviation(found, CUT_OFF_VOLUME) < TOLERANCE
    assert statistics.nonfinite_proposals > 0


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", [EXACT, GHMC])
def test_control_a_barostat_that_is_left_to_itself_moves_into_nan(kind, monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.link.snapshot.Snapshot.has_another_box", lambda self: False)
    monkeypatch.setattr("openmm_gke.integrators.driving.recovery.recover_if_needed", lambda *_: False)
    found = volumes_with_a_limit(kind, "formula", count=48)[0]  # a longer run ends on a negative volume
    assert np.ptp(found) > 0
    assert found.max() > LIMIT


def volumes_when_trajectories_raise():
    """Every trajectory in a large box raises, and each volume move falls in the step of a trajectory."""
    latest = [np.zeros(3)]

    def energy(state):
        before, latest[0] = latest[0], np.diff(state.getPositions(asNumpy=True)._value, axis=0)
        if volume_of(state) > 2 and not np.allclose(latest[0], before, rtol=0, atol=1e-4):
            raise RuntimeError("SCF not converged")
        return 0.0

    system = one_molecule(python_force(energy), 3)
    integrator = tuned(system, None, 0.3, 0.1, 3)
    simulation = simulate(system, integrator, positions=[(1, 1, 1), (2, 1, 1)])
    system.getForce(2).setFrequency(1000)
    simulation.step(2)  # so that the barostat's count is two ahead
    system.getForce(2).setFrequency(3)
    found = []
    for _ in range(1200):
        simulation.step(12)
        found.append(volume_of(simulation.context.getState()))
    return found[200:]


@pytest.mark.extended
@pytest.mark.usefixtures("without_retuning")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_trajectory_that_raises_does_not_undo_the_volume_move_before_it():
    assert deviation(volumes_when_trajectories_raise(), 2) < TOLERANCE


@pytest.mark.usefixtures("without_retuning")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_control_a_forfeit_that_undoes_the_volume_move_misses(monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.link.binding.Binding.checks_volume_moves", False)
    assert deviation(volumes_when_trajectories_raise(), 2) > TOLERANCE


def test_a_test_after_a_volume_move_and_a_rehearsal_uses_the_correction_of_the_new_positions(monkeypatch):
    correction = openmm.HarmonicBondForce()
    correction.addBond(0, 1, 2, 50)
    correction.setForceGroup(1)
    correction.setUsesPeriodicBoundaryConditions(True)
    system = one_molecule(correction, 4)
    system.getForce(2).setScaleMoleculesAsRigid(False)
    integrator = tuned(system, None, 0.3, 0.1, 4, groups=[(1, 0), (0, 1)])
    integrator.setGlobalVariableByName("gke_tuned_time", 0.4)
    simulation, errors = simulate(system, integrator, positions=[(1, 1, 1), (3, 1, 1)]), []

    def rehearse_a_rejection(binding, length, watch):
        def blow_up():
            integrator.setStepSize(1e3)
            integrator.setGlobalVariableByName("gke_inner_step", 1e3)
            recovery.run_off_the_clock(binding, length)
            integrator.setStepSize(0.1)

        true = simulation.context.getState(energy=True, groups={1}).getPotentialEnergy()._value
        if not integrator.getGlobalVariableByName("gke_accepted") and np.array_equal(read(binding.context)[0], *seen):
            errors.append(integrator.getGlobalVariableByName("gke_correction0") - true)
        seen[0] = read(binding.context)[0]
        recovery._rehearsal(binding, blow_up)

    seen = [None]
    # The check of volume moves would hand over the right correction, and hide the fault.
    monkeypatch.setattr("openmm_gke.integrators.driving.exact_segments.has_moved_into_nan", lambda *_: False)
    monkeypatch.setattr(recovery, "recover_if_needed", rehearse_a_rejection)
    simulation.step(2000)
    assert np.isfinite(potential_energy(simulation.context))
    assert len(errors) > 20
    assert np.abs(errors).max() < 1e-3
