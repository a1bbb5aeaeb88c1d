"""What the checks of a device share."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import openmm

from ..._arguments import Array, thermal_energy
from ..setup import Setup

TEMPERATURE = 300.0
KT = thermal_energy(TEMPERATURE)


@dataclass(frozen=True)
class Device:
    platform: str
    precision: str | None

    def start(self, system: openmm.System, positions: Array, integrator: openmm.Integrator) -> openmm.Context:
        setup = Setup(system, None, positions, TEMPERATURE, 0, self.platform, self.precision)
        return setup.start(integrator, np.random.default_rng(1))


@dataclass(frozen=True)
class Outcome:
    verdict: Literal["pass", "FAIL", "skip"]
    detail: str

    @classmethod
    def of(cls, has_passed: bool, detail: str) -> "Outcome":
        return cls("pass" if has_passed else "FAIL", detail)


class Skipped(Exception):
    """The check cannot run here, for the reason given."""
