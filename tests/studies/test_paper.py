"""The paper's experiments, at small sizes."""

import numpy as np
import pytest

from openmm_gke import kinetic, studies
from openmm_gke.studies.paper.common import fit_logarithm
from openmm_gke.studies.report import html_report


def row(result, **match):
    (found,) = [r for r in result.rows if all(r[key] == value for key, value in match.items())]
    return found


def agrees(value, error, reference, reference_error=0.0):
    return abs(value - reference) < 4 * np.hypot(error, reference_error)


def saves(result, folder):
    result.save(folder)
    assert result.title in html_report([result])
    return {path.suffix for path in folder.iterdir()} == {".csv", ".png", ".pdf"}


@pytest.mark.extended
def test_hitting_times_and_arrhenius_studies_give_their_results(runner, tmp_path):
    result = studies.arrhenius(betas=(0.4, 0.5), realisations=400, runner=runner)
    for name, reference in (("U1", (19.7, 0.3)), ("U4", (8.3, 0.1))):
        measured = row(result, kinetic=name, beta=0.5)
        assert agrees(measured["mean"], measured["stderr"], *reference)
    assert saves(result, tmp_path)


@pytest.mark.extended
def test_momentum_order_study_finds_both_orders(runner, tmp_path):
    result = studies.momentum_order(realisations=100_000, runner=runner)
    for update, step, reference in (
        ("hmc", 0.2, -2.31e-2),
        ("hmc", 0.1, -7.35e-3),
        ("mala", 0.2, 4.37e-2),
        ("mala", 0.02, 5.68e-3),
    ):
        measured = row(result, update=update, step_size=step)
        assert agrees(measured["relative_error"], measured["stderr"], reference)
        assert not agrees(measured["relative_error"], measured["stderr"], 0)
    assert saves(result, tmp_path)


@pytest.mark.extended
def test_weak_order_is_unresolved_in_noise(runner, tmp_path):
    result = studies.weak_order(realisations=10_000, runner=runner)
    for name, reference in (("quadratic", 0.114), ("U = V", 0.216)):
        measured = row(result, kinetic=name, scheme="GHMC", step_size=0.01)
        assert agrees(measured["probability"], measured["stderr"], reference, 0.001)
    assert ("order, GHMC, quadratic", "1.5 or more", "unresolved") in result.table
    assert saves(result, tmp_path)


def test_a_power_law_is_fitted_only_where_noise_allows():
    steps = np.array([0.1, 0.2, 0.4])
    assert fit_logarithm(np.log(steps), 2 * steps**3, 0.02 * steps**3).order().startswith("3.00")
    assert fit_logarithm(np.log(steps), 2 * steps**3, np.full(3, 0.01)).order() == "unresolved"


@pytest.mark.extended
def test_friction_study_gives_its_rates(runner, tmp_path, monkeypatch):
    monkeypatch.setattr(studies.paper.relaxation, "_FRICTIONS", (0.25, 0.5, 2.0))
    monkeypatch.setattr(studies.paper.relaxation, "_ENERGIES", {"quadratic": kinetic.Quadratic()})
    result = studies.friction(realisations=1800, runner=runner)
    for measured in result.rows:
        gamma = measured["friction"]
        assert abs(measured["variance"] - 2 * (gamma + 1 / gamma)) < 8 * measured["variance_stderr"]  # t with 5 degrees
    assert row(result, friction=0.25)["rate"] == pytest.approx(0.25, rel=0.2)
    assert saves(result, tmp_path)


@pytest.mark.extended
def test_wca_studies_give_their_results(runner, tmp_path, monkeypatch):
    module = studies.paper.restrained
    monkeypatch.setattr(module, "_STEP_SIZES", (0.004, 0.008))
    monkeypatch.setattr(module, "RESTRAINED_ENERGIES", dict(list(module.RESTRAINED_ENERGIES.items())[:2]))
    monkeypatch.setattr(module, "_SHAPES", [(2.0, 0.9)])
    monkeypatch.setattr(module, "_TARGETS", (0.5,))
    rates = studies.rejection_rates(steps=4000, runner=runner)
    measured = row(rates, kinetic="linear", step_size=0.008)
    assert agrees(measured["hamiltonian"], measured["hamiltonian_stderr"], 1.26e-2, 2.5e-4)
    steps = studies.admissible_steps(precision=0.02, runner=runner)
    assert agrees(steps.rows[0]["relative_step"], steps.rows[0]["stderr"], 0.80, 0.01)
    assert saves(rates, tmp_path / "rates")
    assert saves(steps, tmp_path / "steps")


@pytest.mark.extended
def test_crossings_and_kinetic_energies_studies_give_their_results(runner, tmp_path):
    paths = studies.crossings(duration=5, runner=runner)
    assert [r["time"] for r in paths.rows if r["kinetic"] == "U4"] == pytest.approx(np.arange(1, 51) / 10)
    assert saves(paths, tmp_path / "paths")
    shapes = studies.kinetic_energies()
    assert row(shapes, kinetic="linear", z=1.5)["gradient"] == pytest.approx(1)
    assert saves(shapes, tmp_path / "shapes")
