"""Forces and energies see virtual sites where they belong."""

import numpy as np
import openmm
import pytest
from helpers import (
    COUNT,
    EXACT,
    GHMC,
    KT,
    LANGEVIN,
    SHARED,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    extended,
    interval_for,
    make,
    must_miss,
    oscillators,
    potential_energy,
    sample,
    simulate,
    system_with_a_site,
    with_rigid_bodies,
)
from openmm import app

import openmm_gke as gke
from openmm_gke.programs.rules import drift_loop, program


@pytest.mark.parametrize(
    ("kind", "platform", "options"),
    [(*pair, {}) for pair in [(GHMC, "CPU"), (LANGEVIN, "CPU"), *SHARED]]
    + [(kind, "Reference", {"substeps": 2}) for kind in (GHMC, LANGEVIN)]
    + [extended(kind, "Reference", {"splitting": "HFH"}) for kind in (GHMC, LANGEVIN)],
)
@pytest.mark.one_case_in(3)
def test_virtual_sites_feel_the_right_forces(platform, options, kind):
    system = system_with_a_site()
    simulation = simulate(system, make(kind, system, **options), platform)
    x, _ = sample(simulation, COUNT if "OpenCL" in platform else 6 * COUNT, interval_for(kind))
    assert np.allclose(x[:, 2], x[:, :2].mean(axis=1), atol=1e-5)
    assert deviation(x[:, 2] ** 2, KT / 8) < TOLERANCE
    assert simulation.currentStep == simulation.integrator.getStatistics().steps
    assert simulation.context.getTime()._value == pytest.approx(
        simulation.currentStep * simulation.integrator.getStepSize()._value
    )


@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
@pytest.mark.extended
def test_virtual_sites_feel_the_right_forces_under_exact_langevin(platform):
    test_virtual_sites_feel_the_right_forces(platform, {}, EXACT)


@pytest.mark.extended
@pytest.mark.parametrize(("platform", "substeps"), [("CPU", 1), ("CPU", 4), ("OpenCL-mixed", 1), ("OpenCL-single", 4)])
def test_tip4p_water_is_tested_against_its_true_energy(platform, substeps):
    force_field, modeller = app.ForceField("tip4pew.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(force_field, model="tip4pew", boxSize=openmm.Vec3(0.9, 0.9, 0.9))
    system = force_field.createSystem(modeller.topology)
    integrator = GHMC(TEMPERATURE, 20, 0.005 * substeps, system, substeps=substeps)
    simulation = simulate(system, integrator, platform, modeller.positions)
    gke.draw_momenta(simulation.context, seed=1)
    for _ in range(60):
        simulation.step(2)
        remembered = integrator.getGlobalVariableByName("gke_energy0")
        assert potential_energy(simulation.context) == pytest.approx(remembered, abs=0.02)
        simulation.context.computeVirtualSites()
        assert potential_energy(simulation.context) == pytest.approx(remembered, abs=0.02)
    assert 20 < integrator.getStatistics().hamiltonian_accepted < 120


def test_control_sampling_misses_without_the_pause_in_which_sites_move(monkeypatch):
    monkeypatch.setattr(program, "with_pauses", lambda steps, ends_elsewhere: drift_loop.without_pauses(steps))
    monkeypatch.setattr("openmm_gke.programs.rules.program.violations", lambda *arguments: [])
    monkeypatch.setattr("openmm_gke.programs.plan.GHMCPlan.calls_per_step", lambda self, on_cpu: 1)
    with must_miss():
        test_virtual_sites_feel_the_right_forces("CPU", {}, GHMC)


@pytest.mark.parametrize("platform", ["OpenCL-mixed"])
def test_sites_return_with_their_atoms_without_pythons_step(platform):
    system, outer = oscillators(), openmm.CompoundIntegrator()
    positions = np.vstack([with_rigid_bodies(system), [0, 0, 0]])
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 8, 0.5, 0.5))
    member = GHMC(TEMPERATURE, 1, 1.8, system, substeps=2)
    outer.addIntegrator(member)
    simulation = simulate(system, outer, platform, positions)
    x, _ = sample(simulation, 60, 1)
    assert np.allclose(x[:, -1], x[:, [0, 8]].mean(axis=1), atol=1e-5)
    assert 0.1 < member.getStatistics().hamiltonian_acceptance < 0.8
