"""Systems whose bias is known, and a `measure_bias` that repeats itself on any machine."""

import contextlib
import functools
from types import SimpleNamespace
from unittest import mock

import numpy as np
import openmm
from helpers import KT, TEMPERATURE, simulate

import openmm_gke as gke
from openmm_gke import _workers as workers
from openmm_gke.studies.bias import measurement, stretches

DEPTH = 1.5  # kT
FULL_FRICTION = 1e4  # 1/ps: LangevinMiddle then forgets its velocities in each step


@contextlib.contextmanager
def counting_clock(interrupt_after=np.inf):
    """Let a frame take one second, so that a budget is so many of them. A new Context takes ten."""
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now)

    real_submit = workers.submit

    def submit(pool, function, *arguments):
        if clock.now > interrupt_after:
            raise KeyboardInterrupt
        if function is stretches.run_stretch:
            *_, count, thinning, _ = arguments
            clock.now += 10 + count * thinning
        return real_submit(pool, function, *arguments)

    with (
        mock.patch.object(measurement, "time", clock),
        mock.patch.object(workers, "submit", submit),
        mock.patch("openmm_gke.studies.bias.schedule._LONGEST_ROUND", np.inf),
    ):
        yield


def measure(simulation, steps=None, observables=None, frames=8000, interrupt_after=np.inf, **options):
    options = {"replicas": 2, "seed": 1, "executor": workers.ThisProcess(), "progress": False} | options
    with counting_clock(interrupt_after):
        return gke.measure_bias(simulation, steps, observables, frames, **options)


def particles(energy, integrator, count=8, start=0.0, platform="Reference"):
    """Each has this energy, in kT. Their mass makes the thermal speed 1 nm/ps."""
    system, force = openmm.System(), openmm.CustomExternalForce(f"{KT}*({energy})")
    for _ in range(count):
        force.addParticle(system.addParticle(KT), [])
    system.addForce(force)
    return simulate(system, integrator, platform, np.full((count, 3), start))


def middle(step, friction=1):
    return openmm.LangevinMiddleIntegrator(TEMPERATURE, friction, step)


def washboard(integrator, count=8, jump=0, **options):
    """V/kT = −DEPTH·cos x, and `jump` more where cos x is positive. No step blows it up."""
    return particles(f"-{DEPTH}*cos(x) + {jump}*step(cos(x))", integrator, count, **options)


def mean_cosine(trajectory):
    return np.cos(trajectory.xyz[..., 0]).mean(axis=1)


GRID = (np.arange(400) + 0.5) * 2 * np.pi / 400


def boltzmann_cosine(jump=0):
    return np.average(np.cos(GRID), weights=np.exp(DEPTH * np.cos(GRID) - jump * (np.cos(GRID) > 0)))


@functools.cache
def middle_cosine_bias(step):
    """Return LangevinMiddle's bias of ⟨cos x⟩ on the washboard at FULL_FRICTION, by quadrature.

    Its chain is y′ = y + hξ + h²F(x)/2 with x = y + hξ/2. The Fourier coefficients of y's law solve a linear system.
    """
    noise, weights = np.polynomial.hermite_e.hermegauss(150)
    weights, orders = weights / weights.sum(), np.arange(-20, 21)
    x = GRID[:, None] + step * noise / 2
    after = x + step * noise / 2 - step**2 * DEPTH * np.sin(x) / 2
    waves = np.exp(1j * orders[:, None] * GRID)
    kernel = (np.exp(-1j * orders[:, None, None] * after) @ weights) @ waves.T / len(GRID)
    coefficients = np.linalg.matrix_power(kernel, 2000)[:, 20]
    return np.average(np.cos(x) @ weights, weights=(coefficients @ waves).real) - boltzmann_cosine()


def errors_off(estimate, value):
    assert estimate.converged
    return abs(estimate.mean - value) / estimate.stderr


def verdicts(result, name="potential_energy"):
    return {row["step_size_ps"]: row["verdict"] for row in result.rows if row["quantity"] == name}
