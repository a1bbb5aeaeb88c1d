"""GHMC under openmmtools: its own move is exact, and IntegratorMove is right or refused."""

import copy
import logging
import pickle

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
    deviation,
    misses,
    oscillator_deviation,
    oscillators,
    platform_arguments,
    rigid_body_deviation,
    with_rigid_bodies,
)
from openmm import unit
from openmmtools import cache, mcmc, multistate, states

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.mcmc import GHMCMove

MASSES = np.full(20, 4.0)
START = np.zeros((20, 3)) * unit.nanometer
SLOW = kinetic.Relativistic(1)


@pytest.fixture(autouse=True)
def seeded(monkeypatch):
    """openmmtools takes no seed, and leaves OpenMM's at 0, which means a new one each time."""
    logging.getLogger("openmmtools").setLevel(logging.ERROR)
    np.random.seed(1)
    seeds, create = iter(range(1, 10**6)), states.ThermodynamicState.create_context

    def create_context(state, integrator, *arguments):
        if hasattr(integrator, "setRandomNumberSeed"):
            integrator.setRandomNumberSeed(next(seeds))
        return create(state, integrator, *arguments)

    draw = openmm.Context.setVelocitiesToTemperature
    monkeypatch.setattr(states.ThermodynamicState, "create_context", create_context)
    monkeypatch.setattr(
        openmm.Context, "setVelocitiesToTemperature", lambda self, kelvin: draw(self, kelvin, next(seeds))
    )
    monkeypatch.setattr("openmm_gke.mcmc.draw_momenta", lambda context: gke.draw_momenta(context, next(seeds)))


def contexts(platform="Reference"):
    device, properties = platform_arguments(platform)
    return cache.ContextCache(platform=device, platform_properties=properties or None)


def energy_deviation(move, count=240, platform="Reference"):
    """The mean energy of harmonic wells is kT/2 for each coordinate."""
    state = states.ThermodynamicState(oscillators(MASSES, anharmonicity=0), TEMPERATURE * unit.kelvin)
    point, energies, own = states.SamplerState(START), [], contexts(platform)
    for _ in range(count + 20):
        move.apply(state, point, context_cache=own)
        energies.append(point.potential_energy._value)
    return deviation(energies[20:], 30 * KT, batches=20)


@pytest.mark.parametrize("platform", ["Reference", "OpenCL-mixed"])
def test_the_move_is_exact_with_its_redrawn_momenta(platform):
    move = GHMCMove(1.6, 0.1, 2, SLOW, substeps=3)
    assert energy_deviation(move, platform=platform) < TOLERANCE
    assert move.n_proposed == 520
    assert 0.3 < move.fraction_accepted < 0.95


def test_control_the_move_misses_with_gaussian_momenta(monkeypatch):
    rng = np.random.default_rng(0)
    maxwell = lambda context: context.setVelocities(rng.normal(size=(20, 3)) * np.sqrt(KT / 4))  # noqa: E731
    monkeypatch.setattr("openmm_gke.mcmc.draw_momenta", maxwell)
    with pytest.warns(UserWarning, match="velocities keep being replaced"):
        assert misses(lambda: energy_deviation(GHMCMove(1.6, 0.1, 2, SLOW, substeps=3)))


def test_an_integrator_move_that_reassigns_velocities_is_exact():
    integrator = GHMC(TEMPERATURE, 0.1, 0.5, oscillators(MASSES, anharmonicity=0), SLOW)
    assert energy_deviation(mcmc.IntegratorMove(integrator, n_steps=5, reassign_velocities=True)) < TOLERANCE


@pytest.mark.extended
def test_the_self_tuning_integrator_finishes_its_warm_up_although_each_move_resets_it():
    integrator = EXACT(TEMPERATURE, 1, 0.5, oscillators(MASSES, anharmonicity=0), SLOW)
    move, cached = mcmc.IntegratorMove(integrator, n_steps=20), contexts()
    state = states.ThermodynamicState(oscillators(MASSES, anharmonicity=0), TEMPERATURE * unit.kelvin)
    sampler_state = states.SamplerState(START)
    for _ in range(60):
        move.apply(state, sampler_state, context_cache=cached)
    _, used = cached.get_context(state)
    assert used.isWarmedUp()
    assert energy_deviation(move) < TOLERANCE


class Stiffness(states.GlobalParameterState):
    """As an alchemical state does, this sets a parameter of the Context."""

    stiffness = states.GlobalParameterState.GlobalParameter("stiffness", standard_value=1.0)


def replica_exchange(move, path, iterations):
    system, wells = openmm.System(), openmm.CustomExternalForce("2*stiffness*(x^2 + y^2 + z^2)")
    wells.addGlobalParameter("stiffness", 1)
    for mass in MASSES[:4]:
        wells.addParticle(system.addParticle(mass))
    system.addForce(wells)
    ladder = [
        states.CompoundThermodynamicState(
            states.ThermodynamicState(system, kelvin * unit.kelvin), [Stiffness(stiffness=k)]
        )
        for kelvin, k in ((300, 1.0), (600, 1.3))
    ]
    sampler = multistate.ReplicaExchangeSampler(
        mcmc_moves=move,
        number_of_iterations=iterations,
        online_analysis_interval=None,
        replica_mixing_scheme="swap-neighbors",
    )
    sampler.energy_context_cache, sampler.sampler_context_cache = contexts(), contexts()
    sampler.create(
        ladder, states.SamplerState(START[:4]), multistate.MultiStateReporter(str(path), checkpoint_interval=20)
    )
    return sampler


@pytest.mark.extended
def test_replica_exchange_over_temperature_and_a_parameter_is_exact_through_a_resume(tmp_path):
    sampler = replica_exchange(GHMCMove(0.8, 0.5, 20, ENERGY), tmp_path / "run.nc", 60)
    sampler.run()
    del sampler
    sampler = multistate.ReplicaExchangeSampler.from_storage(str(tmp_path / "run.nc"))
    sampler.energy_context_cache, sampler.sampler_context_cache = contexts(), contexts()
    assert [type(move) for move in sampler.mcmc_moves] == [GHMCMove] * 2
    sampler.extend(60)
    del sampler
    reporter = multistate.MultiStateReporter(str(tmp_path / "run.nc"), open_mode="r")
    reduced, where = reporter.read_energies()[0][1:], np.array(reporter.read_replica_thermodynamic_states()[1:])
    reporter.close()
    assert len(set(where[:, 0])) == 2
    for state in (0, 1):
        own = reduced[..., state][where == state]
        assert deviation(own, 6, batches=20) < TOLERANCE
        assert misses(lambda own=own, state=state: deviation(own * (2, 0.5)[state], 6, batches=20))  # the other's bath


def test_an_integrator_move_under_replica_exchange_is_refused_with_the_way_out(tmp_path):
    move = mcmc.IntegratorMove(GHMC(TEMPERATURE, 1, 0.1, oscillators(MASSES[:4])), n_steps=5)
    with pytest.raises(ValueError, match=r"openmm_gke.mcmc.GHMCMove"):
        replica_exchange(move, tmp_path / "run.nc", 2).run()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda move: pickle.loads(pickle.dumps(move))])
def test_a_copy_has_the_same_settings(duplicate):
    move = GHMCMove(2 * unit.femtosecond, 3 / unit.picosecond, 7.0, kinetic.ByAtoms([([1], SLOW)]), splitting="HF")
    assert duplicate(move).__getstate__() == move.__getstate__()
    assert duplicate(move).timestep == 0.002 * unit.picosecond


def test_the_stored_form_of_format_1_opens():
    move = GHMCMove.__new__(GHMCMove)
    stored = {"format": 1, "timestep": 0.002, "collision_rate": 1.0, "n_steps": 5, "splitting": "FHF", "substeps": 2}
    stored |= {"kinetic_energy": '{"type": "Relativistic", "c": 2.0}', "n_accepted": 3, "n_proposed": 4}
    move.__setstate__(stored)
    assert move.fraction_accepted == 0.75
    with pytest.raises(ValueError, match=r"format 2.*upgrade"):
        move.__setstate__(stored | {"format": 2})


def ideal_gas(barostat):
    system = openmm.System()
    for _ in range(20):
        system.addParticle(40)
    system.setDefaultPeriodicBoxVectors(*5 * np.eye(3))
    system.addForce(openmm.CustomVolumeForce("0"))
    system.addForce(barostat)
    barostat.setRandomNumberSeed(1)
    return states.ThermodynamicState(system, TEMPERATURE * unit.kelvin)


BAROSTATS = {
    "isotropic": lambda: openmm.MonteCarloBarostat(10, TEMPERATURE),
    "anisotropic": lambda: openmm.MonteCarloAnisotropicBarostat([10] * 3, TEMPERATURE),
    "membrane": lambda: openmm.MonteCarloMembraneBarostat(10, 0, TEMPERATURE, 0, 0),
}


def volumes_of_replicas(move, barostat, rounds):
    """Five replicas take turns in one Context, as under a multistate sampler."""
    state, shared = ideal_gas(BAROSTATS[barostat]()), contexts()
    replicas = [states.SamplerState(START, box_vectors=5 * np.eye(3) * unit.nanometer) for _ in range(5)]
    volumes = [
        [move.apply(state, each, context_cache=shared) or each.volume._value for each in replicas] for _ in rounds
    ]
    assert shared.get_context(state)[0].getSystem().getForce(1).getFrequency() == 25
    return np.array(volumes)


def rate_of_change(volumes):
    return np.mean(np.diff(volumes, axis=0) != 0, axis=0)


@pytest.mark.extended
@pytest.mark.parametrize(("barostat", "n_steps", "substeps"), [("isotropic", 10, 1), ("membrane", 1, 5)])
def test_with_short_moves_every_replica_gets_its_share_of_volume_moves(barostat, n_steps, substeps):
    move, rounds = GHMCMove(0.002 * substeps, 1, n_steps, substeps=substeps), 100
    rates, share = rate_of_change(volumes_of_replicas(move, barostat, range(rounds))), n_steps * substeps / 25
    # A barostat accepts between a quarter and all of its moves.
    assert rates.min() > share / 4
    assert rates.mean() < share + TOLERANCE * np.sqrt(share / (5 * rounds))


def test_control_some_replicas_get_no_volume_move_without_drawing_lots(monkeypatch):
    monkeypatch.setattr(GHMCMove, "_draw_lots", lambda self, barostat: None)
    rates = rate_of_change(volumes_of_replicas(GHMCMove(0.002, 1, 10), "isotropic", range(20)))
    assert rates.min() == 0 < rates.max()


@pytest.mark.parametrize("barostat", BAROSTATS)
@pytest.mark.one_case_in(3)
def test_a_barostat_counts_force_evaluations_as_with_langevin_dynamics_move(barostat):
    """Each move then holds twenty volume moves. Counting steps would give it less than one."""
    ours = volumes_of_replicas(GHMCMove(0.1, 1, 10, substeps=50), barostat, range(40))
    assert rate_of_change(ours).min() > 0.95
    assert deviation(ours[5:], 21 * KT * 16.6054 / 10, batches=7) < TOLERANCE


def test_the_integrator_that_openmmtools_turns_into_text_holds_nothing_for_each_particle():
    def length(count):
        system = oscillators(np.full(count, 4.0))
        system.addConstraint(0, 1, 1)
        state = states.ThermodynamicState(system, TEMPERATURE * unit.kelvin)
        return len(openmm.XmlSerializer.serialize(GHMCMove()._get_integrator(state)))

    assert length(1000) < length(10) + 1000


@pytest.mark.filterwarnings("ignore:.*atoms carry")
def test_the_move_is_exact_with_constraints_and_a_shape_for_some_atoms():
    system = oscillators()
    point, own, frames = states.SamplerState(with_rigid_bodies(system) * unit.nanometer), contexts(), []
    state, move = states.ThermodynamicState(system, TEMPERATURE * unit.kelvin), GHMCMove(0.7, 1, 6, ENERGY)
    for _ in range(440):
        move.apply(state, point, context_cache=own)
        frames.append((point.positions._value.copy(), point.velocities._value.copy()))
    x, v = np.moveaxis(frames[40:], 1, 0)
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE
