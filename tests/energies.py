"""Every kinetic energy, with its formula written again in NumPy and a step that is too large for Verlet."""

import functools
from dataclasses import dataclass

import numpy as np
from helpers import KT
from scipy import integrate

from openmm_gke import kinetic, systems


def each(u):
    return lambda x, y, z: u(x) + u(y) + u(z)


def radial(u):
    return lambda x, y, z: u(np.sqrt(x**2 + y**2 + z**2))


def relativistic(z):
    return 4 * (np.sqrt(1 + z**2 / 4) - 1)


def restrained(slope):
    """Integrate the slope of the spline between 1 and 2 numerically."""
    grid = np.linspace(1, 2, 20_001)
    rise = integrate.cumulative_trapezoid(slope(grid - 1), grid, initial=0)
    return lambda z: np.where(abs(z) > 2, z**2 / 2, 2 - rise[-1] + np.interp(abs(z), grid, rise))


def smooth_step(t):
    return 10 * t**3 - 15 * t**4 + 6 * t**5


def original(r):
    return r**2 / 2 * smooth_step(np.clip((r**2 / 2 - 0.5) / 1.5, 0, 1))


def potential_2d(x, y):
    return (4 * (1 - x**2 - y**2) ** 2 + 10 * (x**2 - 2) ** 2 + ((x + y) ** 2 - 1) ** 2 + ((x - y) ** 2 - 1) ** 2) / 6


@dataclass(frozen=True)
class Case:
    energy: kinetic.KineticEnergy
    u: object
    step: float
    scales: tuple = (KT, KT, KT)

    def reduced_energy(self, *y):
        """U/kT at y = p/√(m·kT). Axes with different scales are separable, so each can be scaled by itself."""
        if len(set(self.scales)) == 1:
            return self.scales[0] / KT * self.u(*(component * np.sqrt(KT / self.scales[0]) for component in y))
        z = [component * np.sqrt(KT / scale) for component, scale in zip(y, self.scales, strict=True)]
        return self.scales[0] / KT * self.u(z[0], z[1], 0) + z[2] ** 2 / 2

    @functools.cached_property
    def second_moments(self):
        """⟨y²⟩ on each axis, by the trapezoidal rule on a grid that widens outwards."""
        t = np.linspace(-1, 1, 161)
        y = np.meshgrid(*[np.sinh(4 * t)] * 3, indexing="ij", sparse=True)
        weight = np.exp(-self.reduced_energy(*y)) * np.sqrt((1 + y[0] ** 2) * (1 + y[1] ** 2) * (1 + y[2] ** 2))
        return [np.sum(weight * component**2) / weight.sum() for component in y]


CASES = {
    "quadratic": Case(kinetic.Quadratic(), each(lambda z: z**2 / 2), 0.7),
    "heavy-tailed": Case(kinetic.PowerLaw(1.5), each(lambda z: abs(z) ** 1.5 / 1.5), 0.8),
    "light-tailed": Case(kinetic.PowerLaw(3), each(lambda z: abs(z) ** 3 / 3), 0.55),
    "double-well": Case(kinetic.DoubleWell(), each(lambda z: (z**2 - 1) ** 2), 0.27),
    "relativistic": Case(kinetic.Relativistic(2), each(relativistic), 0.85),
    "relativistic-particle": Case(kinetic.Relativistic(2, per_particle=True), radial(relativistic), 0.9),
    "log-cosh": Case(kinetic.LogCosh(2), each(lambda z: 2 * np.log(np.cosh(z / np.sqrt(2)))), 0.9),
    "linear": Case(kinetic.AdaptivelyRestrained(1, 2), each(restrained(lambda t: 2 * t)), 0.7),
    "quintic": Case(
        kinetic.AdaptivelyRestrained(1, 2, "quintic"),
        each(restrained(lambda t: 2 * smooth_step(t) - (4 * t**3 - 7 * t**4 + 3 * t**5))),
        0.7,
    ),
    "original": Case(kinetic.OriginalRestrained(0.5, 2), radial(original), 0.5),
    "custom": Case(kinetic.Custom("z^4/4"), each(lambda z: z**4 / 4), 0.42),
    "custom-particle": Case(kinetic.Custom("(zx^2+zy^2+zz^2)^2/16"), radial(lambda r: r**4 / 16), 0.55),
    "custom-coupled": Case(
        kinetic.Custom("(zx^2 + zy^2 + zz^2 + zx*zy)/2 + sqrt(1 + (zy - zz)^2)/2"),
        lambda x, y, z: (x**2 + y**2 + z**2 + x * y) / 2 + np.sqrt(1 + (y - z) ** 2) / 2,
        0.6,
    ),
    "per-axis": Case(
        kinetic.PerAxis(x=kinetic.PowerLaw(3), y=kinetic.Relativistic(2)),
        lambda x, y, z: abs(x) ** 3 / 3 + relativistic(y) + z**2 / 2,
        0.65,
    ),
    "fixed-scale": Case(kinetic.Relativistic(2, energy_scale=0.5), each(relativistic), 0.9, (0.5, 0.5, 0.5)),
    "U4": Case(systems.paper_kinetic_energy("U4"), lambda x, y, z: potential_2d(x, y) + z**2 / 2, 0.14, (1, 1, KT)),
}
