"""What a step costs, in counts that hold on every device."""

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    both_integrators,
    oscillators,
    simulate,
    with_rigid_bodies,
)
from released import variable_names

from openmm_gke.forces import kinds as forces
from openmm_gke.programs.rules.steps import Kind, read_steps, walk


def count_evaluations(kind, steps, **options):
    calls = []

    def harmonic(state):
        calls.append(1)
        x = state.getPositions(asNumpy=True)._value
        return float(np.sum(x**2) / 2), -x

    system = openmm.System()
    for _ in range(6):
        system.addParticle(1)
    system.addForce(openmm.PythonForce(harmonic))
    simulation = simulate(system, kind(TEMPERATURE, 1, 1.1 * options.get("substeps", 1), system, ENERGY, **options))
    simulation.integrator.step(steps)
    statistics = simulation.integrator.getStatistics()
    assert kind is LANGEVIN or 0 < statistics.hamiltonian_accepted < steps
    return len(calls)


@both_integrators
@pytest.mark.parametrize("substeps", [1, 4])
def test_one_force_evaluation_per_substep_accepted_or_not(kind, substeps, monkeypatch, unchecked_gradients):
    monkeypatch.setattr(forces, "_PLAIN", {"PythonForce"})  # the Force that counts stands for one of OpenMM's own
    assert count_evaluations(kind, 300, substeps=substeps) == 300 * substeps + 1


@both_integrators
def test_a_force_that_may_change_costs_the_test_one_more_evaluation(kind, unchecked_gradients):
    assert count_evaluations(kind, 300, substeps=4) == (300 * 5 if kind is GHMC else 300 * 4 + 1)


@pytest.mark.filterwarnings("ignore:.*atoms carry")
def test_the_trajectory_holds_no_sum_no_energy_and_no_global():
    system = oscillators()
    with_rigid_bodies(system)
    lines = GHMC(TEMPERATURE, 1, 0.1, system, ENERGY, substeps=8).getProgram().splitlines()
    start = next(i for i, line in enumerate(lines) if line.startswith("while gke_stage") or line.startswith("while 8*"))
    body = lines[start + 1 : next(i for i in range(start + 1, len(lines)) if not lines[i].startswith(" "))]
    assert any("constrain positions" in line for line in body)
    assert not any("sum of" in line or "energy" in line or "gke_kT" in line for line in body)


@pytest.mark.filterwarnings("ignore:.*atoms carry")
def test_the_ramped_trajectory_holds_no_sum_no_energy_and_no_global():
    system = oscillators()
    with_rigid_bodies(system)
    integrator = EXACT(TEMPERATURE, 1, 0.1, system, ENERGY)
    (loop,) = (step for step in walk(read_steps(integrator)) if step.text == "gke_stage < gke_count")
    downloaded = {"energy"}
    uploaded = set(variable_names(integrator)[0])
    for step in walk(loop.body):
        assert step.kind is not Kind.SUM
        assert not step.reads & (downloaded | uploaded if step.kind is Kind.PER_DOF else downloaded)
    assert sum(step.kind is Kind.PER_DOF for step in walk(loop.body)) > 4


def test_a_system_without_constraints_has_no_projection_of_positions():
    assert "constrain positions" not in str(GHMC(TEMPERATURE, 1, 0.1, oscillators(), substeps=8))
