"""`compare`."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmm
import pytest
from helpers import ENERGY, GHMC, KT, TEMPERATURE, TOLERANCE, average, deviation, sample, simulate

import openmm_gke as gke
from openmm_gke import analysis, systems
from openmm_gke.analysis.observables import ANGLE, Labelled
from openmm_gke.kinetic import Custom, LogCosh
from openmm_gke.kinetic.matching import matched_quadratic
from openmm_gke.studies import Candidate

REDUCED = systems.reduced_temperature()


@pytest.mark.extended
def test_compare_tells_better_from_same_from_unconverged(tmp_path):
    candidates = {
        "quadratic": Candidate(step_size=0.1),
        "twin": Candidate(step_size=0.1),
        "faster": Candidate(step_size=0.4),
        "crawling": Candidate(step_size=1e-4),
    }
    with ThreadPoolExecutor(1) as executor:
        result = gke.compare(
            systems.double_well_1d(), candidates, {"x²": lambda t: t.xyz[:, 0, 0] ** 2, "x": analysis.coordinate()},
            temperature=REDUCED, force_evaluations=10_000, replicas=2, seed=1, executor=executor,
        )  # fmt: skip
    verdicts = {row["candidate"]: row["verdict"] for row in result.rows if row["observable"] == "x"}
    assert verdicts.keys() == {*candidates, "ExactLangevin", "LangevinMiddle"}
    assert [verdicts[name] for name in candidates] == ["baseline", "no clear difference", "better", "not converged"]
    exact = average(np.square, lambda q: (q**2 - 1) ** 2)
    assert all(abs(row["mean"] - exact) < TOLERANCE * row["stderr"] for row in [*result.rows[:3], result.rows[4]])
    result.save(tmp_path)
    assert (tmp_path / "compare.png").exists()


@pytest.mark.extended
def test_a_shape_gets_the_quadratic_control_with_its_mass():
    candidates = {
        "quadratic": Candidate(step_size=0.4),
        "ExactLangevin": Candidate(Custom("z^2/8"), step_size=0.8),
        "slow": Candidate(LogCosh(1), step_size=0.5, friction=2),
    }
    with ThreadPoolExecutor(1) as executor:
        result = gke.compare(
            systems.double_well_1d(), candidates, {"x²": lambda t: t.xyz[:, 0, 0] ** 2},
            temperature=REDUCED, force_evaluations=2000, replicas=2, seed=1, executor=executor,
        )  # fmt: skip
    rows = {row["candidate"]: row for row in result.rows}
    assert list(rows) == [*candidates, "slow as a mass", "LangevinMiddle"]
    assert [row["effective_mass"] for row in rows.values()] == pytest.approx([1, 4, 2, 2, 1])
    assert (rows["slow as a mass"]["step_size_ps"], rows["slow as a mass"]["friction"]) == (0.5, 2)
    assert "slow gains" in str(result)


@pytest.mark.extended
def test_angles_on_both_sides_of_the_jump_agree():
    angle = Labelled(lambda t: np.angle(-np.exp(0.3j * t.xyz[:, 0, 0])), ANGLE)
    candidates = dict.fromkeys(["quadratic", "ExactLangevin", *"abcd"], Candidate(step_size=0.4))
    with ThreadPoolExecutor(1) as executor:
        rows = gke.compare(
            systems.double_well_1d(), candidates, {"angle": angle},
            temperature=REDUCED, force_evaluations=3000, replicas=2, seed=1, executor=executor,
        ).rows[:-1]  # fmt: skip
    assert all(np.pi - abs(row["mean"]) < TOLERANCE * row["stderr"] < 0.5 for row in rows)
    assert {np.sign(row["mean"]) for row in rows} == {-1, 1}
    assert {row["verdict"] for row in rows[1:]} == {"no clear difference"}


def test_the_controls_momenta_relax_as_its_mass_says():
    """Half the curvature gives half the rate at one frictionCoeff, as for the shape at short times."""
    system = openmm.System()
    for _ in range(200):
        system.addParticle(1)
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 0.05, system, matched_quadratic(LogCosh(1), KT)))
    gke.draw_momenta(simulation.context, seed=1)
    v = sample(simulation, 81, 4)[1]
    assert deviation((v[1:] - v[:-1]) ** 2, 4 * KT * (1 - np.exp(-0.2 / 2))) < TOLERANCE


@pytest.mark.parametrize(
    ("observables", "cause"),
    [
        ({}, "observables must"),
        ({"far": analysis.distance([0, 5])}, "'far' fails"),
        ({"all": lambda t: t.xyz}, "one finite number"),
    ],
)
def test_a_bad_observable_is_refused_before_any_work(observables, cause):
    with pytest.raises(ValueError, match=cause):
        gke.compare(systems.double_well_1d(), [ENERGY], observables, temperature=100)
