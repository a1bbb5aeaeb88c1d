"""Single precision, which is a GPU's default, costs no acceptance in silence."""

import numpy as np
import openmm
import pytest
from helpers import EXACT, GHMC, KT, TEMPERATURE, TOLERANCE, deviation, set_seed, simulate, tuned

COUNT, BOX = 27, 4.5
SHAPE = np.array([[0, 0, 0], [0.09572, 0, 0], [-0.0239987, 0.0926627, 0]])


def ideal_waters():
    """They feel no force, so all the energy error is rounding. The cutoff makes a GPU wrap and sort them."""
    system, nothing = openmm.System(), openmm.NonbondedForce()
    nothing.setNonbondedMethod(nothing.CutoffPeriodic)
    nothing.setCutoffDistance(0.5)
    system.setDefaultPeriodicBoxVectors(*BOX * np.eye(3))
    for first in range(0, 3 * COUNT, 3):
        for mass in (16, 1.008, 1.008):
            system.addParticle(mass)
            nothing.addParticle(0, 0.3, 0)
        for i, j, length in ((0, 1, 0.09572), (0, 2, 0.09572), (1, 2, 0.15139)):
            system.addConstraint(first + i, first + j, length)
    system.addForce(nothing)
    system.addForce(barostat := openmm.MonteCarloBarostat(16.6054 * KT * (COUNT + 1) / BOX**3, TEMPERATURE, 5))
    barostat.setRandomNumberSeed(1)
    return system


def errors_and_volumes(simulation, boxes_away, count):
    rng, records = np.random.default_rng(1), []
    centres = BOX * (rng.random((COUNT, 3)) + np.round(rng.normal(0, boxes_away, (COUNT, 3))))
    simulation.context.setPeriodicBoxVectors(*BOX * np.eye(3))
    simulation.context.setPositions((centres[:, None] + SHAPE).reshape(-1, 3))
    simulation.context.setVelocitiesToTemperature(TEMPERATURE, 1)
    simulation.step(500)
    for _ in range(count):
        simulation.step(50)
        volume = simulation.context.getState().getPeriodicBoxVolume()._value
        records.append((simulation.integrator.getGlobalVariableByName("gke_error") ** 2, volume))
    return np.transpose(records)


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("platform", ["OpenCL-single"])
def test_molecules_that_have_diffused_far_cost_no_acceptance_under_a_barostat(platform, monkeypatch):
    system = ideal_waters()
    simulation = simulate(system, tuned(system, None, 0.0028, 0.002, None), platform)
    (near, _), (far, volumes) = errors_and_volumes(simulation, 0, 40), errors_and_volumes(simulation, 20, 160)
    assert far.mean() < 5 * near.mean()
    assert deviation(volumes, BOX**3, batches=20) < TOLERANCE
    assert simulation.integrator.getStatistics().steps == simulation.currentStep == 11_000
    assert simulation.context.getTime()._value == pytest.approx(22)
    monkeypatch.setattr("openmm_gke.integrators.link.binding.Binding.loses_digits", False)
    assert errors_and_volumes(simulation, 20, 40)[0].mean() > 50 * near.mean()


@pytest.mark.parametrize("platform", ["OpenCL-single"])
@pytest.mark.parametrize("kind", [GHMC, EXACT])
def test_single_precision_under_a_barostat_draws_one_warning_where_molecules_cannot_be_wrapped(kind, platform):
    system = ideal_waters()
    integrator = kind(TEMPERATURE, 1, 0.002, system)
    if kind is EXACT:
        member, integrator = integrator, openmm.CompoundIntegrator()
        integrator.addIntegrator(member)
    set_seed(integrator, 1)
    with pytest.warns(UserWarning, match='{"Precision": "mixed"}') as caught:
        simulate(system, integrator, platform).context.reinitialize()
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("platform", "chosen", "expected"),
    [("CPU", None, 1e-6), ("OpenCL-mixed", None, 1e-6), ("OpenCL-single", None, 1e-5), ("OpenCL-single", 3e-6, 3e-6)],
)
def test_the_default_constraint_tolerance_is_one_that_the_precision_can_reach(platform, chosen, expected):
    system = ideal_waters()
    system.removeForce(1)
    integrator = GHMC(TEMPERATURE, 1, 0.002, system)
    if chosen:
        integrator.setConstraintTolerance(chosen)
    assert simulate(system, integrator, platform).integrator.getConstraintTolerance() == expected
