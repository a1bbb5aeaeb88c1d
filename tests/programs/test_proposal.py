"""The Hamiltonian proposal as a map: reversible, volume-preserving, and with the paper's energy error."""

import numpy as np
import pytest
import sympy
from energies import CASES
from helpers import (
    ENERGY,
    GHMC,
    KT,
    LANGEVIN,
    MASSES,
    TEMPERATURE,
    oscillators,
    read,
    simulate,
    with_rigid_bodies,
)

import openmm_gke as gke
from openmm_gke import kinetic

pytestmark = pytest.mark.usefixtures("no_jitter")

SMOOTH = ["quadratic", "light-tailed", "relativistic-particle", "quintic", "custom-coupled", "fixed-scale"]


def flow(energy, step, substeps, system=None):
    """Without friction and without a test, one step is the proposal."""
    system = system or oscillators(MASSES[:2])
    simulation = simulate(system, LANGEVIN(TEMPERATURE, 0, step, system, energy, substeps=substeps))
    simulation.integrator.setConstraintTolerance(1e-12)

    def apply(point):
        simulation.context.setPositions(point[0])
        simulation.context.setVelocities(point[1])
        simulation.integrator.step(1)
        return np.array(read(simulation.context))

    return apply


START = np.random.default_rng(3).normal(size=(2, 2, 3))


FLIP = np.array([1, -1])[:, None, None]


@pytest.mark.filterwarnings("ignore:The velocities keep")
@pytest.mark.parametrize("substeps", [1, 3, 4])
@pytest.mark.parametrize("name", SMOOTH)
def test_proposal_is_reversible_and_keeps_volume(name, substeps):
    apply = flow(CASES[name].energy, 0.3 * substeps, substeps)
    assert abs(apply(START) - START).max() > 0.1
    assert np.allclose(FLIP * apply(FLIP * apply(START)), START, atol=1e-10)
    shifts = 1e-6 * np.eye(12).reshape(12, 2, 2, 3)
    jacobian = np.array([(apply(START + shift) - apply(START - shift)).ravel() / 2e-6 for shift in shifts])
    assert np.linalg.det(jacobian) == pytest.approx(1, abs=1e-6)


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize("substeps", [1, 4])
def test_constrained_proposal_is_reversible(substeps):
    system = oscillators()
    positions = with_rigid_bodies(system)
    apply = flow(ENERGY, 0.3 * substeps, substeps, system)
    start = apply([positions, np.random.default_rng(0).normal(scale=0.4, size=positions.shape)])
    assert np.allclose(FLIP * apply(FLIP * apply(start)), start, atol=1e-8)


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize("substeps", [1, 2])
@pytest.mark.parametrize("constrained", [False, True], ids=["free", "constrained"])
@pytest.mark.parametrize("name", ["relativistic", "relativistic-particle", "modes"])
@pytest.mark.extended
def test_without_friction_every_splitting_of_both_integrators_is_the_same_flow(name, constrained, substeps):
    system = oscillators()
    positions = with_rigid_bodies(system) if constrained else np.ones((6, 3))
    directions = kinetic.center_of_mass_directions(len(positions), range(3, len(positions)))
    energy = kinetic.AlongModes(directions, ENERGY) if name == "modes" else CASES[name].energy
    ends = []
    for kind in (GHMC, LANGEVIN):
        for splitting in ("FHF", "HFH", "FH", "HF"):
            halves = splitting.count("H")
            simulation = simulate(
                system,
                kind(TEMPERATURE, 0, 0.01 * halves, system, energy, splitting, substeps=substeps),
                positions=positions,
            )
            simulation.integrator.setConstraintTolerance(1e-12)
            gke.draw_momenta(simulation.context, seed=1)
            simulation.step(4 // halves)
            ends.append(read(simulation.context))
    assert np.allclose(ends, ends[0], atol=1e-8)


@pytest.mark.parametrize("substeps", [1, 4])
@pytest.mark.parametrize("name", ["relativistic", "relativistic-particle"])
def test_ghmc_takes_the_unadjusted_proposal_or_reverses_the_momenta(name, substeps):
    system, energy, outcomes = oscillators(MASSES[:2]), CASES[name].energy, set()
    proposal = flow(energy, 1.1 * substeps, substeps)
    simulation = simulate(system, GHMC(TEMPERATURE, 0, 1.1 * substeps, system, energy, substeps=substeps))
    for start in np.random.default_rng(1).normal(scale=1.3, size=(24, 2, 2, 3)):
        simulation.context.setPositions(start[0])
        simulation.context.setVelocities(start[1])
        simulation.integrator.resetStatistics()
        simulation.step(1)
        accepted = simulation.integrator.getStatistics().hamiltonian_accepted
        outcomes.add(accepted)
        assert np.allclose(read(simulation.context), proposal(start) if accepted else FLIP * start, atol=1e-10)
    assert outcomes == {0, 1}


def test_rejection_probability_has_the_leading_term_of_the_lemma():
    q, p, mass, step = sympy.Symbol("q"), sympy.Symbol("p"), 2.0, 1e-3
    potential = mass * q**2 / 2 + 0.05 * mass**2 * q**4 / KT
    energy = 4 * KT * sympy.sqrt(1 + p**2 / (4 * mass * KT))
    h2 = (energy.diff(p) ** 2 * potential.diff(q, 2) - potential.diff(q) ** 2 * energy.diff(p, 2) / 2) / 12
    xi = sympy.lambdify((q, p), -(energy.diff(p) * h2.diff(q) - potential.diff(q) * h2.diff(p)))
    system = oscillators([mass])
    simulation = simulate(system, GHMC(TEMPERATURE, 0, step, system, ENERGY))
    for position, momentum in [(1.5, 2.0), (1.5, -2.0), (-0.7, 4.0), (2.5, -1.0)]:
        simulation.context.setPositions([[position, 0, 0]])
        simulation.context.setVelocities([[momentum / mass, 0, 0]])
        simulation.integrator.resetStatistics()
        simulation.step(1)
        rejection = 1 - simulation.integrator.getStatistics().hamiltonian_acceptance
        assert rejection / step**3 == pytest.approx(max(xi(position, momentum), 0) / KT, rel=0.01, abs=1e-5)
