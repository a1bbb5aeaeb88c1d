"""A short test of exactness, for the user's own device."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import openmm
from openmm import unit
from scipy import integrate

from .._arguments import thermal_energy
from ..analysis import estimate
from ..integrators import GeneralizedLangevinIntegrator, GHMCIntegrator
from ..kinetic import ByAtoms, Relativistic
from .setup import Setup, nanometers

_TEMPERATURE = 300.0
_FREE_MASSES = np.array([1.0, 4.0, 16.0, 40.0])
_BOND, _FIELD = 5.0, 1.5
_LIMIT = 4.5  # standard errors


@dataclass(frozen=True)
class Outcome:
    description: str
    deviation: float
    """The largest over the averages, in standard errors."""
    passed: bool


def _system(constrained: bool) -> tuple[openmm.System, np.ndarray]:
    """Return anharmonic oscillators of one frequency, and if `constrained` a rigid dipole in a field."""
    kT, system = thermal_energy(_TEMPERATURE), openmm.System()
    wells = openmm.CustomExternalForce(" + ".join(f"M*{a}^2/2 + M^2*{a}^4/{20 * kT}" for a in "xyz"))
    wells.addPerParticleParameter("M")
    for mass in _FREE_MASSES:
        wells.addParticle(system.addParticle(mass), [mass])
    system.addForce(wells)
    positions = np.zeros((len(_FREE_MASSES) + 2 * constrained, 3))
    if constrained:
        field = openmm.CustomExternalForce(f"q*z*{_FIELD * kT / _BOND}")
        field.addPerParticleParameter("q")
        ends = [system.addParticle(mass) for mass in (6.0, 12.0)]
        for atom, charge in zip(ends, (1, -1), strict=True):
            field.addParticle(atom, [charge])
        system.addConstraint(*ends, _BOND)
        system.addForce(field)
        positions[-1, 0] = _BOND
    return system, positions


def _second_moment(energy: Callable[[float], float], dimension: int = 1) -> float:
    weights = [
        integrate.quad(lambda r, n=n: r**n * math.exp(-energy(r)), 0, 80)[0] for n in (dimension + 1, dimension - 1)
    ]
    return float(weights[0] / weights[1] / dimension)


def check_exactness(platform: str | None, precision: str | None, samples: int = 1200) -> Iterator[Outcome]:
    """Compare averages with quadrature, at steps so large that the unadjusted integrator must miss."""
    kT, free = thermal_energy(_TEMPERATURE), len(_FREE_MASSES)
    cases = [
        ("GHMC, an energy per component", GHMCIntegrator, False, 1, False),
        ("GHMC, an energy per particle, substeps, a constraint", GHMCIntegrator, True, 2, True),
        ("control: without the test the averages are wrong", GeneralizedLangevinIntegrator, False, 1, False),
    ]
    for description, kind, per_particle, substeps, constrained in cases:
        system, positions = _system(constrained)
        energy = ByAtoms([(range(free), Relativistic(2, per_particle))])
        integrator = kind(_TEMPERATURE, 0.7, 0.9 * substeps**0.7, system, energy, substeps=substeps)
        context = Setup(system, None, positions, _TEMPERATURE, 0.7, platform, precision).start(
            integrator, np.random.default_rng(1)
        )
        weights, rows = _FREE_MASSES[:, None] / kT, []
        with warnings.catch_warnings(action="ignore"):
            integrator.step(50)
            for _ in range(samples):
                integrator.step(3)
                state = context.getState(positions=True, velocities=True)
                x = nanometers(state.getPositions(asNumpy=True))
                v = state.getVelocities(asNumpy=True).value_in_unit(unit.nanometer / unit.picosecond)
                rows.append(
                    [np.mean(weights * x[:free] ** 2), np.mean(weights * v[:free] ** 2), (x[-1, 2] - x[-2, 2]) / _BOND]
                )
        exact = [
            _second_moment(lambda q: q**2 / 2 + q**4 / 20),
            _second_moment(lambda z: 4 * math.sqrt(1 + z**2 / 4), 3 if per_particle else 1),
            1 / math.tanh(_FIELD) - 1 / _FIELD,
        ][: 2 + constrained]
        deviation = math.inf
        if np.isfinite(rows).all():
            results = [estimate(column) for column in np.array(rows).T]
            # A chain that hardly moves has huge error bars, which must not count as agreement.
            deviation = max(
                abs(r.mean - value) / r.stderr if r.converged else math.inf
                for r, value in zip(results, exact, strict=False)
            )
        yield Outcome(description, deviation, (deviation < _LIMIT) == (kind is GHMCIntegrator))
