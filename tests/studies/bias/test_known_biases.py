"""`measure_bias` against biases that quadrature or a closed form gives."""

import numpy as np
import openmm
import pytest
from bias_cases import (
    DEPTH,
    FULL_FRICTION,
    boltzmann_cosine,
    errors_off,
    mean_cosine,
    measure,
    middle,
    middle_cosine_bias,
    particles,
    verdicts,
    washboard,
)
from helpers import KT, LANGEVIN, TEMPERATURE, TOLERANCE, extended, simulate
from openmm import unit
from scipy import integrate, stats

from openmm_gke.studies.bias import measurement

COSINE = {"cos": mean_cosine}


@pytest.mark.parametrize("platform", ["Reference", extended("CPU"), "OpenCL-mixed"])
def test_it_finds_the_bias_that_quadrature_gives(platform):
    simulation = washboard(middle(2, FULL_FRICTION), platform=platform)
    result, known = measure(simulation, None, COSINE, frames=1600), middle_cosine_bias(2)
    assert errors_off(result.bias("cos"), known) < TOLERANCE < errors_off(result.bias("cos"), 0)
    assert errors_off(result.bias("potential_energy", 2000 * unit.femtosecond), -8 * DEPTH * KT * known) < TOLERANCE
    assert verdicts(result)[2].startswith("biased by")


def test_control_with_the_users_own_integrator_as_the_reference_it_misses(monkeypatch):
    spend = measurement.Measurement.spend
    monkeypatch.setattr(measurement.Measurement, "spend", lambda m, budget, _, *rest: spend(m, budget, m.own, *rest))
    result = measure(washboard(middle(2, FULL_FRICTION)), None, COSINE, frames=1600)
    assert errors_off(result.bias("cos"), middle_cosine_bias(2)) > TOLERANCE


@pytest.mark.extended
def test_langevin_middle_has_no_bias_in_a_harmonic_well_until_it_blows_up():
    result = measure(particles("x^2/2", middle(1)), [1, 1.8, 2.2], frames=3000)
    found = verdicts(result)
    assert [found[1][:17], found[1.8][:17], found[2.2]] == ["any bias is below"] * 2 + ["unstable at this step"]
    assert all(errors_off(result.bias("potential_energy", step), 0) < TOLERANCE for step in (1, 1.8))
    assert result.bias("potential_energy", 1.8).stderr < 0.1 * 2 * KT  # the spread is 2 kT
    assert np.isnan(result.bias("potential_energy", 2.2).mean)
    assert result.longest_step(0.3) == 1.8 * unit.picosecond
    assert "unbiased" not in str(result)


def verlet_bias(step, count):
    """Velocity Verlet between exact momentum updates samples x with the stiffness 1 − h²/4."""
    return count * KT / 2 * (1 / (1 - step**2 / 4) - 1)


@pytest.mark.extended
def test_the_law_sharpens_a_small_step_and_gives_the_longest_within_a_tolerance():
    simulation = particles("x^2/2", middle(1), count=400)
    integrator = LANGEVIN(TEMPERATURE, 1, 0.2, simulation.system)
    tolerance = {"potential_energy": verlet_bias(0.3, 400) * unit.kilojoule_per_mole}
    result = measure(simulate(simulation.system, integrator), [0.1, 0.25, 0.4], frames=6000, tolerance=tolerance)
    direct, fitted = result.bias("potential_energy", 0.1), result.fitted_bias("potential_energy", 0.1)
    assert fitted.stderr < direct.stderr / 8
    assert errors_off(fitted, verlet_bias(0.1, 400)) < TOLERANCE < errors_off(fitted, 0)
    assert errors_off(result.offset("potential_energy"), 0) < TOLERANCE
    assert 0.25 < result.longest_step(tolerance) / unit.picosecond < 0.31
    assert "The longest step within the tolerance is 2" in str(result)


@pytest.mark.extended
def test_a_jump_in_the_energy_is_told_from_the_steps_bias():
    result = measure(washboard(middle(0.4), count=4, jump=1), None, COSINE, frames=10_000)
    offset = result.offset("cos")
    assert errors_off(offset, boltzmann_cosine() - boltzmann_cosine(jump=1)) < TOLERANCE < errors_off(offset, 0)
    assert errors_off(result.fitted_bias("cos", 0.4), 0) < TOLERANCE
    assert list(verdicts(result)) == [0.1, 0.2, 0.4]
    assert verdicts(result, "cos")[0.4].endswith("not all from the step")
    assert any("remains as the step goes to 0. The" in note for note in result.notes)


def pair_in_a_box(switch):
    """Two atoms with a well of 2 kT, which is cut off where it still has most of that depth."""
    system, force = openmm.System(), openmm.NonbondedForce()
    system.setDefaultPeriodicBoxVectors(*2.6 * np.eye(3))
    force.setNonbondedMethod(force.CutoffPeriodic)
    force.setCutoffDistance(1.25)
    force.setUseDispersionCorrection(False)
    force.setUseSwitchingFunction(switch)
    force.setSwitchingDistance(1.05)
    for _ in range(2):
        system.addParticle(KT)
        force.addParticle(0, 1, 2 * KT)
    system.addForce(force)
    return simulate(system, middle(0.02), positions=[[0, 0, 0], [1.2, 0, 0]])


@pytest.mark.extended
def test_a_jump_at_the_cutoff_is_named_with_its_cure():
    def energy(r):
        return 8 * (r**-12 - r**-6)

    def mean_energy(shift):
        inside = [
            integrate.quad(lambda r, n=n: 4 * np.pi * r**2 * energy(r) ** n * np.exp(shift - energy(r)), 0.7, 1.25)[0]
            for n in (1, 0)
        ]
        return KT * inside[0] / (inside[1] + 2.6**3 - 4 * np.pi / 3 * 1.25**3)

    result = measure(pair_in_a_box(switch=False), frames=40_000)
    offset = result.offset("potential_energy")
    assert errors_off(offset, mean_energy(energy(1.25)) - mean_energy(0)) < TOLERANCE < errors_off(offset, 0)
    assert any("jump in the energy at the cutoff" in note and "switchDistance" in note for note in result.notes)
    cured = measure(pair_in_a_box(switch=True), frames=8000)
    assert verdicts(cured)[0.02].startswith("any bias is below")


@pytest.mark.extended
def test_a_bias_of_the_first_order_is_not_taken_for_a_jump():
    result = measure(particles("x^2/2", openmm.BrownianIntegrator(TEMPERATURE, 1, 0.4), count=60), frames=12_000)
    for step in verdicts(result):
        assert errors_off(result.bias("potential_energy", step), 30 * KT * (1 / (1 - step / 2) - 1)) < TOLERANCE
    assert len(verdicts(result)) == 3
    assert "does not follow the h² law" in " ".join(result.notes)
    assert "not all from the step" not in str(result)


@pytest.mark.extended
def test_its_95_percent_intervals_cover_over_many_seeds():
    """The start is far from equilibrium, and the runs are only just long enough for a verdict."""
    simulation = washboard(middle(2, FULL_FRICTION), count=2, start=3.0)
    rows = [measure(simulation, None, COSINE, frames=1000, seed=seed).rows[-1] for seed in range(100)]
    scores = np.array([(r["bias"] - middle_cosine_bias(2)) / r["bias_margin_95"] for r in rows if r["converged"]])
    assert len(scores) > 50 and abs(scores.mean()) < TOLERANCE * stats.sem(scores)
    assert stats.binom.cdf(np.sum(np.abs(scores) < 1), len(scores), 0.95) > 1e-3
    assert stats.binom.cdf(np.sum(np.abs(scores) < 1 / 2), len(scores), 0.95) < 1e-3  # the control: half as wide
