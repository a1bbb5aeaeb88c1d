"""A Context whose System does not suit the program is refused with the way out."""

import io

import numpy as np
import openmm
import pytest
from helpers import (
    EXACT,
    GHMC,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    constrained,
    deviation,
    every_integrator,
    make,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
    with_rigid_bodies,
)

import openmm_gke as gke
from openmm_gke import systems


def drude():
    force = openmm.DrudeForce()
    force.addParticle(1, 0, -1, -1, -1, 1, 1e-3, 1, 1)
    return force


@every_integrator
@pytest.mark.parametrize(
    ("force", "remedy"),
    [(lambda: openmm.AndersenThermostat(300, 1), "AndersenThermostat.*remove it"), (drude, "DrudeLangevinIntegrator")],
)
def test_unsupported_forces_are_refused_whenever_they_are_added(force, remedy, kind):
    system = oscillators()
    integrator = make(kind, system)
    system.addForce(force())
    with pytest.raises(ValueError, match=remedy):
        make(kind, system)
    simulation = simulate(system, integrator, "CPU")
    with pytest.raises(ValueError, match=remedy):
        simulation.step(1)
    assert simulation.currentStep == 0


OTHER_SYSTEMS = {
    "number of particles": lambda: oscillators(MASSES[:4]),
    "masses": lambda: oscillators(2 * MASSES),
    "constraints": constrained,
}


@every_integrator
@pytest.mark.parametrize("difference", OTHER_SYSTEMS)
def test_another_system_than_the_contexts_is_refused(difference, kind):
    simulation = simulate(OTHER_SYSTEMS[difference](), make(kind, oscillators()), "CPU")
    with pytest.raises(ValueError, match=f"differs in its {difference}.*create the integrator from"):
        simulation.step(1)


@pytest.mark.parametrize("platform", ["OpenCL-mixed"])
def test_another_system_than_the_contexts_is_refused_on_a_gpu(platform):
    with pytest.raises(ValueError, match="differs in its masses"):
        simulate(oscillators(2 * MASSES), make(GHMC, oscillators()), platform).step(1)


@pytest.mark.parametrize("kind", [GHMC, EXACT])
@pytest.mark.parametrize("difference", OTHER_SYSTEMS)
def test_another_system_is_refused_inside_a_compound_integrator(difference, kind):
    system, outer = OTHER_SYSTEMS[difference](), openmm.CompoundIntegrator()
    outer.addIntegrator(make(kind, oscillators()))
    with pytest.raises(openmm.OpenMMException, match="not the Context's System"):
        simulate(system, outer, positions=np.eye(system.getNumParticles(), 3)).step(1)


def test_masses_may_change_after_the_integrator_is_made():
    system = oscillators()
    integrator = make(GHMC, system)
    system.setParticleMass(5, 0)
    x, _ = sample(simulate(system, integrator), 1000)
    assert not x[:, 5].any()
    assert deviation(reduced(x)[:, :5] ** 2, XI_SQUARED) < TOLERANCE


def test_virtual_sites_on_the_cpu_are_refused_without_pythons_step():
    system, outer = oscillators(), openmm.CompoundIntegrator()
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    outer.addIntegrator(make(GHMC, system))
    simulation = simulate(system, outer, "CPU")
    with pytest.raises(openmm.OpenMMException, match="do not wrap it in a CompoundIntegrator"):
        simulation.step(1)
    assert not read(simulation.context)[0].any()


def test_functions_that_need_our_integrator_refuse_another():
    simulation = simulate(oscillators(), openmm.LangevinMiddleIntegrator(300, 1, 0.1))
    simulation.reporters.append(gke.AcceptanceReporter(io.StringIO(), 1))
    for action in (
        lambda: gke.draw_momenta(simulation.context),
        lambda: gke.restore_integrator(simulation.integrator),
        lambda: simulation.step(1),
    ):
        with pytest.raises(ValueError, match="must be a GHMCIntegrator"):
            action()
    with pytest.raises(ValueError, match="no Context"):
        GHMC(120, 1, 0.1, systems.double_well_1d().system).step(1)


def test_an_edit_in_place_is_checked_at_reinitialize():
    system = oscillators()
    positions = with_rigid_bodies(system)
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 0.1, system), positions=positions)
    simulation.step(1)
    system.setConstraintParameters(0, 6, 7, 5.1)
    simulation.context.reinitialize(preserveState=True)
    simulation.step(10)
    system.setConstraintParameters(0, 0, 7, 5.1)
    simulation.context.reinitialize(preserveState=True)
    with pytest.raises(ValueError, match="differs in its constraints"):
        simulation.step(1)


def test_heavier_hydrogens_that_couple_the_constraints_are_warned_of():
    model = systems.alanine_dipeptide(constraints=openmm.app.HBonds)
    integrator = GHMC(TEMPERATURE, 1, 0.001, model.system)
    for atom in model.topology.atoms():
        if atom.element.symbol == "H":
            model.system.setParticleMass(atom.index, 4)
    with pytest.warns(UserWarning, match="solver can fail.*Create the integrator anew"):
        simulate(model.system, integrator, positions=model.positions).step(1)


def test_a_plain_integrator_refuses_a_thermostat_with_and_without_this_librarys_help():
    system = oscillators()
    text = openmm.XmlSerializer.serialize(make(GHMC, system))
    simulation = simulate(system, openmm.XmlSerializer.deserialize(text))
    system.addForce(openmm.AndersenThermostat(600, 1))
    with pytest.raises(ValueError, match="AndersenThermostat"):
        simulate(system, openmm.XmlSerializer.deserialize(text))
    simulation.context.reinitialize(preserveState=True)
    with pytest.raises(openmm.OpenMMException, match="AndersenThermostat"):
        simulation.step(1)
