"""Checks of averages against quadrature and closed forms, at steps so large that a missing test would show."""

import math
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import openmm
from scipy import integrate

from ..._arguments import Array
from ..._states import positions_of, velocities_of
from ...analysis import estimate
from ...integrators import ExactLangevinIntegrator, GeneralizedLangevinIntegrator, GHMCIntegrator, Walkers
from ...integrators.base import KineticIntegrator
from ...kinetic import ByAtoms, PerAxis, Relativistic
from .trial import KT, TEMPERATURE, Device, Outcome

_FREE_MASSES = np.array([1.0, 4.0, 16.0, 40.0])
_BOND, _FIELD = 5.0, 1.5
_SAMPLES, _MOST_ROUNDS = 1000, 3  # a sound chain can look unconverged by chance, and then runs on
_LIMIT = 4.5  # standard errors
_ALIGNMENT = 1 / math.tanh(_FIELD) - 1 / _FIELD


def oscillators() -> tuple[openmm.System, Array]:
    """Anharmonic oscillators of one frequency."""
    system = openmm.System()
    wells = openmm.CustomExternalForce(" + ".join(f"M*{a}^2/2 + M^2*{a}^4/{20 * KT}" for a in "xyz"))
    wells.addPerParticleParameter("M")
    for mass in _FREE_MASSES:
        wells.addParticle(system.addParticle(mass), [mass])
    system.addForce(wells)
    return system, np.zeros((len(_FREE_MASSES), 3))


def _well(q: float) -> float:
    return q**2 / 2 + q**4 / 20


def _second_moment(energy: Callable[[float], float], dimension: int = 1) -> float:
    weights = [
        integrate.quad(lambda r, n=n: r**n * math.exp(-energy(r)), 0, 80)[0] for n in (dimension + 1, dimension - 1)
    ]
    return float(weights[0] / weights[1] / dimension)


def _deviation(
    context: openmm.Context, observe: Callable[[Array, Array], list], exact: Sequence[float], interval: int = 0
) -> float:
    """Return the largest distance of an average from its exact value, in standard errors."""
    integrator, rows = context.getIntegrator(), []
    interval = interval or math.ceil(2.5 / integrator.getStepSize().value_in_unit(openmm.unit.picosecond))
    integrator.step(20 * interval)
    for _ in range(_MOST_ROUNDS):
        for _ in range(_SAMPLES):
            integrator.step(interval)
            rows.append(observe(positions_of(context), velocities_of(context)))
        if not np.isfinite(rows).all():
            break
        results = list(map(estimate, np.array(rows).T))
        # A chain that hardly moves has huge error bars, which must not count as agreement.
        if all(result.converged for result in results):
            return max(abs(result.mean - value) / result.stderr for result, value in zip(results, exact, strict=True))
    return math.inf


def _outcome(deviation: float, must_agree: bool = True) -> Outcome:
    return Outcome.of((deviation < _LIMIT) == must_agree, f"{deviation:.1f} standard errors off")


def _free_particles(
    kind: type[KineticIntegrator], step_size: float, device: Device, per_particle: bool = False, substeps: int = 1
) -> float:
    system, positions = oscillators()
    integrator = kind(TEMPERATURE, 0.7, step_size, system, Relativistic(2, per_particle), substeps=substeps)
    exact = [
        _second_moment(_well),
        _second_moment(lambda z: 4 * math.sqrt(1 + z**2 / 4), 3 if per_particle else 1),
    ]
    weights = _FREE_MASSES[:, None] / KT
    context = device.start(system, positions, integrator)
    return _deviation(context, lambda x, v: [np.mean(weights * x**2), np.mean(weights * v**2)], exact)


def _agrees(kind: type[KineticIntegrator], step_size: float, device: Device, **options: int) -> Outcome:
    return _outcome(_free_particles(kind, step_size, device, **options))  # type: ignore[arg-type]


def _control(device: Device) -> Outcome:
    return _outcome(_free_particles(GeneralizedLangevinIntegrator, 0.9, device), must_agree=False)


def _nan_proposals(device: Device) -> Outcome:
    """The energy is NaN at negative x, and the law is a gamma distribution."""
    system, wall = openmm.System(), openmm.CustomExternalForce(f"{KT}*(x - 2*log(x))")
    wall.addParticle(system.addParticle(1), [])
    system.addForce(wall)
    integrator = GHMCIntegrator(TEMPERATURE, 0.5, 1.2, system)
    deviation = _deviation(device.start(system, np.eye(1, 3), integrator), lambda x, v: [x[0, 0]], [3])
    rejected = integrator.getStatistics().nonfinite_proposals
    return Outcome.of(deviation < _LIMIT and rejected > 0, f"{rejected} rejected, {_outcome(deviation).detail}")


def _rigid_bodies(system: openmm.System) -> Array:
    """Add one body for each solver: a bond (SHAKE), an isosceles triangle (SETTLE) and another triangle (CCMA)."""
    field, points = openmm.CustomExternalForce(f"q*z*{_FIELD * KT / _BOND}"), []
    field.addPerParticleParameter("q")
    system.addForce(field)
    for apex in ([], [[0, 1, 0]], [[0.3, 1.2, 0]]):
        corners, first = _BOND * np.array([[0, 0, 0], [1, 0, 0], *apex]), system.getNumParticles()
        for mass, charge in zip((16, 8, 8), (1, -1, 0)[: len(corners)], strict=False):
            field.addParticle(system.addParticle(mass), [charge])
        for i, j in ((0, 1), (0, 2), (1, 2))[: 1 + 2 * len(apex)]:
            system.addConstraint(first + i, first + j, np.linalg.norm(corners[i] - corners[j]))
        points += list(corners)
    return np.array(points)


def _constraints(device: Device) -> Outcome:
    system, free = oscillators()
    positions, ends = np.vstack([free, _rigid_bodies(system)]), len(free) + np.array([0, 2, 5])
    energy = ByAtoms([(range(len(free)), Relativistic(2))])
    context = device.start(system, positions, GHMCIntegrator(TEMPERATURE, 0.5, 1.3, system, energy, substeps=2))
    return _outcome(_deviation(context, lambda x, v: list((x[ends + 1, 2] - x[ends, 2]) / _BOND), [_ALIGNMENT] * 3))


def _self_tuned(device: Device) -> Outcome:
    system, free = oscillators()
    positions, ends = np.vstack([free, _rigid_bodies(system)]), len(free) + np.array([0, 2, 5])
    integrator = ExactLangevinIntegrator(TEMPERATURE, 0.5, 0.5, system, ByAtoms([(range(len(free)), Relativistic(2))]))
    context = device.start(system, positions, integrator)
    integrator.step(30 * integrator.getInterval())
    integrator.setInterval(10)
    weights = _FREE_MASSES[:, None] / KT

    def observe(x: Array, v: Array) -> list:
        return [np.mean(weights * x[: len(free)] ** 2), *(x[ends + 1, 2] - x[ends, 2]) / _BOND]

    deviation = _deviation(context, observe, [_second_moment(_well), *[_ALIGNMENT] * 3], interval=10)
    acceptance = integrator.getStatistics().hamiltonian_acceptance
    is_tuned = integrator.isWarmedUp() and acceptance > 0.4
    return Outcome.of(deviation < _LIMIT and is_tuned, f"{acceptance:.0%} accepted, {_outcome(deviation).detail}")


def _virtual_sites(device: Device) -> Outcome:
    """A spring holds the centre of a rigid bond."""
    system, spring = openmm.System(), openmm.CustomExternalForce("2*(x^2 + y^2 + z^2)")
    first, second, site = (system.addParticle(mass) for mass in (2, 2, 0))
    system.addConstraint(first, second, 4 * _BOND)
    system.setVirtualSite(site, openmm.TwoParticleAverageSite(first, second, 0.5, 0.5))
    spring.addParticle(site, [])
    system.addForce(spring)
    positions = 2 * _BOND * np.array([[1.0, 0, 0], [-1, 0, 0], [0, 0, 0]])
    context = device.start(system, positions, GHMCIntegrator(TEMPERATURE, 0.7, 1.1, system))
    return _outcome(_deviation(context, lambda x, v: [np.mean(x[site] ** 2)], [KT / 4]))


def _walkers(device: Device) -> Outcome:
    count, energy = 6000, PerAxis(x=Relativistic(2))
    walkers = Walkers(f"{KT}*(x^2 + y^2)/2", TEMPERATURE, 1, 1.2, energy, mass=KT, **vars(device))
    moments = np.mean(walkers.run([0, 0], count, 100, seed=1).positions[-1] ** 2, axis=0)
    return _outcome(float(np.abs(moments - 1).max() / math.sqrt(2 / count)))


CHECKS: dict[str, Callable[[Device], Outcome]] = {
    "GHMC, an energy per component": partial(_agrees, GHMCIntegrator, 0.9),
    "GHMC, an energy per particle, substeps": partial(_agrees, GHMCIntegrator, 2.0, per_particle=True, substeps=2),
    "the unadjusted integrator at a small step": partial(_agrees, GeneralizedLangevinIntegrator, 0.2),
    "control: without the test the averages are wrong": _control,
    "proposals that turn NaN": _nan_proposals,
    "constraints under SHAKE, SETTLE and CCMA": _constraints,
    "virtual sites": _virtual_sites,
    "ExactLangevinIntegrator, after its warm-up": _self_tuned,
    "walkers": _walkers,
}
