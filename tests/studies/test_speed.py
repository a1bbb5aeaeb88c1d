"""`openmm-gke speed`, and the solvated system that it runs."""

import itertools
import json
from types import SimpleNamespace

import numpy as np
import openmm
import pytest
from helpers import KT, TEMPERATURE, TOLERANCE, simulate

from openmm_gke import systems
from openmm_gke.studies import speed


def test_motion_is_the_diffusion_of_free_particles_for_each_second(monkeypatch):
    """At a friction of 20/ps their mean squared displacement grows by 6·kT/(20·m) in each ps."""
    monkeypatch.setattr(speed, "time", SimpleNamespace(perf_counter=itertools.count().__next__))
    system = openmm.System()
    for _ in range(100):
        system.addParticle(18)
    simulation = simulate(system, openmm.LangevinMiddleIntegrator(TEMPERATURE, 20, 0.005))
    contender = speed._Contender(simulation.context, 100, list(range(100)))
    contender.take_turn(300)
    growth = contender.motion()[0]
    assert abs(growth / (0.5 * 6 * KT / (20 * 18)) - 1) < TOLERANCE * np.sqrt(2 * 4 / (3 * 100 * 100))


@pytest.mark.extended
def test_it_prints_a_row_for_each_integrator(cli):
    rows = json.loads(cli("speed alanine-dipeptide --step-size 1fs --budget 0.1 --seed 1 --json"))["rows"]
    assert [row["integrator"] for row in rows] == [speed.BASELINE, speed.EXACT, speed.PREPARED]
    assert rows[0]["inner_step_ps"] == 0.001 < rows[1]["inner_step_ps"] < rows[2]["inner_step_ps"]
    assert all(row["motion"] is None and 0.3 < row["acceptance"] <= 1 for row in rows)


@pytest.mark.extended
def test_the_solvated_dipeptide_has_the_waters_asked_for_and_is_ready_to_run():
    model = systems.alanine_dipeptide("explicit", waters=300)
    assert (model.system.getNumParticles(), model.system.getNumConstraints()) == (922, 912)
    simulation = simulate(model.system, openmm.LangevinMiddleIntegrator(300, 1, 0.002), "CPU", model.positions)
    simulation.step(50)
    assert simulation.context.getState(energy=True).getPotentialEnergy()._value < -30 * 300


def test_waters_need_explicit_solvent_and_must_fill_the_box(cli):
    assert "--waters needs the explicit solvent" in cli("run alanine-dipeptide --waters 500 --out out", status=2)
    assert "--waters must be an integer of at least 300" in cli("speed --waters 5", status=2)
