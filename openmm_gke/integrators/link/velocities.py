"""The momenta of a Context, read and drawn with NumPy."""

import zlib
from dataclasses import dataclass

import numpy as np
import openmm

from ..._arguments import BOLTZMANN, Array
from ..._states import velocities_of
from ..._warnings import warn
from ...kinetic.base import check_integrable
from ...kinetic.layout import Layout
from ...programs import variables as var
from ...programs.particles import Particles


def reduced_momenta(velocities: Array, masses: Array, layout: Layout, kT: float) -> Array:
    """Return z = p/√(mε) for velocities in nm/ps."""
    return velocities * np.sqrt(masses[:, None] / layout.energy_scales(kT))


@dataclass(frozen=True)
class Momenta:
    """Reads and writes a Context's velocities as z = p/√(mε). kT is in kJ/mol."""

    context: openmm.Context
    integrator: openmm.CustomIntegrator
    particles: Particles
    layout: Layout

    def read(self, kT: float) -> Array:
        """Return z."""
        return reduced_momenta(velocities_of(self.context), self.particles.masses, self.layout, kT)

    def write(self, z: Array, kT: float) -> None:
        """Set z."""
        masses = self.particles.masses[:, None]
        squared_speeds = np.divide(self.layout.energy_scales(kT), masses, out=np.zeros_like(z), where=masses > 0)
        self.context.setVelocities(z * np.sqrt(squared_speeds))
        self.report_kinetic_energy(z, kT)

    def report_kinetic_energy(self, z: Array, kT: float) -> None:
        """Write the part of U that the program hands to OpenMM's kinetic-energy expression."""
        layout, moving = self.layout, np.broadcast_to(self.particles.masses[:, None] > 0, z.shape)
        joint = np.array([shape.dimension > 1 for shape in layout.shapes])[layout.shape_indices]
        if layout.modes or joint.any():
            separable = np.where(joint, 0, z**2 / 2 if layout.modes else layout.value(z))
            excess = np.sum(layout.energy_scales(kT) * (layout.value(z) - separable), where=bool(layout.modes) | moving)
            self.integrator.setPerDofVariableByName(var.collective_energy.name, np.full_like(z, excess / moving.sum()))

    def temperature(self, kT: float) -> float:
        """Return p·∇U/k per degree of freedom, in kelvin. The centre of mass moves, so it counts."""
        z = self.read(kT)
        virial = np.sum(self.layout.energy_scales(kT) * z * self.layout.gradient(z))
        return float(virial / (BOLTZMANN * self.particles.degrees_of_freedom))

    def draw(self, kT: float, rng: np.random.Generator) -> None:
        """Draw all momenta from exp(−U/kT), and apply the constraints."""
        self.write(self.layout.sample(kT, rng), kT)
        if len(self.particles.pairs):
            self.context.applyVelocityConstraints(self.integrator.getConstraintTolerance())

    def redraw_special(self, kT: float) -> None:
        """Draw anew where U is not quadratic. The present momenta are the seed, so that a seeded run stays one."""
        check_integrable(self.layout.special_shapes, kT)
        z = self.read(kT)
        self.write(self.layout.resample(z, kT, np.random.default_rng(zlib.crc32(z.tobytes()))), kT)


class GivenVelocities:
    """Looks at velocities that were set from outside, for the Gaussian law where another should be.

    The evidence is the log of the likelihood ratio. Under the right law it passes t with a chance below exp(−t).
    """

    _EVIDENCE_AT_A_START = 5  # a needless redraw does no harm there
    _CERTAIN = 30  # a chance of 1e-13
    _REPEATS = 3  # wrong draws in a row. A few are a start, and more are a protocol

    def __init__(self) -> None:
        self._is_pending = self._has_warned = False
        self.note_new_start()

    def note_new_start(self) -> None:
        """Forget the evidence, since a new run begins."""
        self._is_start, self._evidence, self._draws = True, 0.0, 0

    def note_replaced(self) -> None:
        """Note that the velocities were set from outside."""
        self._is_pending = True

    def note_drawn(self) -> None:
        """Note that they follow the right law."""
        self._is_pending = False

    @property
    def are_replaced(self) -> bool:
        """Whether the velocities were set from outside since the latest step."""
        return self._is_pending

    @property
    def needs_look(self) -> bool:
        """Whether `look` must precede the next step."""
        return self._is_pending or self._is_start

    def look(self, momenta: Momenta, kT: float, has_friction: bool) -> None:
        """Redraw new velocities that are plainly Gaussian and too hot, and warn if they keep coming."""
        if self._is_pending and momenta.layout.special_shapes:
            self._inspect(momenta, kT, has_friction)
        self._is_pending = self._is_start = False

    def _inspect(self, momenta: Momenta, kT: float, has_friction: bool) -> None:
        z = momenta.read(kT)
        evidence, is_hot = momenta.layout.compare_with_gaussian(z, kT, momenta.particles.masses > 0)
        # Too slow a start only takes longer. Too fast a one can freeze the chain, or blow it up.
        if has_friction and is_hot and evidence > (self._EVIDENCE_AT_A_START if self._is_start else self._CERTAIN):
            momenta.redraw_special(kT)
        else:
            momenta.report_kinetic_energy(z, kT)
        if self._is_start or not np.isfinite(evidence):
            return
        self._evidence = max(0.0, self._evidence + evidence)
        self._draws = self._draws + 1 if self._evidence else 0
        if self._evidence > self._CERTAIN and self._draws >= self._REPEATS and not self._has_warned:
            self._has_warned = True
            warn(
                "The velocities keep being replaced by ones that do not follow the law of this kinetic energy, which "
                "biases every average. Draw them with openmm_gke.draw_momenta() or setVelocitiesToTemperature()."
            )
