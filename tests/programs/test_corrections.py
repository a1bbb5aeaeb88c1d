"""A force group with a count of 0 gives no force, and the test on its energy keeps the distribution exact."""

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    KT,
    LANGEVIN,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    deviation,
    extended,
    misses,
    oscillator_deviation,
    read,
    reduced,
    rigid_body_deviation,
    sample,
    simulate,
    system_with_a_site,
    tuned,
    with_rigid_bodies,
)
from stand_ins import StandIn, wrongly_guided_oscillators

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.programs.corrections import CORRECTED_STEPS
from openmm_gke.programs.rules import drift_loop, program

pytestmark = pytest.mark.filterwarnings("ignore:.*atoms carry", "ignore:The script stops")

GROUPS = [(1, 0), (0, 1)]
both_with_a_test = pytest.mark.parametrize("kind", [GHMC, EXACT], ids=["ghmc", "exact"])


def integrator_for(kind, system, energy=ENERGY, groups=GROUPS):
    if kind is GHMC:
        return GHMC(TEMPERATURE, 1, 1.5, system, energy, substeps=3, groups=groups)
    integrator = tuned(system, energy, inner_step=0.5, step_size=1, interval=2, groups=groups)
    integrator.setGlobalVariableByName("gke_tuned_time", 2)
    return integrator


def worst_deviation(kind, platform, count=1500):
    system = wrongly_guided_oscillators()
    positions = with_rigid_bodies(system)
    simulation = simulate(system, integrator_for(kind, system), platform, positions)
    gke.draw_momenta(simulation.context, seed=1)
    x, v = sample(simulation, count, 4)
    return max(oscillator_deviation(x, v), rigid_body_deviation(x, v), deviation(1 + reduced(x)[..., 0], 1))


@pytest.mark.parametrize(
    ("kind", "platform"),
    [
        (GHMC, "Reference"),
        (EXACT, "Reference"),
        extended(EXACT, "CPU"),
        (GHMC, "OpenCL-single"),
        (EXACT, "OpenCL-mixed"),
    ],
)
def test_a_wrong_guide_is_exact_with_constraints_and_another_kinetic_energy(kind, platform):
    assert worst_deviation(kind, platform, 600 if "OpenCL" in platform else 1500) < TOLERANCE


@both_with_a_test
def test_control_testing_the_guides_energy_alone_misses(kind, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.potential.SplitPotential._add_groups_without_force", lambda *_: None)
    assert misses(lambda: worst_deviation(kind, "Reference"))


@both_with_a_test
@pytest.mark.parametrize("platform", ["Reference", "OpenCL-mixed"])
@pytest.mark.one_case_in(2)
def test_the_tested_energy_sees_virtual_sites_where_they_belong(kind, platform):
    system = system_with_a_site(group=1)
    x, _ = sample(simulate(system, integrator_for(kind, system), platform), 600, 4)
    assert np.allclose(x[:, 2], x[:, :2].mean(axis=1), atol=1e-5)
    assert deviation(x[:, 2] ** 2, KT / 8) < TOLERANCE


@both_with_a_test
def test_control_a_test_that_sees_the_virtual_site_where_it_was_misses(kind, monkeypatch):
    """With no pause, the CPU platforms move a site only after the test."""
    monkeypatch.setattr(program, "with_pauses", lambda steps, ends_elsewhere: drift_loop.without_pauses(steps))
    monkeypatch.setattr(program, "violations", lambda *arguments: [])
    monkeypatch.setattr("openmm_gke.programs.plan.Plan.pauses", lambda self, on_cpu: False)
    system = system_with_a_site(group=1)
    x, _ = sample(simulate(system, integrator_for(kind, system)), 600, 4)
    assert deviation(x[:, 2] ** 2, KT / 8) > TOLERANCE


@both_with_a_test
@pytest.mark.parametrize("name", ["per particle", "modes"])
@pytest.mark.one_case_in(4)
def test_collective_kinetic_energies_stay_exact(kind, name):
    system, modes = wrongly_guided_oscillators(), kinetic.AlongModes(np.ones((6, 3)), ENERGY)
    energy = modes if name == "modes" else kinetic.Relativistic(2, per_particle=True)
    x, _ = sample(simulate(system, integrator_for(kind, system, energy)), 1000, 4)
    assert deviation(reduced(x) ** 2, XI_SQUARED) < TOLERANCE


@both_with_a_test
def test_the_group_gives_no_force(kind, no_jitter, without_the_test, monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.corrections.CORRECTED_SHARE", 0)

    def end(system, groups):
        integrator = integrator_for(kind, system, groups=groups)
        integrator.setFriction(0)
        simulation = simulate(system, integrator)
        simulation.context.setVelocities(np.full((6, 3), 0.3))
        simulation.step(2)
        return read(simulation.context)

    system, without = wrongly_guided_oscillators(), wrongly_guided_oscillators()
    without.getForce(1).setEnergyFunction("0")
    assert np.allclose(end(system, GROUPS), end(without, GROUPS))
    assert np.abs(end(system, GROUPS)[0]).min() > 0


@pytest.mark.parametrize(("height", "is_crossed"), [(500, True), (2000, False)])
@pytest.mark.parametrize("side", [-1, 1])
def test_an_error_too_large_to_correct_is_rejected_in_both_directions(height, is_crossed, side, without_retuning):
    """The guide has a cliff of so many kT at x = 0, and the correction cancels it. One-way crossings would bias."""
    system = openmm.System()
    system.addParticle(KT)
    for group, energy in enumerate([f"x^2/2 + {height}*step(x)", f"-{height}*step(x)"]):
        force = system.getForce(system.addForce(openmm.CustomExternalForce(f"{KT}*({energy})")))
        force.addParticle(0, [])
        force.setForceGroup(group)
    x = sample(simulate(system, integrator_for(EXACT, system, None), positions=[[side, 0, 0]]), 60)[0][:, 0, 0]
    assert len(set(x)) > 20 and set(np.sign(x)) == ({-1, 1} if is_crossed else {side})


def test_the_unadjusted_integrator_refuses_it():
    with pytest.raises(ValueError, match=r"count of 0.*ExactLangevinIntegrator"):
        LANGEVIN(TEMPERATURE, 1, 0.1, wrongly_guided_oscillators(), groups=GROUPS)


@both_with_a_test
@pytest.mark.parametrize("change", ["parameter", "per-particle", "positions"])
@pytest.mark.one_case_in(3)
def test_a_change_between_calls_does_not_leave_a_stale_energy(kind, change):
    """A remembered energy that is too low would freeze the chain, and one too high would pass any proposal."""
    system = wrongly_guided_oscillators()
    force = system.getForce(1)
    force.setEnergyFunction(force.getEnergyFunction() + " + offset")
    force.addPerParticleParameter("offset")
    for atom in range(6):
        force.setParticleParameters(atom, atom, [*force.getParticleParameters(atom)[1], 0])
    simulation, rng = simulate(system, integrator_for(kind, system)), np.random.default_rng(0)

    def between():
        if change == "parameter":
            simulation.context.setParameter("shift", rng.normal(0, 100))
        elif change == "positions":  # a symmetry of the true energy, and not of its parts
            x, v = read(simulation.context)
            simulation.context.setPositions(-x)
            simulation.context.setVelocities(-v)
        else:
            force.setParticleParameters(0, 0, [1, rng.normal(0, 100)])
            force.updateParametersInContext(simulation.context)

    assert oscillator_deviation(*sample(simulation, 1500, 2, between)) < TOLERANCE


@pytest.mark.parametrize(("kind", "platform"), [(GHMC, "Reference"), (EXACT, "CPU"), (EXACT, "OpenCL-mixed")])
def test_a_trajectory_evaluates_the_group_once(kind, platform, monkeypatch, unchecked_gradients):
    monkeypatch.setattr("openmm_gke.forces.kinds._PLAIN", {"PythonForce", "CustomExternalForce"})
    system, rest = wrongly_guided_oscillators(), wrongly_guided_oscillators()
    system.removeForce(1)
    rest.removeForce(0)
    system.addForce(force := openmm.PythonForce(stand_in := StandIn(rest)))
    force.setForceGroup(1)
    simulation = simulate(system, integrator_for(kind, system), platform)
    simulation.integrator.step(2)
    stand_in.evaluations = 0
    simulation.integrator.resetStatistics()
    simulation.integrator.step(100)
    statistics = simulation.integrator.getStatistics()
    assert 0 < statistics.hamiltonian_accepted < statistics.hamiltonian_attempts
    corrected = 50 - statistics.hamiltonian_attempts if kind is EXACT else 0
    assert 0 <= stand_in.evaluations - statistics.hamiltonian_attempts - 1 <= CORRECTED_STEPS * corrected < 50


@both_with_a_test
def test_a_member_of_a_compound_integrator_is_exact(kind):
    system, compound = wrongly_guided_oscillators(), openmm.CompoundIntegrator()
    compound.addIntegrator(integrator_for(kind, system))
    assert oscillator_deviation(*sample(simulate(system, compound), 1500, 4)) < TOLERANCE
