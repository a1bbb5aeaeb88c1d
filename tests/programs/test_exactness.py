"""The contract: at a step where the unadjusted integrator misses, GHMC's moments match quadrature."""

import numpy as np
import pytest
from energies import CASES
from helpers import (
    EXACT,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    TOLERANCE,
    XI_FOURTH,
    XI_SQUARED,
    deviation,
    extended,
    misses,
    must_miss,
    oscillators,
    reduced,
    rigid_body_deviation,
    sample,
    simulate,
    tuned,
    with_rigid_bodies,
)
from scipy import stats

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.programs import momentum

PLATFORMS = ["Reference", "CPU", "OpenCL-mixed"]
LONGER = {"log-cosh": 4000, "fixed-scale": 4000}  # frames. With fewer, the control would not miss
SELF_TUNED = ["light-tailed", "double-well"]


def position_deviation(x):
    xi = reduced(x)
    return max(deviation(xi**2, XI_SQUARED), deviation(xi**4, XI_FOURTH), deviation(xi[:, [0]] ** 2, XI_SQUARED))


def worst_deviation(case, x, v):
    momenta = [deviation(reduced(v)[..., axis] ** 2, exact) for axis, exact in enumerate(case.second_moments)]
    return max(position_deviation(x), *momenta)


def run(kind, energy, step, platform="Reference", count=1000, system=None, positions=None, friction=0.7, **options):
    system = system or oscillators()
    simulation = simulate(system, kind(TEMPERATURE, friction, step, system, energy, **options), platform, positions)
    gke.draw_momenta(simulation.context, seed=1)
    return sample(simulation, count, interval=max(2, round(1.5 / step)))


@pytest.mark.parametrize(
    ("name", "platform"),
    [(name, platform) for platform in ("Reference", "OpenCL-mixed") for name in CASES]
    # CPU runs a program with Reference's code.
    + [extended(name, "CPU") for name in ("quadratic", "light-tailed", "relativistic-particle")],
)
@pytest.mark.one_case_in(4)
def test_moments_match_quadrature(name, platform):
    case = CASES[name]
    assert worst_deviation(case, *run(GHMC, case.energy, case.step, platform, LONGER.get(name, 1000))) < TOLERANCE


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CASES)
def test_control_moments_miss_without_the_metropolis_test(name):
    case = CASES[name]
    assert misses(lambda: worst_deviation(case, *run(LANGEVIN, case.energy, case.step, count=LONGER.get(name, 1000))))


def self_tuned(case, platform="Reference"):
    system = oscillators()
    simulation = simulate(system, EXACT(TEMPERATURE, 0.7, case.step, system, case.energy), platform)
    simulation.step(30 * simulation.integrator.getInterval())
    assert simulation.integrator.isWarmedUp()
    simulation.integrator.setInterval(9)
    return simulation


def self_tuned_deviation(name, simulation):
    # The ramp suits the quadratic energy so well that it takes a long run to show what the test removes.
    x, v = sample(simulation, 40_000 if name == "quadratic" else 600, interval=9)
    has_run_away = np.abs(reduced(x)).max() > 20  # a control may, and then every proposal is NaN
    assert has_run_away or len(np.unique(x[:, 0, 0])) > 100, "it must move"
    return worst_deviation(CASES[name], x, v)


@pytest.mark.parametrize(
    ("name", "platform"),
    [(name, "Reference") for name in SELF_TUNED]
    + [extended(name, "Reference") for name in CASES if name not in SELF_TUNED]
    + [("light-tailed", "OpenCL-single")],
)
@pytest.mark.filterwarnings("error:.*has retuned itself")
def test_moments_of_exact_langevin_match_quadrature_after_its_warm_up(name, platform):
    assert self_tuned_deviation(name, self_tuned(CASES[name], platform)) < TOLERANCE


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*SELF_TUNED, "quadratic"])
def test_control_exact_langevin_misses_without_the_metropolis_test(name, request, without_retuning):
    case, system = CASES[name], oscillators()
    inner_step = self_tuned(case).integrator.getInnerStepSize()._value
    request.getfixturevalue("without_the_test")
    simulation = simulate(system, tuned(system, case.energy, inner_step, case.step, 9, friction=0.7))
    with must_miss():
        assert self_tuned_deviation(name, simulation) < TOLERANCE


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("update", ["hmc", "mala"])
@pytest.mark.parametrize("name", ["quadratic", "light-tailed", extended("custom-particle")])
@pytest.mark.one_case_in(3)
def test_momentum_updates_are_exact_through_their_test(name, update, monkeypatch):
    case = CASES[name]

    def measure():
        return worst_deviation(case, *run(GHMC, case.energy, 0.4, friction=3.5, momentumUpdate=update, count=3000))

    assert measure() < TOLERANCE
    monkeypatch.setattr(momentum, "metropolis", lambda error, coin: 1 + 0 * coin)
    if (name, update) != ("quadratic", "hmc"):  # there the bias is of second order in the friction
        assert misses(measure)


SCHEMES = [("HFH", 1), ("FH", 1), ("HF", 1), ("FHF", 2), ("FHF", 3), ("FHF", 6), ("HFH", 2), ("HF", 4), ("FH", 4)]


@pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:GHMC accepted")
@pytest.mark.parametrize("constrained", [False, True], ids=["free", "constrained"])
@pytest.mark.parametrize(
    ("name", "splitting", "substeps", "platform"),
    [("relativistic", *scheme, "Reference") for scheme in SCHEMES[:5]]
    + [extended("relativistic", *scheme, "Reference") for scheme in SCHEMES[5:]]
    + [extended("relativistic-particle", *scheme, "Reference") for scheme in (("HFH", 1), ("HF", 1), ("FHF", 2))]
    + [extended("relativistic", "FHF", 6, "CPU")],
)
@pytest.mark.one_case_in(3)
def test_every_scheme_is_exact(name, splitting, substeps, platform, constrained):
    case, system = CASES[name], oscillators()
    positions = with_rigid_bodies(system) if constrained else None
    step = (0.6 if constrained and substeps == 1 else 0.85) * substeps * splitting.count("H")
    count = 4000 if platform == "Reference" else 800
    x, v = run(GHMC, case.energy, step, platform, count, system, positions, splitting=splitting, substeps=substeps)
    assert worst_deviation(case, x, v) < TOLERANCE
    assert not constrained or rigid_body_deviation(x, v) < TOLERANCE


@pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:GHMC accepted")
@pytest.mark.parametrize("platform", ["OpenCL-mixed"])
@pytest.mark.parametrize(
    ("name", "splitting", "substeps", "constrained"),
    [
        ("relativistic", "FHF", 6, True),
        ("relativistic", "HFH", 1, False),
        ("relativistic", "HFH", 1, True),
        ("relativistic-particle", "FHF", 2, False),
    ],
)
def test_every_scheme_is_exact_on_a_gpu(name, splitting, substeps, constrained, platform):
    test_every_scheme_is_exact(name, splitting, substeps, platform, constrained)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("constrained", [False, True], ids=["free", "constrained"])
@pytest.mark.parametrize("substeps", [2, 3, 6])
def test_control_substeps_miss_without_the_metropolis_test(substeps, constrained):
    case, system = CASES["relativistic"], oscillators()
    positions = with_rigid_bodies(system) if constrained else None
    step = 0.85 * substeps
    assert misses(
        lambda: worst_deviation(
            case, *run(LANGEVIN, case.energy, step, "Reference", 4000, system, positions, substeps=substeps)
        )
    )


@pytest.mark.extended
def test_a_trajectory_of_whole_periods_does_not_resonate(monkeypatch):
    def measure():
        x, _ = run(GHMC, None, 4 * np.pi, system=oscillators(anharmonicity=0), friction=0.1, substeps=100)
        return deviation(reduced(x) ** 2, 1)

    assert measure() < TOLERANCE
    monkeypatch.setattr("openmm_gke.programs.metropolis._JITTER", 0)
    assert misses(measure)


@pytest.mark.parametrize("platform", PLATFORMS)
def test_by_atoms_gives_each_selection_its_own_law(platform):
    parts = {"light-tailed": [0, 4], "relativistic-particle": [1, 5], "quadratic": [2, 3]}
    energy = kinetic.ByAtoms([(atoms, CASES[name].energy) for name, atoms in parts.items() if name != "quadratic"])

    def measure(kind):
        x, v = run(kind, energy, 0.65, platform if kind is GHMC else "Reference")
        momenta = [deviation(reduced(v)[:, atoms] ** 2, CASES[name].second_moments[0]) for name, atoms in parts.items()]
        return max(position_deviation(x), *momenta)

    assert measure(GHMC) < TOLERANCE
    assert misses(lambda: measure(LANGEVIN))


@pytest.mark.parametrize(
    ("platform", "substeps", "constrained"),
    [(platform, 1, False) for platform in PLATFORMS]
    + [("Reference", 4, False), ("Reference", 1, True), ("CPU", 2, True)],
)
@pytest.mark.one_case_in(3)
def test_along_modes_is_exact(platform, substeps, constrained):
    system = oscillators()
    positions = with_rigid_bodies(system) if constrained else None
    masses = np.array([system.getParticleMass(i)._value for i in range(system.getNumParticles())])
    directions = np.zeros((2, len(masses), 3))
    directions[0, :3], directions[1, 3:] = [[1, 2, 0], [0, -1, 1], [1, 0, 0]], [0, 1, 0]
    units = directions * np.sqrt(masses)[:, None]
    units /= np.linalg.norm(units, axis=(1, 2), keepdims=True)
    energy, exact = kinetic.AlongModes(directions, kinetic.PowerLaw(3)), CASES["light-tailed"].second_moments[0]

    def measure(kind):
        where = platform if kind is GHMC else "Reference"
        count = 1000 if "OpenCL" in platform else 3000
        x, v = run(kind, energy, 0.65 * substeps, where, count, system, positions, substeps=substeps)
        z = reduced(v, masses)
        along = np.einsum("kij,nij->nk", units, z) ** 2
        rest = np.sum(z**2, axis=(1, 2)) - along.sum(axis=1)
        return max(position_deviation(x), deviation(along, exact), deviation(rest, z[0].size - 2 - 4 * constrained))

    assert measure(GHMC) < TOLERANCE
    assert substeps > 1 or misses(lambda: measure(LANGEVIN))


def test_neals_uniform_starts_in_equilibrium():
    """A library that resets every global between short runs must not always get the same coin."""
    system, levels = oscillators(), []
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 1e-3, system, substeps=2))
    for _ in range(1000):
        simulation.integrator.resetStatistics()
        simulation.integrator.setGlobalVariableByName("gke_level", 0.5)
        simulation.step(1)
        levels.append(simulation.integrator.getGlobalVariableByName("gke_level"))
    assert stats.kstest(levels, stats.uniform(-1, 2).cdf).pvalue > 1e-4
