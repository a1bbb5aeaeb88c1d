"""What existing scripts contain: the rows of docs/compatibility.md in which the distribution is at stake."""

import io
import random

import numpy as np
import openmm
import pytest
from energies import CASES
from helpers import (
    ENERGY,
    GHMC,
    KT,
    LANGEVIN,
    MASSES,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    Z_SQUARED,
    average,
    both_integrators,
    deviation,
    every_platform,
    extended,
    interval_for,
    make,
    oscillator_deviation,
    oscillators,
    potential_energy,
    read,
    reduced,
    rigid_body_deviation,
    sample,
    simulate,
    with_rigid_bodies,
)
from openmm import app, unit

import openmm_gke as gke
from openmm_gke import kinetic, systems

COUNT = 600


@every_platform
@both_integrators
def test_constraints_with_a_start_that_violates_them(kind, platform):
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


@every_platform
@both_integrators
def test_center_of_mass_remover_fixed_atoms_and_force_groups(kind, platform):
    system = oscillators()
    anchor, spring = system.addParticle(0), openmm.HarmonicBondForce()
    spring.addBond(0, anchor, 0, 50)
    spring.setForceGroup(3)
    system.addForce(spring)
    system.addForce(openmm.CMMotionRemover())
    # A barostat makes the program let all Forces act, so the remover runs and must be undone.
    system.addForce(openmm.CustomVolumeForce("0"))
    system.addForce(openmm.MonteCarloBarostat(1, TEMPERATURE, 0))
    before, integrator = openmm.XmlSerializer.serialize(system), make(kind, system)
    integrator.setIntegrationForceGroups({0})
    x, v = sample(simulate(system, integrator, platform, np.ones((7, 3))), COUNT, interval_for(kind))
    total_momentum = np.sum(MASSES[:, None] * v[:, :6], axis=1)
    assert deviation(total_momentum**2, Z_SQUARED * KT * MASSES.sum()) < TOLERANCE
    assert max(oscillator_deviation(x, v), deviation(reduced(x)[:, 0] ** 2, XI_SQUARED)) < TOLERANCE
    assert (x[:, anchor] == 1).all()
    assert openmm.XmlSerializer.serialize(system) == before


@both_integrators
def test_center_of_mass_remover_alone(kind):
    system = oscillators()
    system.addForce(openmm.CMMotionRemover())
    x, v = sample(simulate(system, make(kind, system), "CPU"), 2000, interval_for(kind))
    assert oscillator_deviation(x, v) < TOLERANCE


PRESSURE = 0.01  # kJ/mol/nm³
BARS = PRESSURE * unit.kilojoule_per_mole / unit.nanometer**3 / unit.AVOGADRO_CONSTANT_NA
BAROSTATS = {
    "isotropic": lambda: openmm.MonteCarloBarostat(BARS, TEMPERATURE, 1),
    "anisotropic": lambda: openmm.MonteCarloAnisotropicBarostat(
        openmm.Vec3(1, 1, 1) * BARS, TEMPERATURE, False, False, True, 1
    ),
    "membrane": lambda: openmm.MonteCarloMembraneBarostat(BARS, 0, TEMPERATURE, 0, 1, 1),
}


@pytest.mark.precisions
@both_integrators
@pytest.mark.parametrize(
    ("name", "platform"),
    [(name, "CPU") for name in BAROSTATS] + [("isotropic", f"OpenCL-{p}") for p in ("single", "mixed", "double")],
)
def test_a_barostat_added_later_gives_the_ideal_gas_volume(name, platform, kind):
    system = openmm.System()
    for mass in np.tile(MASSES, 4):
        system.addParticle(mass)
    # This doubles the pressure, and makes every volume move change the energy.
    system.addForce(openmm.CustomVolumeForce(f"{PRESSURE}*v"))
    system.setDefaultPeriodicBoxVectors(*(14.5 * np.eye(3)))
    simulation = simulate(system, make(kind, system), platform)
    simulation.step(int(platform == "CPU"))
    barostat = BAROSTATS[name]()
    barostat.setRandomNumberSeed(5)
    system.addForce(barostat)
    simulation.context.reinitialize(preserveState=True)
    simulation.step(500)
    volumes = []
    for _ in range(COUNT if "OpenCL" in platform else 4 * COUNT):
        simulation.step(5)
        volumes.append(simulation.context.getState().getPeriodicBoxVolume()._value)
    assert deviation(volumes, (24 + 1) * KT / (2 * PRESSURE)) < TOLERANCE
    assert simulation.integrator.getStatistics().hamiltonian_acceptance > 1 - 1e-4


def assert_next_step_is_fresh(simulation, integrator, step=0.02):
    """Without friction, the next step must be Verlet's from the present forces, with a tiny energy error."""
    context = simulation.context
    x, v = read(context)
    simulation.integrator.step(1)
    moved = read(context)[0]
    assert abs(integrator.getGlobalVariableByName("gke_error")) < 0.1  # a stale energy is several kT off
    context.setPositions(x)
    forces, speeds = context.getState(forces=True).getForces(asNumpy=True)._value, np.sqrt(KT / MASSES)[:, None]
    halfway = v + step / 2 * forces / MASSES[:, None]
    assert np.allclose(moved, x + step * speeds * ENERGY.gradient(halfway / speeds), rtol=0, atol=2e-6)
    simulation.integrator.step(3)


@every_platform
@both_integrators
@pytest.mark.parametrize("compound", [False, True], ids=["alone", "compound"])
def test_changes_between_steps_leave_nothing_stale(compound, kind, platform):
    system = oscillators()
    system.addForce(openmm.CustomVolumeForce("v"))
    across_the_box = openmm.HarmonicBondForce()
    across_the_box.addBond(0, 5, 0, 2)
    across_the_box.setUsesPeriodicBoundaryConditions(True)
    system.addForce(across_the_box)
    integrator = outer = kind(TEMPERATURE, 0, 0.02, system, ENERGY)
    if compound:
        outer = openmm.CompoundIntegrator()
        outer.addIntegrator(integrator)
        outer.addIntegrator(openmm.VerletIntegrator(0.05))
    simulation = simulate(system, outer, platform, np.full((6, 3), 0.3))
    context, force = simulation.context, system.getForce(0)
    gke.draw_momenta(context, seed=2)
    simulation.step(3)

    def update_parameters():
        force.setParticleParameters(0, 0, [9.0])
        force.updateParametersInContext(context)

    def other_integrator():
        outer.setCurrentIntegrator(1)
        outer.step(2)
        outer.setCurrentIntegrator(0)

    changes = [
        lambda: context.setPositions(np.linspace(1.1, -0.4, 18).reshape(6, 3)),
        lambda: context.setParameter("a", 0.3),
        lambda: context.setParameter("shift", -20),
        update_parameters,
        lambda: context.setPeriodicBoxVectors(*(4.5 * np.eye(3))),
        *([other_integrator] if compound else []),
        *([simulation.minimizeEnergy] if platform == "CPU" else []),
    ]
    for change in changes:
        change()
        assert_next_step_is_fresh(simulation, integrator)


@pytest.mark.precisions
@both_integrators
@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
def test_metadynamics_leaves_nothing_stale(kind, platform):
    system, variable = oscillators(), openmm.CustomExternalForce("x")
    variable.addParticle(0, [])
    bias = app.Metadynamics(system, [app.BiasVariable(variable, -9, 9, 0.5)], TEMPERATURE, 5, 5.0, 1)
    integrator = kind(TEMPERATURE, 0, 0.02, system, ENERGY)
    simulation = simulate(system, integrator, platform, np.full((6, 3), 0.3))
    for _ in range(3):
        bias.step(simulation, 4)
        assert_next_step_is_fresh(simulation, integrator)
    assert potential_energy(simulation.context) > 20


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize(("splitting", "platform"), [("FHF", "CPU"), ("HFH", "CPU"), ("FHF", "OpenCL-mixed")])
def test_a_compound_integrator_samples_exactly_while_the_energy_jumps(splitting, platform):
    system, outer, rng = oscillators(), openmm.CompoundIntegrator(), np.random.default_rng(0)
    positions = with_rigid_bodies(system)
    system.addForce(openmm.CMMotionRemover())
    inner = make(GHMC, system, splitting=splitting)
    inner.setRandomNumberSeed(3)
    outer.addIntegrator(inner)
    simulation = simulate(system, outer, platform, positions)
    x, v = sample(simulation, 1500, between=lambda: simulation.context.setParameter("shift", rng.normal(scale=30)))
    assert max(oscillator_deviation(x, v), rigid_body_deviation(x, v)) < TOLERANCE
    assert simulation.context.getTime()._value == pytest.approx(0.7 * simulation.currentStep)


def system_with_a_site():
    """Two harmonic atoms, and a spring on their midpoint. The midpoint's variance is kT/8."""
    system, spring = oscillators([2.0, 2.0], anharmonicity=0), openmm.CustomExternalForce("2*(x^2 + y^2 + z^2)")
    site = system.addParticle(0)
    system.setVirtualSite(site, openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    spring.addParticle(site, [])
    system.addForce(spring)
    return system


@pytest.mark.precisions
@both_integrators
@pytest.mark.parametrize(
    ("platform", "options"),
    [(platform, {}) for platform in ("CPU", "OpenCL-single", "OpenCL-mixed", "OpenCL-double")]
    + [("Reference", {"substeps": 2}), ("Reference", {"splitting": "HFH"})],
)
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


@pytest.mark.parametrize(
    ("platform", "substeps"), [("CPU", 1), ("CPU", 4), ("OpenCL-mixed", 1), extended("OpenCL-single", 4)]
)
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


@every_platform
@both_integrators
def test_state_data_reporter_shows_the_true_temperature_energy_and_time(kind, platform):
    system, text = oscillators(), io.StringIO()
    simulation = simulate(system, make(kind, system), platform)
    step = simulation.integrator.getStepSize()._value
    simulation.step(50)
    simulation.integrator.setTemperature(450)
    simulation.integrator.setFriction(2 / unit.picosecond)
    simulation.integrator.setStepSize(0.9 * step)
    simulation.step(50)
    simulation.reporters.append(app.StateDataReporter(text, 4, time=True, kineticEnergy=True, temperature=True))
    simulation.step(4 * COUNT)
    time, energy, temperature = np.loadtxt(io.StringIO(text.getvalue()), delimiter=",").T
    assert deviation(temperature, 450) < TOLERANCE
    assert time[-1] == pytest.approx(step * (50 + 0.9 * (50 + 4 * COUNT)))
    z = reduced(read(simulation.context)[1]) / np.sqrt(1.5)
    assert energy[-1] == pytest.approx(1.5 * KT * CASES["relativistic"].u(*z.T).sum(), rel=1e-5)


@pytest.mark.parametrize("name", CASES)
def test_the_reported_kinetic_energy_is_u(name):
    case, system = CASES[name], oscillators()
    simulation = simulate(system, GHMC(TEMPERATURE, 1, 0.05, system, case.energy))
    for action in (lambda: gke.draw_momenta(simulation.context, seed=1), lambda: simulation.step(3)):
        action()
        expected = KT * case.reduced_energy(*reduced(read(simulation.context)[1]).T).sum()
        assert simulation.context.getState(energy=True).getKineticEnergy()._value == pytest.approx(expected, rel=1e-6)


STEEP = kinetic.PowerLaw(10)


@pytest.mark.parametrize("start", ["maxwell", "rest"])
@pytest.mark.parametrize(
    ("name", "kind", "platform"),
    [(name, GHMC, "CPU") for name in [*CASES, "steep"]]
    + [
        ("steep", LANGEVIN, "CPU"),
        ("steep", GHMC, "OpenCL-single"),
        ("steep", LANGEVIN, "OpenCL-mixed"),
        extended("steep", GHMC, "OpenCL-double"),
    ],
)
def test_any_starting_velocities_reach_equilibrium(name, kind, platform, start):
    masses, energy = (
        np.tile(MASSES, 20 if name in ("U4", "custom-particle") else 60),
        STEEP if name == "steep" else CASES[name].energy,
    )
    exact = average(np.square, lambda z: z**10 / 10) if name == "steep" else CASES[name].second_moments[0]
    system = oscillators(masses)
    simulation = simulate(system, kind(TEMPERATURE, 5, 0.01, system, energy), platform)
    if start == "maxwell":
        simulation.context.setVelocitiesToTemperature(TEMPERATURE, 4)
    simulation.step(300)
    earlier = read(simulation.context)[1]
    simulation.step(30)
    later = read(simulation.context)[1]
    assert (abs(later) != abs(earlier)).all()
    assert deviation(reduced(later, masses)[:, 0] ** 2, exact, batches=120) < TOLERANCE


@every_platform
@both_integrators
def test_simulated_tempering_is_right_at_each_temperature(kind, platform):
    system, temperatures = oscillators(anharmonicity=0), [TEMPERATURE, 1.5 * TEMPERATURE]
    simulation = simulate(system, make(kind, system), platform)
    random.seed(1)
    weights = [0, -18 * np.log(1.5) / 2]
    tempering = app.SimulatedTempering(
        simulation,
        temperatures * unit.kelvin,
        weights=weights,
        tempChangeInterval=interval_for(kind),
        reportFile=io.StringIO(),
    )
    frames = {0: [], 1: []}
    for _ in range(2 * COUNT):
        tempering.step(interval_for(kind))
        frames[tempering.currentTemperature].append(read(simulation.context))
    assert_right_at_each_temperature(frames)


def assert_right_at_each_temperature(frames):
    for index, factor in enumerate((1, 1.5)):
        x, v = np.moveaxis(frames[index], 1, 0)
        assert max(deviation(reduced(x) ** 2, factor), deviation(reduced(v) ** 2, factor * Z_SQUARED)) < TOLERANCE


@pytest.mark.filterwarnings("error::UserWarning")
@every_platform
@both_integrators
def test_replica_exchange_is_right_at_each_temperature(kind, platform):
    system = oscillators(anharmonicity=0)
    simulation = simulate(system, make(kind, system), platform)
    random.seed(1)
    states = [{"temperature": factor * TEMPERATURE * unit.kelvin} for factor in (1, 1.5)]
    sampler, frames = app.ReplicaExchangeSampler(states, simulation, interval_for(kind)), {0: [], 1: []}
    sampler.simulate(20)
    orders = set()
    for _ in range(COUNT // 2):
        for replica, index in enumerate(sampler.replicaStateIndex):
            sampler.simulateReplica(replica)
            frames[index].append(read(simulation.context))
        sampler.simulate(1)
        orders.add(tuple(sampler.replicaStateIndex))
    assert len(orders) == 2
    assert_right_at_each_temperature(frames)


def test_tempering_with_a_fixed_energy_scale_is_warned_about():
    integrator = make(GHMC, oscillators(), kinetic.PowerLaw(4, energy_scale=1))
    with pytest.warns(UserWarning, match="exact only without energy_scale"):
        for temperature in (310, 320, 310):
            integrator.setTemperature(temperature)


@pytest.mark.parametrize("substeps", [1, extended(2)])
def test_different_energies_on_identical_particles_survive_reordering(substeps):
    fluid, names = systems.wca_fluid(n_particles=128, density=0.3), ("light-tailed", "heavy-tailed")
    energy = kinetic.ByAtoms([(range(k, 128, 2), CASES[name].energy) for k, name in enumerate(names)])
    integrator = GHMC(systems.reduced_temperature(), 4, 0.01 * substeps, fluid.system, energy, substeps=substeps)
    simulation = simulate(fluid.system, integrator, "OpenCL-mixed", fluid.positions)
    gke.draw_momenta(simulation.context, seed=1)
    _, v = sample(simulation, 80, interval=20)
    for k, name in enumerate(names):
        assert deviation(v[:, k::2] ** 2, CASES[name].second_moments[0], batches=20) < TOLERANCE
    assert integrator.getStatistics().hamiltonian_acceptance > 0.9
    assert potential_energy(simulation.context) == pytest.approx(
        integrator.getGlobalVariableByName("gke_energy0"), abs=1e-2
    )
