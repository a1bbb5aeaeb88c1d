"""Constraints are sampled exactly, and a failure of their solver is caught."""

import numpy as np
import openmm
import pytest
from helpers import (
    COUNT,
    GHMC,
    KT,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    every_integrator_and_platform,
    interval_for,
    make,
    must_miss,
    oscillator_deviation,
    oscillators,
    read,
    rigid_body_deviation,
    sample,
    simulate,
    tuned,
    water,
    with_rigid_bodies,
)
from openmm import app
from scipy import integrate

import openmm_gke as gke
from openmm_gke.programs import geometry
from openmm_gke.programs.particles import Particles


@every_integrator_and_platform
def test_constrained_sampling_is_exact_from_a_start_that_violates_the_constraints(kind, platform):
    system = oscillators()
    positions = with_rigid_bodies(system)
    with pytest.warns(UserWarning, match="6 of 11 atoms carry.*constraints=None") as caught:
        integrator = make(kind, system)
    assert len(caught) == 1
    assert caught[0].filename.endswith("helpers.py")
    simulation = simulate(system, integrator, platform, positions * 1.02)
    simulation.context.setVelocities(np.random.default_rng(0).normal(scale=0.5, size=positions.shape))
    x, v = sample(simulation, COUNT, 2 * interval_for(kind))
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE


def test_control_constrained_sampling_misses_without_the_metropolis_test(without_the_test):
    with must_miss():
        test_constrained_sampling_is_exact_from_a_start_that_violates_the_constraints(GHMC, "CPU")


@pytest.mark.parametrize(("platform", "substeps"), [("Reference", 1), ("Reference", 3), ("OpenCL-mixed", 1)])
def test_a_force_along_a_bond_does_not_turn_it_inside_out(platform, substeps):
    """A constant pull changes no average. At this strength an unprojected kick flips the bond at some angles only."""
    system, field = openmm.System(), openmm.CustomExternalForce("-q*z")
    pull = openmm.CustomBondForce(f"{3980 if substeps == 1 else 1990}*r")
    field.addPerParticleParameter("q")
    for sign in (1, -1):
        field.addParticle(system.addParticle(1), [sign * KT / 0.1])
    pull.addBond(0, 1)
    system.addForce(field)
    system.addForce(pull)
    system.addConstraint(0, 1, 0.1)
    integrator = GHMC(TEMPERATURE, 20, 0.005 * substeps, system, substeps=substeps)
    simulation, rng, starts = simulate(system, integrator, platform, np.eye(2, 3) / 14), np.random.default_rng(1), []

    def start_from_equilibrium():
        """Flips lead into a trap, where one long chain would freeze."""
        starts.append(cosine := np.log(rng.uniform(np.exp(-1), np.exp(1))))
        simulation.context.setPositions([(0.1 * np.sqrt(1 - cosine**2), 0, 0.1 * cosine), (0, 0, 0)])
        gke.draw_momenta(simulation.context, seed=len(starts))

    x, _ = sample(simulation, 500, 60 // substeps, start_from_equilibrium)
    cosines = (x[:, 0, 2] - x[:, 1, 2]) / 0.1
    assert np.mean(abs(cosines - starts) > 0.01) > 0.3, "it must move"
    assert deviation(1 + cosines, 1 / np.tanh(1)) < TOLERANCE


@pytest.mark.filterwarnings("ignore:GHMC accepted")
def test_control_a_bond_turns_inside_out_if_the_kick_is_not_projected(monkeypatch):
    drift = geometry.GuardedRattle.drift

    def unprojected(self, *arguments):
        with monkeypatch.context() as patch:
            patch.setattr(self._program, "constrain_velocities", lambda: None)
            return drift(self, *arguments)

    monkeypatch.setattr(geometry.GuardedRattle, "drift", unprojected)
    with must_miss():
        test_a_force_along_a_bond_does_not_turn_it_inside_out("Reference", 1)


def star(arms, end_mass, has_site=False):
    """Bonds of 0.15 nm that are freely jointed at one atom."""
    system = openmm.System()
    system.addParticle(12)
    for _ in range(arms):
        system.addConstraint(0, system.addParticle(end_mass), 0.15)
    if has_site:
        system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    corners = np.array([[0, 0, 0], [1, 1, 1], [1, -1, -1], [-1, 1, -1], [0, 0, 0]])
    return system, 0.15 / np.sqrt(3) * corners[: system.getNumParticles()]


@pytest.mark.parametrize(
    ("end_mass", "step", "has_site", "platform"),
    [
        (1, 0.02, False, "Reference"),
        (1, 0.02, True, "Reference"),
        (1, 0.02, True, "OpenCL-mixed"),
        (12, 0.03, False, "Reference"),
        (12, 0.03, True, "Reference"),
        (12, 0.03, False, "OpenCL-single"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*defeated the constraint solver")
def test_a_jointed_chain_has_the_law_of_its_angle_at_a_step_that_often_goes_out_of_reach(
    end_mass, step, has_site, platform
):
    system, positions = star(2, end_mass, has_site)
    integrator = GHMC(TEMPERATURE, 10, step, system)
    x, _ = sample(simulate(system, integrator, platform, positions), 1500, 8)
    assert angle_deviation(x, end_mass) < TOLERANCE
    assert integrator.getStatistics().nonfinite_proposals > 0


@pytest.mark.filterwarnings("ignore:.*defeated the constraint solver")
def test_the_self_tuning_integrator_samples_strongly_coupled_constraints():
    system, positions = star(2, 12)
    x, _ = sample(simulate(system, tuned(system, None, 0.025, 0.2, 1, friction=10), positions=positions), 1500, 1)
    assert angle_deviation(x, 12) < TOLERANCE


def angle_deviation(x, end_mass):
    cosines = np.sum((x[:, 1] - x[:, 0]) * (x[:, 2] - x[:, 0]), axis=1) / 0.15**2
    coupling = end_mass / (12 + end_mass)
    moments = [integrate.quad(lambda c, n=n: c**n * np.sqrt(1 - (coupling * c) ** 2), -1, 1)[0] for n in (2, 0)]
    return deviation(cosines**2, moments[0] / moments[1])


def largest_error_of_a_heavy_star(platform, steps):
    system, positions = star(3, 36)
    simulation, errors = simulate(system, GHMC(TEMPERATURE, 5, 0.01, system), platform, positions, seed=1), []
    for _ in range(steps):
        simulation.integrator.step(1)
        x, v = read(simulation.context)
        errors.append(abs(np.linalg.norm(x[1:] - x[0], axis=1) / 0.15 - 1).max() + 0 * v.sum())
    return np.max(errors)


@pytest.mark.parametrize(("platform", "steps"), [("Reference", 10_000), ("OpenCL-mixed", 2000)])
def test_a_move_on_which_the_solver_gives_up_is_rejected_and_reported(platform, steps):
    with pytest.warns(UserWarning, match="defeated the constraint solver.*go unsampled") as caught:
        assert largest_error_of_a_heavy_star(platform, steps) < 1e-5
    assert sum("defeated" in str(warning.message) for warning in caught) == 1


@pytest.mark.filterwarnings("ignore")
def test_control_a_failed_solvers_move_is_accepted_without_the_second_projection(monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.particles.STRONG_COUPLING", np.inf)
    assert not largest_error_of_a_heavy_star("Reference", 10_000) < 1e-5


@pytest.mark.filterwarnings("ignore")
def test_a_start_at_which_the_solver_diverges_stays_finite():
    system, _ = star(3, 360)
    aligned = 0.15 * np.array([[0, 0, 0], *([np.cos(a), np.sin(a), 0] for a in (-0.05, 0, 0.05))])
    simulation = simulate(system, GHMC(TEMPERATURE, 5, 0.01, system), positions=aligned)
    simulation.step(200)
    assert np.isfinite(read(simulation.context)).all()


@pytest.mark.filterwarnings("error::UserWarning", "ignore:.*defeated the constraint solver")
@pytest.mark.parametrize("platform", ["CPU", "OpenCL-single"])
def test_a_sound_solver_is_not_taken_for_a_failed_one(platform):
    """A GPU's CCMA does leave about one projection in 2,000 of this molecule unconverged, in any program."""
    model = gke.systems.alanine_dipeptide(constraints=app.AllBonds)
    integrator = GHMC(TEMPERATURE, 10, 0.004, model.system, substeps=2)
    simulation = simulate(model.system, integrator, platform, np.array(model.positions._value) + 9)
    gke.draw_momenta(simulation.context, seed=1)
    simulation.step(225)
    assert integrator.getStatistics().nonfinite_proposals <= (3 if "OpenCL" in platform else 0)


def test_only_strongly_coupled_constraints_pay_for_a_second_projection():
    peptides = [gke.systems.alanine_dipeptide(constraints=kind).system for kind in (app.HBonds, app.AllBonds)]
    systems = [water(1.0)[0], star(3, 1.5)[0], peptides[0], star(3, 4)[0], peptides[1]]
    assert [Particles.of(system).are_strongly_coupled for system in systems] == [False] * 3 + [True] * 2
