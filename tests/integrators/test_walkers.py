"""Independent walkers: their law, their agreement with GHMCIntegrator, and hitting times."""

import numpy as np
import pytest
from energies import CASES, potential_2d
from helpers import GHMC, KT, TEMPERATURE, TOLERANCE, XI_SQUARED, deviation, extended, has_opencl, need, read, simulate
from scipy import stats

import openmm_gke as gke
from openmm_gke import systems
from openmm_gke.programs import walkers as walker_program
from openmm_gke.systems.wells import potential_2d as formula_2d

REDUCED = systems.reduced_temperature()
MASS = 3.0
WELLS = " + ".join(f"{MASS}*{q}^2/2 + {0.05 * MASS**2 / KT}*{q}^4" for q in "xyz")


def equilibrium_deviation(name, platform="Reference", **options):
    case, (platform, _, precision) = CASES[name], platform.partition("-")
    walkers = gke.Walkers(
        WELLS,
        TEMPERATURE,
        1,
        1.2 * case.step,
        case.energy,
        mass=MASS,
        platform=platform,
        precision=precision or None,
        **options,
    )
    frames = walkers.run([0.5, 0, -1], 3000, round(30 / case.step), velocity=[0.5, 0, 0.4], seed=1)
    xi, y = (values[0] * np.sqrt(MASS / KT) for values in (frames.positions, frames.velocities))
    return max(
        deviation(xi**2, XI_SQUARED), *(deviation(y[:, k] ** 2, exact) for k, exact in enumerate(case.second_moments))
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {}) for name in ("quadratic", "per-axis", "fixed-scale", "original", "custom-coupled")]
    + [("relativistic-particle", {"splitting": s, "momentum_update": "mala"}) for s in ("HFH", "FH", "HF")]
    + [extended(name, {"platform": "OpenCL-single"}) for name in ("relativistic", "relativistic-particle")]
    + [("per-axis", {"platform": "OpenCL-double"})],
)
@pytest.mark.one_case_in(2)
def test_walkers_reach_the_exact_law(name, options):
    need("platform" not in options or has_opencl(), "OpenCL")
    assert equilibrium_deviation(name, **options) < TOLERANCE


def test_control_walkers_miss_without_their_metropolis_tests(monkeypatch):
    monkeypatch.setattr(walker_program, "metropolis", lambda error, coin: 1 + 0 * coin)
    assert equilibrium_deviation("relativistic") > TOLERANCE


@pytest.mark.parametrize(("name", "step", "splitting"), [("U1", 0.3, "FHF"), ("U4", 0.06, "HF"), ("U5", 0.4, "HFH")])
@pytest.mark.extended
def test_walkers_and_ghmc_have_the_same_law_after_a_few_steps(name, step, splitting):
    energy, well, start, velocity = (
        systems.paper_kinetic_energy(name),
        systems.double_well_2d(),
        [1.1, 0.3],
        [-1.2, 0.4],
    )
    frames = gke.Walkers(formula_2d(), REDUCED, 1, step, energy, splitting=splitting).run(
        start, 6000, 5, velocity=velocity, seed=1
    )
    simulation, ends = simulate(well.system, GHMC(REDUCED, 1, step, well.system, energy, splitting)), []
    for _ in range(3000):
        simulation.context.setPositions([[*start, 0]])
        simulation.context.setVelocities([[*velocity, 0]])
        simulation.step(5)
        ends.append(np.array(read(simulation.context))[:, 0, :2].ravel())
    assert simulation.integrator.getStatistics().hamiltonian_acceptance < 0.95
    for ours, theirs in zip(np.hstack([frames.positions[0], frames.velocities[0]]).T, np.transpose(ends), strict=True):
        assert stats.ks_2samp(ours.round(8), theirs.round(8)).pvalue > 1e-4


def test_hitting_times_are_recorded_at_step_resolution():
    speeds = np.linspace(0.01, 3, 2000)  # so wide a range that the batch is repacked several times
    walkers = gke.Walkers("0", REDUCED, 0, 0.01)
    result = walkers.hitting_times([0], "x >= 1.00001", 2000, max_time=200, velocity=speeds[:, None])
    assert np.allclose(result.times, 0.01 * np.ceil(1.00001 / (0.01 * speeds)))
    assert not result.capped.any()


def test_slow_walkers_are_kept_and_reported():
    with pytest.warns(UserWarning, match="1 of 3 walkers.*lower bound"):
        result = gke.Walkers("0", REDUCED, 0, 0.25).hitting_times(
            [[0], [0], [2]], "1 <= x and x < 9", 3, 5, velocity=[[1], [0.1], [0]]
        )
    assert result.times.tolist() == pytest.approx([1, 5, 0], abs=0.26)
    assert result.capped.tolist() == [False, True, False]


def test_a_seed_fixes_the_result():
    walkers = gke.Walkers("x^2", REDUCED, 1, 0.1)
    first, again, other = (walkers.run([0], 5, 10, interval=2, seed=seed).positions for seed in (1, 1, 2))
    assert first.shape == (5, 5, 1)
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_the_walkers_potential_is_the_papers():
    frames = gke.Walkers(formula_2d(), REDUCED, 0, 1e-3).run([0.3, 0.8], 1, 1)
    assert frames.velocities[0, 0, 0] / 1e-3 == pytest.approx(
        (potential_2d(0.299, 0.8) - potential_2d(0.301, 0.8)) / 2e-3, rel=1e-4
    )


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda w: w.run([0], 3, 1), "no value for y"),
        (lambda w: w.run([0, 1, 2, 3], 3, 1), "start must"),
        (lambda w: w.run([1, 0], 3, 1), "not finite at start"),
        (lambda w: w.run([0, 1], 3, 1, velocity=[1, 2, 3]), "velocity must"),
        (lambda w: w.run([0, 1], 3, 5, interval=2), "multiple of interval"),
        (lambda w: w.hitting_times([0, 1], "x == 1", 3, 1), "target must be inequalities"),
        (lambda w: w.hitting_times([0, 1], "q > 1", 3, 1), "unknown name 'q'"),
    ],
)
def test_bad_input_is_named(action, cause):
    with pytest.raises(ValueError, match=cause):
        action(gke.Walkers("x^2 + y^2 + 1/y^2", REDUCED, 1, 0.1))
