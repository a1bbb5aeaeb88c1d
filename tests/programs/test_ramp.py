"""The trajectory of ExactLangevinIntegrator is the table that it claims to be, and its ends lower the error."""

import numpy as np
import pytest
from helpers import ENERGY, KT, MASSES, oscillators, read, simulate, tuned, with_rigid_bodies

import openmm_gke as gke
from openmm_gke.programs import exact_step
from openmm_gke.programs.trajectory import RAMP, Drift, Kick, Ramp

pytestmark = pytest.mark.usefixtures("no_jitter")


def table(count):
    end = [entry.weight for entry in RAMP.end]
    middle = [end[-1] + 0.5, *[1, 1] * (count - 5), 1, end[-1] + 0.5]
    return [*end[:-1], *middle, *end[-2::-1]]


@pytest.mark.parametrize(
    ("count", "platform"), [(5, "Reference"), (6, "Reference"), (7, "CPU"), (40, "Reference"), (9, "OpenCL-double")]
)
def test_the_program_follows_a_palindrome_that_covers_the_interval(count, platform, without_the_test):
    system, weights, masses = oscillators(anharmonicity=0), table(count), MASSES[:, None]
    h = 3 / sum(weights[1::2])
    simulation = simulate(system, tuned(system, ENERGY, 1.001 * h, 0.3, 10, friction=0), platform)
    gke.draw_momenta(simulation.context, seed=1)
    (x, v), speeds = read(simulation.context), np.sqrt(KT / masses)
    for kick, drift in zip(weights[::2], [*weights[1::2], 0], strict=True):
        v = v - kick * h * x
        x = x + drift * h * speeds * ENERGY.gradient(v / speeds)
    simulation.step(10)
    assert weights == weights[::-1]
    assert sum(weights[::2]) == pytest.approx(sum(weights[1::2]))
    assert simulation.integrator.getSubsteps() == count
    assert np.allclose(read(simulation.context), [x, v], atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*atoms carry")
def test_the_ramp_is_reversible_with_constraints(without_the_test):
    system = oscillators()
    positions = with_rigid_bodies(system)
    simulation = simulate(system, tuned(system, ENERGY, 0.4, 4, 1, friction=0), positions=positions)
    simulation.integrator.setConstraintTolerance(1e-12)
    gke.draw_momenta(simulation.context, seed=1)
    start = np.array(read(simulation.context))
    for _ in range(2):
        simulation.step(1)
        assert abs(read(simulation.context)[1] - start[1]).max() > 0.1
        simulation.context.setVelocities(-read(simulation.context)[1])
    assert np.allclose(read(simulation.context), start, atol=1e-8)


def mean_squared_error(inner_step):
    system, errors = oscillators(anharmonicity=0), []
    simulation = simulate(system, tuned(system, None, inner_step, 30, 1))
    for _ in range(100):
        simulation.step(1)
        errors.append(simulation.integrator.getGlobalVariableByName("gke_error"))
    return np.mean(np.square(errors))


@pytest.mark.parametrize("inner_step", [0.5, 1.2])
def test_the_ends_remove_nearly_all_of_verlets_error_on_a_vibration(inner_step, monkeypatch):
    ramped = mean_squared_error(inner_step)
    monkeypatch.setattr(exact_step, "RAMP", Ramp((Kick(0.5), Drift(1), Kick(1), Drift(1), Kick(0.5))))
    assert ramped < mean_squared_error(inner_step) / 1000
