"""Corrected trajectories end a stall exactly, each frozen stretch draws a warning, and none leads to a retune."""

import warnings

import numpy as np
import openmm
import pytest
from helpers import KT, TOLERANCE, deviation, extended, misses, read, sample, simulate, tuned
from stand_ins import guided_chain

import openmm_gke as gke
from openmm_gke.integrators.driving import recovery
from openmm_gke.programs import variables as var

pytestmark = pytest.mark.filterwarnings("ignore:The script stops", "ignore:The friction")
quietly = pytest.mark.filterwarnings("ignore:The run is nearly frozen")


def on_a_false_hill(height, platform="Reference", groups=((1, 0), (0, 1))):
    """The true energy is a harmonic well about x = `centre`. The guide has a hill of so many kT in its middle."""
    system, hill = openmm.System(), f"{height}*exp(-2*(x - centre)^2)"
    system.addParticle(KT)
    for group, energy in enumerate([f"((x - centre)^2 + y^2 + z^2)/2 + {hill}", f"-{hill}", "0"][: len(groups)]):
        force = system.getForce(system.addForce(openmm.CustomExternalForce(f"{KT}*({energy})")))
        force.addGlobalParameter("centre", 0)
        force.addParticle(0, [])
        force.setForceGroup(group)
    integrator = tuned(system, None, inner_step=0.1, step_size=1.3, interval=1, friction=3, groups=groups)
    integrator.setGlobalVariableByName("gke_tuned_time", 1.3)
    return simulate(system, integrator, platform)


def proposals_to_leave_the_hill(most=1500):
    simulation = on_a_false_hill(25)
    return next((n for n in range(most) if simulation.step(1) or abs(read(simulation.context)[0][0, 0]) > 1), most)


@quietly
def test_a_stall_ends(without_retuning):
    assert proposals_to_leave_the_hill() < 1500


@quietly
def test_control_with_no_corrected_trajectory_it_does_not(without_retuning, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.corrections.CORRECTED_SHARE", 0)
    assert proposals_to_leave_the_hill() == 1500


def spread_deviation(count, *arguments):
    x = sample(on_a_false_hill(5, *arguments), count, 4)[0][:, 0, 0]
    return max(deviation(x**2, 1), deviation(np.exp(-2 * x**2), 1 / np.sqrt(5)))


@quietly
@pytest.mark.parametrize(
    ("platform", "groups"),
    [
        extended("Reference", [(1, 0), (0, 1)]),
        extended("Reference", [(1, 0), (2, 1), (0, 2)]),
        ("OpenCL-mixed", [(1, 0), (0, 1)]),
    ],
)
def test_a_mixture_with_many_corrected_trajectories_is_exact(platform, groups, without_retuning, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.corrections.CORRECTED_SHARE", 1 / 2)
    assert spread_deviation(1000 if "OpenCL" in platform else 4000, platform, groups) < TOLERANCE


@quietly
def test_control_to_correct_only_after_a_rejection_misses(without_retuning, monkeypatch):
    share = var.rejections_in_a_row - 1 / 1000
    monkeypatch.setattr("openmm_gke.programs.corrections.CORRECTED_SHARE", share)
    assert misses(lambda: spread_deviation(4000))


def test_each_frozen_window_draws_a_warning_within_25_proposals(without_retuning):
    simulation, told = on_a_false_hill(200), []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("default")  # as in a script, which shows each text once
        for centre in (0, 5, 10):
            simulation.context.setParameter("centre", centre)
            simulation.context.setPositions([[centre, 0, 0]])
            simulation.integrator.resetStatistics()
            while simulation.integrator.getStatistics().hamiltonian_attempts < 25:
                simulation.step(1)
            told.append([str(one.message) for one in caught if one.category is gke.LowAcceptanceWarning])
    assert list(map(len, told)) == [1, 2, 3]
    assert all(way_out in told[0][0] for way_out in ("improve=", "structures=", "count of 0"))


def retunes_in_a_stall_of_the_slow_force():
    simulation, stand_in = guided_chain("force")
    here = read(simulation.context)[0]
    stand_in.fault = lambda positions: -100 * np.allclose(positions, here, atol=1e-6)
    with warnings.catch_warnings(record=True, action="always") as caught:
        simulation.step(30 * simulation.integrator.getInterval())
    return [any(text in str(one.message) for one in caught) for text in ("has retuned itself", "nearly frozen")]


@pytest.mark.extended
def test_a_slow_correction_that_sticks_draws_that_warning_and_no_retune():
    assert retunes_in_a_stall_of_the_slow_force() == [False, True]


def test_control_a_look_ahead_with_the_correction_retunes(monkeypatch):
    rehearse = recovery.rehearse
    monkeypatch.setattr(recovery, "rehearse", lambda binding, run, with_corrections: rehearse(binding, run, True))
    assert retunes_in_a_stall_of_the_slow_force()[0]
