"""With jumps, the shares of a chain's wells are those of quadrature. No dynamics crosses its barriers."""

import random
from unittest import mock

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    KT,
    TEMPERATURE,
    TOLERANCE,
    Z_SQUARED,
    deviation,
    extended,
    misses,
    must_miss,
    read,
    sample,
    simulate,
    warm_up,
)
from openmm import app, unit
from rotors import (
    BOND,
    coupling_force,
    exact_shares,
    frames,
    in_wells,
    jumping,
    positions_at,
    rotor_chain,
    share_deviation,
    torsion_force,
    torsions,
)
from stand_ins import CHAIN_POSITIONS, add_guide, chain_deviation, expensive_chain

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.integrators.driving import jump_schedule
from openmm_gke.integrators.driving.jump_rounds import jump
from openmm_gke.jumps.proposal import Proposal
from openmm_gke.programs.corrections import CORRECTED_STEPS

pytestmark = pytest.mark.filterwarnings("ignore:The script stops", "ignore:1 of 5 atoms", "error:Jumps")

MASSES = np.array([3, 12, 12, 14, 3])[:, None]


@pytest.mark.parametrize(
    ("kind", "platform", "start", "options"),
    [
        (EXACT, "Reference", (180, 180), {}),
        extended(GHMC, "Reference", (0, 60), {"substeps": 6}),
        extended(EXACT, "CPU", (0, 60), {}),
        extended(GHMC, "Reference", (180, 180), {"splitting": "HFH"}),
        (EXACT, "OpenCL-single", (0, -60), {}),
    ],
)
def test_the_shares_and_the_momenta_are_exact_with_a_kinetic_energy_that_a_turn_would_change(
    kind, platform, start, options
):
    x, v = frames(jumping(rotor_chain(), kind, platform, positions_at(*start), ENERGY, **options))
    assert max(share_deviation(x), deviation(MASSES * v**2 / KT, Z_SQUARED)) < TOLERANCE
    _, left, right, _ = in_wells(*torsions(x))
    assert deviation(1 + left - 1.0 * right, 1) < TOLERANCE


@pytest.mark.extended
def test_langevin_middle_stays_in_the_wells_in_which_it_starts():
    integrator = openmm.LangevinMiddleIntegrator(TEMPERATURE, 5, 0.002)
    x, _ = frames(simulate(rotor_chain(), integrator, positions=positions_at(0, 60)))
    assert [inside.mean() for inside in in_wells(*torsions(x))] == [1, 1, 0, 0]


@pytest.mark.parametrize(
    ("kind", "platform", "constrained"),
    [(EXACT, "Reference", (0, 3)), extended(GHMC, "CPU", (0, 2, 3)), (GHMC, "OpenCL-mixed", (0, 3))],
)
def test_the_shares_are_exact_with_constraints_which_the_velocities_keep(kind, platform, constrained):
    energy, options = ENERGY if 2 not in constrained else None, {"substeps": 6} if kind is GHMC else {}
    x, v = frames(jumping(rotor_chain(constrained), kind, platform, energy=energy, **options))
    links, rates = (np.diff(values, axis=1)[:, constrained] for values in (x, v))
    assert np.allclose(np.linalg.norm(links, axis=-1), BOND, atol=1e-5)
    assert np.allclose(np.sum(links * rates, axis=-1), 0, atol=1e-4)
    assert max(share_deviation(x), deviation((MASSES * v**2)[:, :2].sum(axis=(1, 2)) / KT, 5)) < TOLERANCE


def one_cis_well(a, b):
    """It needs a turn of both bonds from most wells, and so gets more darts than they do."""
    return (1 + np.cos(a)) * 10 * (1 - np.cos(b - np.pi / 3))


def shares_of_jumps_alone(spoil=lambda: None, seed=7):
    """Rounds with no dynamics between them are so quick that they show a small error."""
    system, rng, x = rotor_chain(), np.random.default_rng(seed), []
    system.addForce(coupling_force(one_cis_well))
    simulation = jumping(system, seed=seed)
    spoil()
    for _ in range(40_000):
        jump(simulation.integrator._bound(), 6, rng)
        x.append(read(simulation.context)[0])
    return share_deviation(x, extra=one_cis_well)


@pytest.mark.extended
def test_the_shares_are_exact_where_the_learnt_darts_are_lopsided():
    assert shares_of_jumps_alone() < TOLERANCE


def test_control_without_the_hastings_factor_the_shares_miss(monkeypatch):
    assert misses(lambda: shares_of_jumps_alone(lambda: monkeypatch.setattr(Proposal, "hastings_factor", lambda *_: 1)))


def with_a_site():
    """The second torsion acts on a site halfway along the last bond."""
    system = rotor_chain(last=5)
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(3, 4, 0.5, 0.5))
    return system, {"positions": np.vstack([positions_at(), [0, 0, 0]])}


def with_a_frozen_end():
    system = rotor_chain()
    system.setParticleMass(4, 0)
    return system, {}


def with_modes():
    return rotor_chain(), {"energy": kinetic.AlongModes(kinetic.center_of_mass_directions(5, [0, 1]), ENERGY)}


def with_multiple_time_steps():
    return rotor_chain(group=1), {"groups": [(1, 1), (0, 2)]}


def with_a_group_that_is_not_integrated():
    system = rotor_chain()
    system.addForce(torsion_force("5*cos(theta)", group=3))
    return system, {}


@pytest.mark.parametrize(
    "build",
    [with_a_frozen_end, with_a_site, with_modes, with_multiple_time_steps, with_a_group_that_is_not_integrated],
)
@pytest.mark.extended
def test_the_shares_are_exact_together_with_the_other_features(build):
    system, options = build()
    simulation = jumping(system, **options)
    simulation.integrator.setIntegrationForceGroups({0, 1})
    x, _ = frames(simulation)
    assert share_deviation(x) < TOLERANCE
    assert system.getParticleMass(4)._value or np.array_equal(x[-1, 4], positions_at()[4])
    assert x.shape[1] == 5 or np.allclose(x[:, 5], x[:, 3:5].mean(axis=1))


def in_a_box(system, side=2.0):
    system.setDefaultPeriodicBoxVectors(*np.eye(3) * side)
    for force in system.getForces():
        force.setUsesPeriodicBoundaryConditions(True)
    return system


@pytest.mark.extended
def test_a_molecule_that_the_box_splits_jumps_as_a_whole_one_does():
    positions = positions_at() + 2.0 * np.array([[1, 0, 0], [0, 0, 0], [0, -1, 0], [0, -1, 0], [0, 0, 2]])
    x, _ = frames(jumping(in_a_box(rotor_chain()), positions=positions))
    assert share_deviation(x, np.eye(3) * 2.0) < TOLERANCE


@pytest.mark.extended
@pytest.mark.parametrize("platform", ["Reference", "OpenCL-single"])
def test_under_a_barostat_the_shares_and_the_volume_of_the_ideal_gas_are_exact(platform):
    system, volumes, volume = in_a_box(rotor_chain(), 10), [], 1000
    for _ in range(20):
        system.addParticle(12)
    bar = 22 * KT / volume * unit.kilojoule_per_mole / unit.nanometer**3 / unit.AVOGADRO_CONSTANT_NA
    system.addForce(barostat := openmm.MonteCarloBarostat(bar, TEMPERATURE, 5))
    barostat.setRandomNumberSeed(1)
    simulation = jumping(system, platform=platform, positions=np.vstack([positions_at(), np.ones((20, 3))]))
    x, _ = frames(simulation, 800, lambda: volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value))
    assert max(share_deviation(x), deviation(volumes, volume)) < TOLERANCE


@pytest.mark.extended
def test_jumps_follow_the_hamiltonian_and_the_temperature_that_the_script_has_set_and_take_no_time():
    simulation = jumping(rotor_chain())
    simulation.context.setParameter("tilt", -3)
    simulation.integrator.setTemperature(1.3 * TEMPERATURE)
    simulation.context.setTime(0)
    x, _ = frames(simulation, 800)
    assert share_deviation(x, tilt=-3, kT=1.3 * KT) < TOLERANCE < share_deviation(x)
    assert simulation.context.getTime()._value == pytest.approx(800 * 0.12)
    assert simulation.integrator.getStatistics().steps == 800 * 30


@pytest.mark.extended
@pytest.mark.parametrize("kind", [EXACT, GHMC])
def test_a_script_that_switches_a_parameter_by_monte_carlo_between_single_steps_is_exact(kind):
    simulation, rng, tilt, x = jumping(rotor_chain(), kind), np.random.default_rng(1), 1, []
    for _ in range(25_000):
        simulation.step(1)
        x.append(read(simulation.context)[0])
        if rng.random() < np.exp(2 * tilt * np.cos(torsions(x[-1:])[0, 0]) / KT):
            simulation.context.setParameter("tilt", tilt := -tilt)
        x[-1] = x[-1] if tilt == 1 else None
    assert share_deviation([one for one in x if one is not None]) < TOLERANCE


@pytest.mark.extended
@pytest.mark.parametrize("kind", [EXACT, GHMC])
def test_replica_exchange_is_exact_at_each_temperature(kind):
    simulation, found = jumping(rotor_chain(), kind), {0: [], 1: []}
    random.seed(1)
    states = [{"temperature": factor * TEMPERATURE * unit.kelvin} for factor in (1, 1.5)]
    sampler, orders = app.ReplicaExchangeSampler(states, simulation, 30), set()
    for _ in range(500):
        for replica, index in enumerate(sampler.replicaStateIndex):
            sampler.simulateReplica(replica)
            found[index].append(read(simulation.context)[0])
        sampler.simulate(1)
        orders.add(tuple(sampler.replicaStateIndex))
    assert len(orders) == 2
    assert max(share_deviation(found[0]), share_deviation(found[1], kT=1.5 * KT)) < TOLERANCE


@pytest.mark.extended
def test_jumps_see_the_bias_that_metadynamics_has_deposited():
    system, angle = rotor_chain(), openmm.CustomTorsionForce("theta")
    angle.addTorsion(0, 1, 2, 3)
    variable = app.BiasVariable(angle, -np.pi, np.pi, 0.5, True)
    metadynamics = app.Metadynamics(system, [variable], TEMPERATURE, 5, 0.3, 30)
    simulation = jumping(system)
    simulation.context.setParameter("tilt", 3)
    metadynamics.step(simulation, 6000)
    x, _ = frames(simulation, 1500)
    bias = -metadynamics.getFreeEnergy()._value * 4 / 5
    a, b = torsions(x)
    weights = np.exp(np.interp(a, np.linspace(-np.pi, np.pi, len(bias)), bias) / KT)
    inside, exact = in_wells(a, b)[0], exact_shares(tilt=3)[0]
    assert deviation(1 + weights / weights.mean() * (inside - exact), 1) < TOLERANCE < deviation(1 + inside, 1 + exact)


def on_a_wrong_guide(kind):
    """Group 0 lacks all that makes the wells unequal, and favours the wrong one."""
    system = rotor_chain(group=1)
    system.addForce(torsion_force("-cos(theta)"))
    system.addForce(torsion_force("cos(theta)", group=1))
    simulation = jumping(system, kind, groups=[(0, 1), (1, 0)], **({"substeps": 6} if kind is GHMC else {}))
    return frames(simulation)[0]


@pytest.mark.parametrize("kind", [EXACT, GHMC])
@pytest.mark.extended
def test_jumps_on_a_wrong_guide_are_exact(kind):
    assert share_deviation(on_a_wrong_guide(kind)) < TOLERANCE


def test_control_jumps_on_a_wrong_guide_miss_without_the_test_of_the_correction(monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.driving.jump_rounds.passes_correction", lambda *_: True)
    x = on_a_wrong_guide(EXACT)
    with must_miss():
        assert share_deviation(x) < TOLERANCE


def in_stages_on_a_wrong_guide(start, count=700):
    """Proposals are so long that their jumps come in stages. The guide has a wrong bond too, beside constraints."""
    system, stretch = rotor_chain(constrained=[0, 3], group=1), "300*(r - 0.15)"
    for sign, group in (("-", 0), ("", 1)):
        system.addForce(torsion_force(f"{sign}cos(theta)", group=group))
        system.addForce(bond := openmm.CustomBondForce(sign + stretch))
        bond.addBond(1, 2)
        bond.setForceGroup(group)
    simulation = jumping(system, positions=positions_at(*start), groups=[(0, 1), (1, 0)])
    simulation.integrator.setInterval(steps := round(300 * simulation.integrator.getInnerStepSize()._value / 0.004))
    with mock.patch.object(jump_schedule, "jump", side_effect=AssertionError("a round was not in stages")):
        x, v = sample(simulation, count, steps)
    assert np.abs(np.sum((x[:, 0] - x[:, 1]) * (v[:, 0] - v[:, 1]), axis=1)).max() < 1e-3
    stretches = (np.linalg.norm(x[:, 1] - x[:, 2], axis=1) - 0.15) / np.sqrt(KT / 5e4)
    return max(share_deviation(x), deviation(1 + stretches, 1 + 2 * np.sqrt(KT / 5e4) / 0.15))


@pytest.mark.extended
@pytest.mark.parametrize("start", [(180, 180), (0, 60)])
def test_jumps_in_stages_on_a_wrong_guide_are_exact(start):
    assert in_stages_on_a_wrong_guide(start) < TOLERANCE


def test_control_jumps_in_stages_miss_without_the_test_of_the_correction(monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.driving.jump_rounds.passes_correction", lambda *_: True)
    assert misses(lambda: in_stages_on_a_wrong_guide((180, 180)))


def guided(correction, with_jumps):
    system, stand_in = expensive_chain()
    add_guide(system, correction=correction)
    topology = app.Topology()
    residue = topology.addResidue("CHN", topology.addChain())
    atoms = [topology.addAtom(f"B{index}", None, residue) for index in range(4)]
    for index in range(3):
        topology.addBond(atoms[index], atoms[index + 1])
    integrator = EXACT(
        TEMPERATURE, 5, 0.002, system, jumps=gke.Jumps(topology, CHAIN_POSITIONS) if with_jumps else None
    )
    simulation = warm_up(simulate(system, integrator, positions=CHAIN_POSITIONS))
    integrator.setInterval(50)
    before = stand_in.evaluations
    simulation.step(50)
    return simulation, stand_in, stand_in.evaluations - before


@pytest.mark.extended
@pytest.mark.parametrize("correction", ["test", "force"])
def test_with_a_fitted_guide_jumps_are_exact_and_add_at_most_one_evaluation_to_a_proposal(correction):
    costs = {}
    for with_jumps in (False, True):
        simulation, stand_in, of_the_first_step = guided(correction, with_jumps)
        assert of_the_first_step < 40  # learning takes none
        simulation.integrator.resetStatistics()
        before, x, count = stand_in.evaluations, [], 400 if with_jumps else 20
        for _ in range(count):
            simulation.step(100)
            x.append(read(simulation.context)[0])
        costs[with_jumps] = (stand_in.evaluations - before) / (2 * count)
    assert simulation.integrator.getStatistics().jumps[0].accepted > 100
    assert chain_deviation(np.array(x)) < TOLERANCE
    # With a slow force it holds on average, since every second proposal gets a round that costs two.
    assert costs[False] + 0.2 < costs[True] <= costs[False] + (1 if correction == "test" else 1 + 3 / np.sqrt(800))


@pytest.mark.extended
def test_jumps_in_stages_add_at_most_one_evaluation_too(without_retuning):
    simulation, stand_in, _ = guided("test", with_jumps=True)
    simulation.integrator.setInterval(5000)
    simulation.integrator.resetStatistics()
    stand_in.evaluations = 0
    with mock.patch.object(jump_schedule, "jump", side_effect=AssertionError("a round was not in stages")):
        simulation.step(20 * 5000)
    corrected = 20 - simulation.integrator.getStatistics().hamiltonian_attempts
    assert 30 < stand_in.evaluations - (CORRECTED_STEPS - 1) * corrected <= 1 + 2 * 20
