"""`groups=` is checked against the System, and follows what a script does to the force groups."""

import copy
import io

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    LANGEVIN,
    TEMPERATURE,
    TOLERANCE,
    both_integrators,
    deviation,
    every_integrator,
    interval_for,
    make,
    read,
    reduced,
    sample,
    simulate,
    split_oscillators,
)
from released import variable_names

import openmm_gke as gke

GROUPS = [(0, 1), (1, 2), (2, 2)]


@pytest.mark.parametrize(
    ("groups", "message"),
    [
        ([(0, 1), (1, 2)], r"leaves out force group 2, which holds a CustomExternalForce; add \(2, 1\)"),
        ([(0, 1), (1, 2), (2, 3)], "must nest: 3 for group 2 is no multiple of 2"),
        ([*GROUPS, (1, 4)], "group 1 twice"),
        ([*GROUPS, (32, 4)], "between 0 and 31"),
        ([*GROUPS, (-1, 4)], "force group in groups must be an integer"),
        ([*GROUPS, (3, -1)], "count in groups must be an integer of at least 0"),
        ([(0, 0), (1, 0), (2, 0)], "every count in groups is 0"),
        ([(group, 1) for group in range(25)], "can list 24"),
        *((wrong, "must be pairs") for wrong in ("", "fast", (0, 1), [(0, 1, 2)], 5, {0: 1})),
    ],
)
def test_wrong_groups_are_refused_at_construction(groups, message):
    with pytest.raises(ValueError, match=message):
        GHMC(TEMPERATURE, 1, 0.1, split_oscillators(), groups=groups)


def test_forces_without_energy_need_no_group():
    system, remover = split_oscillators(), openmm.CMMotionRemover()
    remover.setForceGroup(7)
    system.addForce(remover)
    assert EXACT(TEMPERATURE, 1, 0.1, system, groups=np.array(GROUPS[::-1])).getGroups() == GROUPS


def add_force(system, group):
    force = openmm.CustomExternalForce("5 + x")
    force.addParticle(0)
    force.setForceGroup(group)
    system.addForce(force)


def test_a_group_that_comes_into_use_later_is_refused_unless_it_is_not_integrated():
    system = split_oscillators()
    simulation, unused = simulate(system, make(GHMC, system, groups=GROUPS)), make(GHMC, system, groups=GROUPS)
    add_force(system, 31)
    for attempt in (lambda: simulate(system, unused), simulation.context.reinitialize, lambda: simulation.step(1)):
        with pytest.raises(ValueError, match=r"force group 31.*create the integrator after the last change"):
            attempt()
    simulation.integrator.setIntegrationForceGroups({0, 1, 2})
    simulation.step(1)


def test_the_program_refuses_an_unlisted_group_where_python_cannot(monkeypatch):
    monkeypatch.setattr("openmm_gke.integrators.link.binding.check_groups_in_context", lambda *arguments: None)
    system = split_oscillators()
    plain = [openmm.XmlSerializer.clone(make(GHMC, system, groups=GROUPS)) for _ in range(2)]
    simulate(system, plain[0]).step(3)
    add_force(system, 31)
    with pytest.raises(openmm.OpenMMException, match="leaves out a force group"):
        simulate(system, plain[1]).step(1)


@pytest.mark.parametrize(
    ("kind", "platform", "when"),
    [
        (GHMC, "Reference", "before"),
        (GHMC, "Reference", "compound"),
        (LANGEVIN, "Reference", "after a load"),
        (EXACT, "Reference", "later"),
        (GHMC, "OpenCL-single", "later"),
    ],
)
def test_groups_that_are_not_integrated_neither_push_nor_count(kind, platform, when):
    """Groups 0 and 1 hold a harmonic well, with half the stiffness of all three."""
    system = split_oscillators()
    integrator = make(kind, system, groups=GROUPS)
    if when == "compound":
        integrator.setRandomNumberSeed(3)
        member, integrator = integrator, openmm.CompoundIntegrator()
        integrator.addIntegrator(member)
    if when == "before":
        integrator.setIntegrationForceGroups({0, 1})
    simulation, state = simulate(system, integrator, platform), io.StringIO()
    simulation.step(3)
    simulation.saveState(state)
    integrator.setIntegrationForceGroups(0b11)
    if when == "after a load":
        simulation.loadState(io.StringIO(state.getvalue()))
    x, _ = sample(simulation, 600, 2 * interval_for(kind))
    assert deviation(reduced(x) ** 2, 2) < TOLERANCE


@both_integrators
@pytest.mark.parametrize("change", ["positions", "parameter"])
def test_the_kept_force_does_not_outlive_a_change(kind, change):
    """With equal counts the scheme is Verlet's, whose forces OpenMM keeps up to date."""
    ends = []
    for groups in (None, [(0, 1), (1, 1), (2, 1)]):
        system = split_oscillators()
        simulation = simulate(system, kind(TEMPERATURE, 0, 0.01, system, groups=groups), positions=np.ones((6, 3)) / 2)
        simulation.step(1)
        if change == "positions":
            simulation.context.setPositions(np.ones((6, 3)))
        else:
            simulation.context.setParameter("a", 0.2)
        simulation.step(1)
        ends.append(read(simulation.context))
    assert np.allclose(*ends, atol=1e-10)


@both_integrators
def test_the_kept_force_does_not_outlive_a_move_of_the_barostat(kind):
    """In a uniform field of strength proportional to the volume, two half kicks show which volume each has seen."""
    system, field = openmm.System(), openmm.CustomCVForce("1e-3*height*volume")
    height = openmm.CustomExternalForce("z")
    height.addParticle(system.addParticle(1))
    field.addCollectiveVariable("height", height)
    field.addCollectiveVariable("volume", openmm.CustomVolumeForce("v"))
    barostat = openmm.MonteCarloBarostat(5, TEMPERATURE, 1)
    barostat.setRandomNumberSeed(1)
    for force in (field, barostat):
        system.addForce(force)
    simulation = simulate(system, kind(TEMPERATURE, 0, 0.1, system, groups=[(0, 1)]))
    simulation.step(1)
    checkpoint, volumes = simulation.context.createCheckpoint(), []
    for _ in range(8):
        simulation.step(1)
        volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value)
    speed = read(simulation.context)[1][0, 2]
    simulation.context.loadCheckpoint(checkpoint)
    before = read(simulation.context)[1][0, 2]
    assert len(set(volumes)) > 4
    assert speed - before == pytest.approx(-1e-4 * sum(volumes), rel=1e-6)


@every_integrator
def test_copies_and_checkpoints_carry_the_groups(kind):
    system = split_oscillators()
    unbroken = simulate(system, make(kind, system, groups=GROUPS))
    restored = gke.restore_integrator(openmm.XmlSerializer.clone(unbroken.integrator))
    assert restored.getGroups() == copy.deepcopy(restored).getGroups() == GROUPS
    assert f"groups={GROUPS})" in repr(restored)
    assert "force group 0 kicks once in 2 drifts" in str(restored)
    unbroken.step(7)
    checkpoint = unbroken.context.createCheckpoint()
    unbroken.step(20)
    resumed = simulate(system, restored, seed=99)
    resumed.context.loadCheckpoint(checkpoint)
    resumed.step(20)
    assert np.array_equal(read(resumed.context), read(unbroken.context))


@pytest.mark.parametrize("groups", [(None, GROUPS), (GROUPS, None)], ids=["into", "from"])
def test_a_checkpoint_passes_between_integrators_with_and_without_groups(groups):
    system = split_oscillators()
    source, target = (
        simulate(system, GHMC(100 * n, 1, 0.3, system, ENERGY, groups=g)) for n, g in enumerate(groups, 2)
    )
    source.step(9)
    target.context.loadCheckpoint(source.context.createCheckpoint())
    assert np.allclose(read(target.context), read(source.context))
    target.step(100)
    assert target.integrator.getTemperature()._value == pytest.approx(300)
    assert target.integrator.getStatistics().hamiltonian_acceptance > 0.8


@every_integrator
def test_groups_only_add_variables_at_the_end(kind):
    system = split_oscillators()
    for plain, grouped in zip(*(variable_names(make(kind, system, groups=g)) for g in (None, GROUPS)), strict=True):
        assert plain == grouped[: len(plain)] != grouped


@pytest.mark.parametrize("kind", [gke.GHMCIntegrator, gke.GeneralizedLangevinIntegrator, gke.ExactLangevinIntegrator])
def test_groups_can_be_taken_from_prepare_system_or_switched_off_and_none_is_the_default(kind):
    system, prepared = gke.systems.alanine_dipeptide().system, [(0, 1), (20, 2)]
    assert kind(300, 1, 0.001, system, groups="auto").getGroups() is None
    gke.prepare_system(system)
    assert kind(300, 1, 0.001, system, groups="auto").getGroups() == prepared
    assert kind(300, 1, 0.001, system, groups=[]).getGroups() is None
    default = prepared if kind is gke.ExactLangevinIntegrator else None
    assert kind(300, 1, 0.001, system).getGroups() == kind(300, 1, 0.001, system, groups=None).getGroups() == default
