"""Bad states are survived, and bad input is refused with its cause."""

import io
import itertools
import warnings

import numpy as np
import openmm
import pytest
from helpers import (
    ENERGY,
    GHMC,
    KT,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    both_integrators,
    deviation,
    every_platform,
    extended,
    make,
    oscillators,
    read,
    reduced,
    sample,
    simulate,
)
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import kinetic, systems


@every_platform
@pytest.mark.parametrize("substeps", [1, extended(2)])
def test_proposals_that_turn_nan_are_rejected_and_the_law_is_kept(substeps, platform):
    system, wall = openmm.System(), openmm.CustomExternalForce(f"{KT}*(x - 2*log(x))")
    wall.addParticle(system.addParticle(1), [])
    system.addForce(wall)
    integrator = GHMC(TEMPERATURE, 0.5, 1.2 * substeps, system, substeps=substeps)
    x, _ = sample(simulate(system, integrator, platform, [[1, 0, 0]]), 500)
    assert integrator.getStatistics().nonfinite_proposals > 5
    assert deviation(x[:, 0, 0], 3) < TOLERANCE  # a gamma distribution


def water(side=1.9):
    force_field, modeller = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(force_field, boxSize=openmm.Vec3(side, side, side))
    system = force_field.createSystem(modeller.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.9)
    return system, np.array(modeller.positions.value_in_unit(unit.nanometer))


@pytest.mark.parametrize("fault", ["overlap", "huge step"])
@pytest.mark.parametrize(
    ("platform", "substeps"),
    [
        ("CPU", 1),
        ("CPU", 4),
        ("Reference", 2),
        extended("OpenCL-single", 1),
        ("OpenCL-mixed", 4),
        extended("OpenCL-double", 1),
    ],
)
def test_a_hopeless_run_keeps_its_state_and_warns_once_and_early(platform, substeps, fault):
    system, positions = water()
    if fault == "overlap":
        positions[3:6] = positions[:3] + 0.003
    integrator = GHMC(TEMPERATURE, 1, substeps * (0.002 if fault == "overlap" else 0.04), system, substeps=substeps)
    simulation = simulate(system, integrator, platform, positions)
    simulation.context.applyConstraints(1e-7)
    start = read(simulation.context)[0]
    gke.draw_momenta(simulation.context, seed=1)
    with pytest.warns(gke.LowAcceptanceWarning, match="minimize.*tune") as caught:
        simulation.step(25)
    x, v = read(simulation.context)
    assert len(caught) == 1
    assert np.allclose(x, start, atol=1e-4)
    assert np.isfinite(v).all()
    assert integrator.computeSystemTemperature()._value == pytest.approx(TEMPERATURE, rel=0.2)


def test_the_warning_comes_once_even_in_one_long_call():
    system = oscillators()
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 1e12, system, kinetic.PowerLaw(4)), positions=np.ones((6, 3)))
    with pytest.warns(gke.LowAcceptanceWarning) as caught:
        simulation.integrator.step(1000)
    assert len(caught) == 1
    assert simulation.integrator.getStatistics().nonfinite_proposals == 1000


def test_a_healthy_run_does_not_warn():
    system = oscillators()
    with warnings.catch_warnings(action="error"):
        simulate(system, make(GHMC, system)).step(1000)


def drude():
    force = openmm.DrudeForce()
    force.addParticle(1, 0, -1, -1, -1, 1, 1e-3, 1, 1)
    return force


@both_integrators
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


def constrained():
    system = oscillators()
    system.addConstraint(0, 1, 1.0)
    return system


OTHER_SYSTEMS = {
    "number of particles": lambda: oscillators(MASSES[:4]),
    "masses": lambda: oscillators(2 * MASSES),
    "constraints": constrained,
}


@both_integrators
@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
@pytest.mark.parametrize("difference", OTHER_SYSTEMS)
def test_another_system_than_the_contexts_is_refused(difference, platform, kind):
    simulation = simulate(OTHER_SYSTEMS[difference](), make(kind, oscillators()), platform)
    with pytest.raises(ValueError, match=f"differs in its {difference}.*create the integrator from"):
        simulation.step(1)


@pytest.mark.parametrize("difference", OTHER_SYSTEMS)
def test_inside_a_compound_integrator_too(difference):
    system, outer = OTHER_SYSTEMS[difference](), openmm.CompoundIntegrator()
    outer.addIntegrator(make(GHMC, oscillators()))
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


@both_integrators
@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(("temperature", "frictionCoeff", "stepSize"), (-1, np.nan, np.inf, "3", 3 * unit.nanometer)),
        ("temperature", 0), ("stepSize", 0), ("system", None), ("kineticEnergy", "z^2"),
        ("kineticEnergy", kinetic.Quadratic),
        ("splitting", "BAOAB"), ("momentumUpdate", "euler"), ("momentumUpdate", "ou"),
        ("substeps", 0), ("substeps", 1.5), ("substeps", True),
    ],
)  # fmt: skip
def test_a_bad_argument_is_named(name, value, kind):
    arguments = {
        "temperature": 300,
        "frictionCoeff": 1,
        "stepSize": 0.002,
        "system": oscillators(),
        "kineticEnergy": ENERGY,
    }
    with pytest.raises(ValueError, match=name):
        kind(**arguments | {name: value})


def test_a_bad_value_in_a_setter_changes_nothing():
    integrator = make(GHMC, oscillators())
    for setter in (integrator.setTemperature, integrator.setFriction, integrator.setStepSize):
        with pytest.raises(ValueError, match="must"):
            setter(-1)
    assert integrator.getTemperature()._value == pytest.approx(TEMPERATURE)
    assert (integrator.getFriction(), integrator.getStepSize()) == (1 / unit.picosecond, 0.7 * unit.picosecond)


@both_integrators
def test_selections_that_cannot_be_honoured_are_refused(kind):
    with pytest.raises(ValueError, match="index 6 in ByAtoms is out of range"):
        make(kind, oscillators(), kinetic.ByAtoms([([6], ENERGY)]))
    with pytest.raises(ValueError, match="atom 1, which is in a constraint"):
        make(kind, constrained(), kinetic.ByAtoms([([1, 2], ENERGY)]))
    with pytest.raises(ValueError, match=r"reaches no atom.*rigidWater=False"):
        make(kind, water(1.0)[0])
    with pytest.raises(ValueError, match="constrained atoms 0 and 1"):
        make(kind, constrained(), kinetic.AlongModes(kinetic.center_of_mass_directions(6, [1, 2]), ENERGY))


def test_a_temperature_at_which_the_energy_has_no_law_is_refused():
    integrator = GHMC(100, 1, 0.1, oscillators(), kinetic.Custom("2*log(1 + z^2)", energy_scale=1))
    with pytest.raises(ValueError, match="not integrable"):
        integrator.setTemperature(1000)


def test_functions_that_need_our_integrator_say_so():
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
