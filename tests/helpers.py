"""Small systems with known averages, and statistics that are independent of the library's."""

import contextlib
import functools
import itertools
import os
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
from openmm import app, unit
from scipy import integrate

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.programs.stages import TUNED

TEMPERATURE = 300.0
KT = TEMPERATURE * unit.MOLAR_GAS_CONSTANT_R.value_in_unit(unit.kilojoule_per_mole / unit.kelvin)
MASSES = np.array([1.0, 2.0, 4.0, 12.0, 16.0, 40.0])
TOLERANCE = 5  # standard errors: one comparison in 80,000 exceeds it by chance

VILLIN = str(Path(app.__file__).parent / "data" / "test.pdb")

DATA = Path(__file__).parent / "data"

GHMC, LANGEVIN, EXACT = gke.GHMCIntegrator, gke.GeneralizedLangevinIntegrator, gke.ExactLangevinIntegrator
ENERGY = kinetic.Relativistic(2)

both_integrators = pytest.mark.parametrize("kind", [GHMC, LANGEVIN], ids=["ghmc", "langevin"])
every_integrator = pytest.mark.parametrize("kind", [GHMC, LANGEVIN, EXACT], ids=["ghmc", "langevin", "exact"])

# A Context takes seconds on PoCL, so the integrators share the precisions.
SHARED = [(GHMC, "OpenCL-single"), (LANGEVIN, "OpenCL-mixed")]
both_integrators_and_every_platform = pytest.mark.parametrize(
    ("kind", "platform"), [(GHMC, "CPU"), (LANGEVIN, "CPU"), *SHARED]
)
every_integrator_and_platform = pytest.mark.parametrize(
    ("kind", "platform"),
    [
        *itertools.product([GHMC, LANGEVIN, EXACT], ["CPU"]),
        *zip([GHMC, EXACT, LANGEVIN], ["OpenCL-single", "OpenCL-mixed", "OpenCL-double"], strict=True),
    ],
)


def core(*values):
    return pytest.param(*values, marks=pytest.mark.core)


def extended(*values):
    return pytest.param(*values, marks=pytest.mark.extended)


def need(is_present, what):
    """Skip without `what`, unless GKE_REQUIRE_ALL is set, as it is in CI."""
    if not is_present:
        (pytest.fail if os.environ.get("GKE_REQUIRE_ALL") else pytest.skip)(f"{what} is not available")


@functools.cache
def has_opencl():
    try:
        return bool(openmm.Platform.getPlatform("OpenCL").getDevices())
    except openmm.OpenMMException:
        return False


def platform_arguments(platform):
    name, _, precision = platform.partition("-")
    if name == "OpenCL":
        need(has_opencl(), "OpenCL")
    properties = {"CPU": {"Threads": "1"}, "OpenCL": {"Precision": precision}, "Reference": {}}[name]
    return openmm.Platform.getPlatform(name), properties


def set_seed(integrator, seed):
    if isinstance(integrator, openmm.CompoundIntegrator):
        for index in range(integrator.getNumIntegrators()):
            set_seed(integrator.getIntegrator(index), seed)
    elif hasattr(integrator, "setRandomNumberSeed"):
        integrator.setRandomNumberSeed(seed)


def simulate(system, integrator, platform="Reference", positions=None, topology=None, seed=7):
    set_seed(integrator, seed)
    simulation = app.Simulation(topology or app.Topology(), system, integrator, *platform_arguments(platform))
    simulation.context.setPositions(np.zeros((system.getNumParticles(), 3)) if positions is None else positions)
    return simulation


def read(context):
    state = context.getState(positions=True, velocities=True)
    return state.getPositions(asNumpy=True)._value, state.getVelocities(asNumpy=True)._value


def potential_energy(context):
    return context.getState(energy=True).getPotentialEnergy()._value


def sample(simulation, count, interval=3, between=None):
    """Return positions and velocities with the shape (count, particles, 3)."""
    simulation.integrator.step(30 * interval)
    frames = []
    for _ in range(count):
        if between:
            between()
        simulation.integrator.step(interval)
        frames.append(read(simulation.context))
    return np.moveaxis(frames, 1, 0)


_DEVIATIONS = []  # every result of `deviation`, from which a control learns why its test has failed
_RAN_AWAY = 30  # times the exact value, in any batch. Such a chain has missed, though it is too noisy for an error bar
_SHOWS_NOTHING = "the chain is too short, or stuck, to show anything"


def deviation(series, exact, batches=40):
    """Return how many standard errors the mean is from `exact`, by batch means over the first axis."""
    values = np.asarray(series, dtype=float).reshape(len(series), -1).mean(axis=1)
    means = values[len(values) % batches :].reshape(batches, -1).mean(axis=1)
    assert np.ptp(values) != 0, "the series is constant, so it can neither match nor miss"
    error, has_moved = means.std(ddof=1) / np.sqrt(batches), np.count_nonzero(np.diff(values)) > batches / 2
    distance = np.inf if np.abs(means).max() > _RAN_AWAY * abs(exact) else abs(means.mean() - exact) / error
    # A miss needs no small error bar, but it must come from a chain that moves.
    assert has_moved if distance > TOLERANCE else error < 0.15 * abs(exact), _SHOWS_NOTHING
    _DEVIATIONS.append(distance)
    return distance


def misses(measure):
    """Return whether the deviation that `measure` gives is too large. A chain that blows up has missed too."""
    _DEVIATIONS.clear()
    try:
        return measure() > TOLERANCE
    except AssertionError as error:  # one average may have missed before the next is found too noisy
        if _SHOWS_NOTHING in str(error) and max(_DEVIATIONS, default=0) > TOLERANCE:
            return True
        raise
    except openmm.OpenMMException as error:
        return "blown up" in str(error)


@contextlib.contextmanager
def must_miss():
    """For a control, which runs a test with a correction removed: it must fail, at a mean that is too far off."""
    _DEVIATIONS.clear()
    with pytest.raises(AssertionError) as failure:
        yield
    if not ("deviation" in str(failure.traceback[-1].statement) and max(_DEVIATIONS, default=0) > TOLERANCE):
        raise failure.value


def average(observable, energy, lower=0.0, upper=60.0):
    def integral(function):
        return integrate.quad(lambda r: function(r) * np.exp(-energy(r)), lower, upper, points=[1, 2, 4])[0]

    return integral(observable) / integral(lambda r: 1)


def oscillators(masses=MASSES, anharmonicity=0.05):
    """V/kT = ξ²/2 + a·ξ⁴ on every axis, where ξ = x·√(m/kT). Its parameters have names that integrators like."""
    system = openmm.System()
    force = openmm.CustomExternalForce("shift + " + " + ".join(f"M*{q}^2/2 + a*M^2*{q}^4/kT" for q in "xyz"))
    force.addPerParticleParameter("M")
    for name, value in (("a", anharmonicity), ("kT", KT), ("shift", 0)):
        force.addGlobalParameter(name, value)
    for mass in masses:
        force.addParticle(system.addParticle(mass), [mass])
    system.addForce(force)
    return system


def split_oscillators(masses=MASSES, anharmonicity=0.05):
    """The same V in three force groups. Group 2 holds half of the harmonic part, and the rest."""
    system = oscillators(masses, anharmonicity)
    system.getForce(0).setEnergyFunction(system.getForce(0).getEnergyFunction().replace("^2/2", "^2/4"))
    system.getForce(0).setForceGroup(2)
    for group, share in ((0, 0.3), (1, 0.2)):
        force = openmm.CustomExternalForce(f"{share}*M*(x^2 + y^2 + z^2)/2")
        force.addPerParticleParameter("M")
        for atom, mass in enumerate(masses):
            force.addParticle(atom, [mass])
        force.setForceGroup(group)
        system.addForce(force)
    return system


def system_with_a_site(build=oscillators, group=0):
    """Two harmonic atoms, and a spring on their midpoint in this force group. The midpoint's variance is kT/8."""
    system, spring = build([2.0, 2.0], anharmonicity=0), openmm.CustomExternalForce("2*(x^2 + y^2 + z^2)")
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    spring.addParticle(2, [])
    spring.setForceGroup(group)
    system.addForce(spring)
    return system


def reduced(values, masses=MASSES):
    return values[..., : len(masses), :] * np.sqrt(masses / KT)[:, None]


XI_SQUARED = average(np.square, lambda q: q**2 / 2 + 0.05 * q**4)
XI_FOURTH = average(lambda q: q**4, lambda q: q**2 / 2 + 0.05 * q**4)
Z_SQUARED = average(np.square, lambda z: 4 * np.sqrt(1 + z**2 / 4))  # for ENERGY


def oscillator_deviation(x, v):
    return max(deviation(reduced(x) ** 2, XI_SQUARED), deviation(reduced(v) ** 2, Z_SQUARED))


def make(kind, system, energy=ENERGY, **options):
    """GHMC gets a step at which it rejects often. The unadjusted one gets a bias well below the noise."""
    if kind is EXACT:
        return tuned(system, energy, inner_step=0.9, step_size=2.0, interval=2, **options)
    return kind(TEMPERATURE, 1.0, 0.7 if kind is GHMC else 0.2, system, energy, **options)


def tuned(system, energy, inner_step, step_size, interval, friction=1.0, **options):
    """As if its warm-up had chosen `inner_step`."""
    integrator = EXACT(TEMPERATURE, friction, step_size, system, energy, **options)
    integrator.setInterval(interval)
    integrator.setGlobalVariableByName("gke_trials", TUNED)
    integrator.setGlobalVariableByName("gke_inner_step", inner_step)
    return integrator


def warm_up(simulation):
    """Step until ExactLangevinIntegrator is warmed up, and reset its statistics."""
    while not simulation.integrator.isWarmedUp():
        simulation.step(5)
    simulation.integrator.resetStatistics()
    return simulation


def interval_for(kind):
    return 5 if kind is LANGEVIN else 2


BOND, FIELD = 5.0, 3.0
ALIGNMENT = 1 / np.tanh(FIELD) - 1 / FIELD


def with_rigid_bodies(system):
    """Add a dumbbell and a triangle, which take different solvers, each a dipole in a field. Return all positions."""
    first = system.getNumParticles()
    field = openmm.CustomExternalForce(f"q*z*{FIELD * KT / BOND}")
    field.addPerParticleParameter("q")
    for mass, charge in ((14, 1), (6, -1), (16, 1), (8, -1), (8, 0)):
        field.addParticle(system.addParticle(mass), [charge])
    system.addForce(field)
    for i, j, length in ((0, 1, 1), (2, 3, 1), (2, 4, 1), (3, 4, np.sqrt(2))):
        system.addConstraint(first + i, first + j, BOND * length)
    return np.vstack([np.zeros((first, 3)), BOND * np.array([[0, 0, 0], [1, 0, 0], [0, 0, 0], [1, 0, 0], [0, 1, 0]])])


def rigid_body_deviation(x, v):
    axes = (x[:, [-4, -2]] - x[:, [-5, -3]]) / BOND
    assert np.allclose(np.linalg.norm(axes, axis=-1), 1, atol=1e-4)
    assert np.allclose(np.sum(axes * (v[:, [-4, -2]] - v[:, [-5, -3]]), axis=-1), 0, atol=1e-4)
    twice_kinetic = np.sum(np.array([14, 6, 16, 8, 8])[:, None] * v[:, -5:] ** 2, axis=(1, 2)) / KT
    return max(deviation(axes[..., 2], ALIGNMENT), deviation(twice_kinetic, 11))


def water(side=1.9):
    force_field, modeller = app.ForceField("tip3p.xml"), app.Modeller(app.Topology(), [])
    modeller.addSolvent(force_field, boxSize=openmm.Vec3(side, side, side))
    system = force_field.createSystem(modeller.topology, nonbondedMethod=app.PME, nonbondedCutoff=0.9)
    return system, np.array(modeller.positions.value_in_unit(unit.nanometer))


def constrained():
    system = oscillators()
    system.addConstraint(0, 1, 1.0)
    return system


COUNT = 600


def frames(folder):
    return mdtraj.load(f"{folder}/trajectory.dcd", top=f"{folder}/topology.pdb").xyz


def log(folder):
    return np.genfromtxt(f"{folder}/log.csv", delimiter=",", names=True)
