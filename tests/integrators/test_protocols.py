"""Scripts that act between steps get from ExactLangevinIntegrator what they get from LangevinMiddleIntegrator.

Each protocol returns its distance from the known value, in standard errors.
"""

import functools

import numpy as np
import openmm
import pytest
from helpers import EXACT, KT, TEMPERATURE, TOLERANCE, average, deviation, read, simulate, warm_up
from openmm import app
from scipy.linalg import expm

pytestmark = pytest.mark.filterwarnings("ignore:The System or its state has changed")

MIDDLE, MASS = openmm.LangevinMiddleIntegrator, 12.0
CONTENDERS = [
    pytest.param(MIDDLE, "Reference", id="LangevinMiddle"),
    pytest.param(EXACT, "CPU", id="exact-CPU"),
    pytest.param(EXACT, "OpenCL-mixed", id="exact-OpenCL"),
]


def particles_in(energy, count=1, **parameters):
    system, force = openmm.System(), openmm.CustomExternalForce(energy)
    for name, value in parameters.items():
        force.addGlobalParameter(name, value)
    for _ in range(count):
        force.addParticle(system.addParticle(MASS))
    system.addForce(force)
    return system


def equilibrated(kind, platform, system, friction, step_size, temperature=TEMPERATURE, seed=7):
    integrator = kind(temperature, friction, step_size, *[system] * (kind is EXACT))
    simulation = simulate(system, integrator, platform, seed=seed)
    if kind is EXACT:
        integrator.setInterval(integrator.getInterval())  # whatever the friction is, so that a fault has room to show
        warm_up(simulation)
    simulation.step(500)
    return simulation


def switching_moves(kind, platform):
    """As at constant pH: switch a stiffness in stages, and accept by the work. Both states are equally likely."""
    stiffnesses, rng, is_soft, record = np.geomspace(8000, 500, 6), np.random.default_rng(1), False, []
    simulation = equilibrated(kind, platform, particles_in("k*(x^2 + y^2 + z^2)/2", k=8000), 5, 0.005)
    context = simulation.context
    simulation.step(25)  # so that a trajectory which runs ahead falls within a switch
    for _ in range(1500):
        simulation.step(120)
        (x, v), path = read(context), stiffnesses[::-1] if is_soft else stiffnesses
        work = -1.5 * KT * np.log(path[-1] / path[0])
        for stage in range(1, len(path)):
            work += (path[stage] - path[stage - 1]) * np.sum(read(context)[0] ** 2) / 2
            context.setParameter("k", path[stage])
            simulation.step(20 * (stage < len(path) - 1))
        if np.log(rng.random()) < -work / KT:
            is_soft = not is_soft
        else:
            context.setParameter("k", path[0])
            context.setPositions(x)
            context.setVelocities(-v)
        record.append(is_soft)
    assert np.count_nonzero(np.diff(record)) > 50, "it must switch"
    return deviation(record, 0.5)


TRAP, FRICTION, STEP = 1200.0, 1.0, 0.005
TRAPPED = "k*((x - centre)^2 + y^2 + z^2)/2"


def mean_path(centres, steps):
    """Return the mean x of Langevin dynamics after it has spent `steps` steps at each centre of the trap in turn."""
    flow, point, path = expm(np.array([[0, 1], [-TRAP / MASS, -FRICTION]]) * steps * STEP), np.zeros(2), []
    for centre in centres:
        point = flow @ (point - [centre, 0]) + [centre, 0]
        path.append(point[0])
    return np.array(path)


def pulling_work(kind, platform, steps):
    """Return the work, in kT, of many pulls that move a trap from equilibrium, and the centres that it passes."""
    simulation = equilibrated(kind, platform, particles_in(TRAPPED, k=TRAP, centre=0), FRICTION, STEP)
    context, centres, rng, works = simulation.context, np.linspace(0, 0.12, 9), np.random.default_rng(2), []
    for _ in range(700):
        context.setPositions(rng.normal(size=(1, 3)) * np.sqrt(KT / TRAP))
        context.setVelocities(rng.normal(size=(1, 3)) * np.sqrt(KT / MASS))
        positions = [read(context)[0][0, 0]]
        for centre in centres[1:-1]:
            context.setParameter("centre", centre)
            simulation.step(steps)
            positions.append(read(context)[0][0, 0])
        works.append(work_along(positions, centres))
    return np.array(works), centres


def work_along(positions, centres):
    return np.sum((positions - centres[1:]) ** 2 - (positions - centres[:-1]) ** 2) * TRAP / (2 * KT)


def pulling(kind, platform):
    """Jarzynski's equality holds, and the mean work is that of Langevin dynamics. The work is linear in x."""
    works, centres = pulling_work(kind, platform, steps=16)
    expected = work_along([0, *mean_path(centres[1:-1], 16)], centres)
    return max(deviation(np.exp(-works), 1), abs(works.mean() - expected) / (works.std() / np.sqrt(len(works))))


class TrapMover:
    """A reporter that acts: it notes x, and moves the trap to a random side."""

    STEPS, SHIFT = 35, 0.1

    def __init__(self):
        self.rng, self.side, self.responses = np.random.default_rng(3), 0, []

    def describeNextReport(self, simulation):
        assert isinstance(simulation, app.Simulation)
        return {"steps": self.STEPS - simulation.currentStep % self.STEPS, "include": ["positions"]}

    def report(self, simulation, state):
        self.responses.append(self.side * state.getPositions(asNumpy=True)._value[0, 0])
        self.side = self.rng.choice([-1, 1])
        simulation.context.setParameter("centre", self.side * self.SHIFT)


def acting_reporter(kind, platform):
    """Earlier moves average out, which leaves the response to the latest."""
    system, mover = particles_in(TRAPPED, k=TRAP, centre=0), TrapMover()
    simulation = equilibrated(kind, platform, system, FRICTION, STEP)
    simulation.reporters.append(mover)
    simulation.step(1000 * mover.STEPS)
    responses = np.array(mover.responses[1:])
    assert responses.std() > 0.02, "it must move"
    return abs(responses.mean() - mean_path([mover.SHIFT], mover.STEPS)[0]) / responses.std() * np.sqrt(len(responses))


def tilted_wells(x):
    return 20 * (25 * x**2 - 1) ** 2 + 10 * x


TILTED_WELLS = "20*(25*x^2 - 1)^2 + 10*x + 500*(y^2 + z^2)"


def metadynamics_error(kind, platform, seed):
    """Return the root mean square error of the free energy, in kJ/mol, with a hill every 25 steps."""
    system, variable = particles_in(TILTED_WELLS), openmm.CustomExternalForce("x")
    variable.addParticle(0)
    method = app.Metadynamics(system, [app.BiasVariable(variable, -0.4, 0.4, 0.03, False, 81)], TEMPERATURE, 8, 1, 25)
    # On PoCL, OpenMM's own reading of the variable never returns, with any integrator.
    method._force.getCollectiveVariableValues = lambda context: [read(context)[0][0, 0]]
    method.step(equilibrated(kind, platform, system, 5, 0.002, seed=seed), 50_000)
    x = np.linspace(-0.4, 0.4, 81)
    assert np.ptp(method.getFreeEnergy()._value) > 20, "it must fill the wells"
    return np.std((method.getFreeEnergy()._value - tilted_wells(x))[abs(x) < 0.25])


@functools.cache
def usual_metadynamics_errors():
    return np.array([metadynamics_error(MIDDLE, "Reference", seed) for seed in range(100, 108)])


def metadynamics(kind, platform):
    """The error against the known potential is one that LangevinMiddle makes too."""
    usual = usual_metadynamics_errors()
    return (metadynamics_error(kind, platform, seed=7) - usual.mean()) / usual.std(ddof=1)


def umbrella_windows(kind, platform):
    """Each window is moved and stiffer than the last, the final one far beyond what the first inner step can bear."""
    from pymbar import MBAR

    windows = list(zip(np.linspace(-0.2, 0, 9), np.geomspace(500, 60_000, 9), strict=True))
    system = particles_in(f"{TILTED_WELLS} + k*(x - centre)^2/2", centre=-0.2, k=500)
    simulation, samples, count = equilibrated(kind, platform, system, 10, 0.002), [], 80
    rng = np.random.default_rng(4)
    for centre, k in windows:
        simulation.context.setParameter("centre", centre)
        simulation.context.setParameter("k", k)
        simulation.step(1500)
        for _ in range(count):
            for steps in rng.integers(50, 200, 4):  # MBAR needs independent samples, and a fixed time can resonate
                simulation.step(steps)
            samples.append(read(simulation.context)[0][0, 0])
    assert len(set(samples)) > 3 * count, "it must move"
    reduced = np.array([k * (np.array(samples) - centre) ** 2 / (2 * KT) for centre, k in windows])
    result, x = MBAR(reduced, [count] * len(windows)).compute_free_energy_differences(), np.linspace(-1, 1, 8001)
    exact = np.array([-np.log(np.exp(-(tilted_wells(x) + k * (x - c) ** 2 / 2) / KT).sum()) for c, k in windows])
    spreads = (np.reshape(samples, (len(windows), count)) - np.array(windows)[:, :1]) ** 2
    last = np.exp(-(tilted_wells(x) + windows[-1][1] * x**2 / 2) / KT)
    # A frozen window can fool MBAR's error bar, but not the spread of its own samples.
    spread = abs(spreads[-1].mean() / np.average(x**2, weights=last) - 1) / np.sqrt(2 / count)
    return max(spread, *(abs(result["Delta_f"][0] - (exact - exact[0]))[1:] / result["dDelta_f"][0, 1:]))


def annealing(kind, platform):
    """Warm up at 3 K, and heat in stages. In a quartic well the stable step falls with the temperature."""
    system, energies = particles_in("40000*(x^4 + y^4 + z^4)", count=8), []
    simulation = equilibrated(kind, platform, system, 5, 0.002, temperature=3)
    for temperature in [*np.linspace(3, TEMPERATURE, 20), *[TEMPERATURE] * 165]:
        simulation.integrator.setTemperature(temperature)
        simulation.step(250)
        energies.append(np.mean(40000 * read(simulation.context)[0] ** 4) / KT)
    assert max(energies) > 3 * 0.25 * 3 / TEMPERATURE, "it must move"
    exact, final = average(lambda q: q**4, lambda q: q**4), np.array(energies[-160:])
    # A single sample's spread is known, so that a run which has frozen shows as a miss and not as 0/0.
    error = max(np.reshape(final, (20, -1)).mean(axis=1).std(ddof=1) / np.sqrt(20), np.sqrt(0.25 / 24 / 160))
    return abs(final.mean() - exact) / error


ACT_BETWEEN_STEPS = [switching_moves, pulling, acting_reporter, metadynamics]
CHANGE_THE_SYSTEM = [umbrella_windows, annealing]


@pytest.mark.parametrize(("kind", "platform"), CONTENDERS)
@pytest.mark.parametrize("protocol", ACT_BETWEEN_STEPS + CHANGE_THE_SYSTEM)
@pytest.mark.one_case_in(5)
def test_a_protocol_gives_the_known_value(protocol, kind, platform):
    assert protocol(kind, platform) < TOLERANCE


@pytest.mark.parametrize("protocol", ACT_BETWEEN_STEPS)
def test_control_a_protocol_misses_if_trajectories_run_ahead(protocol, running_ahead):
    assert protocol(EXACT, "Reference") > TOLERANCE


@pytest.mark.filterwarnings("ignore::openmm_gke.LowAcceptanceWarning")
@pytest.mark.parametrize("protocol", CHANGE_THE_SYSTEM)
def test_control_a_protocol_misses_if_the_inner_step_stays(protocol, without_retuning):
    assert protocol(EXACT, "Reference") > TOLERANCE
