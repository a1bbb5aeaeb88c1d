"""What an integrator was built from, kept inside it so that every copy of it can say."""

import hashlib
import json
import zlib
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
import openmm

from ..kinetic import KineticEnergy
from ..kinetic.layout import Layout
from ..kinetic.storage import from_data, to_data
from ..programs.levels import Groups
from ..programs.particles import NONE
from ..programs.plan import Plan
from ..programs.variables import FORMAT_VERSION

# A tabulated function is the only free-form data that OpenMM serializes with an integrator.
_TABLE = "gke_description"
REVISION = 2
SMALLEST_OWNER = 2**48


@dataclass(frozen=True)
class Description:
    """Stored as JSON, so the field names are a format."""

    tested: bool
    kinetic_energy: KineticEnergy
    splitting: str
    momentum_update: str
    substeps: int
    n_particles: int
    system: dict[str, str]
    """Digests of the parts of the System that the program depends on."""
    revision: int = 1
    """Of the program's text. A stored integrator keeps the program that it was built with."""
    verifies_constraints: bool = False
    groups: Groups = ()

    @cached_property
    def plan(self) -> Plan:
        has = {part: self.system[part] != NONE for part in ("constraints", "virtual sites")}
        return Plan(self.tested, self.splitting, self.substeps, has["constraints"], has["virtual sites"], self.groups)

    @cached_property
    def fingerprint(self) -> int:
        """Identifies the program's constants, which a loaded state overwrites."""
        text = json.dumps([to_data(self.kinetic_energy), self.momentum_update, self.system], sort_keys=True)
        return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16)

    @cached_property
    def owner(self) -> int:
        """Tells this integrator's settings and statistics from those of one with another scheme."""
        scheme = [self.tested, self.splitting, self.substeps, *self.groups]
        return SMALLEST_OWNER + zlib.crc32(json.dumps(scheme).encode())

    @cached_property
    def shapes(self) -> Layout:
        """The kinetic energy, laid out with no regard to masses and constraints."""
        return self.kinetic_energy._layout(np.ones(self.n_particles))

    def attach_to(self, integrator: openmm.CustomIntegrator) -> None:
        data = {"format": FORMAT_VERSION} | {field.name: to_data(getattr(self, field.name)) for field in fields(self)}
        if not self.groups:
            del data["groups"]
        integrator.addTabulatedFunction(
            _TABLE, openmm.Discrete1DFunction(list(zlib.compress(json.dumps(data).encode())))
        )

    @classmethod
    def read(cls, integrator: openmm.Integrator) -> "Description":
        if not is_ours(integrator):
            raise not_ours(integrator)
        table = integrator.getTabulatedFunction(0).getFunctionParameters()
        data = json.loads(zlib.decompress(bytes(map(int, table))))
        check_format(data.pop("format"), "integrator")
        return cls(**data | {"kinetic_energy": from_data(data["kinetic_energy"])})


def is_ours(integrator: openmm.Integrator) -> bool:
    count = integrator.getNumTabulatedFunctions() if isinstance(integrator, openmm.CustomIntegrator) else 0
    return bool(count and integrator.getTabulatedFunctionName(0) == _TABLE)


def not_ours(integrator: openmm.Integrator) -> ValueError:
    return ValueError(
        "the integrator must be a GHMCIntegrator, an ExactLangevinIntegrator or a GeneralizedLangevinIntegrator, "
        f"got a {type(integrator).__name__} that openmm-gke did not make"
    )


def check_format(version: float, subject: str) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {subject} has format {version:g} and this openmm-gke reads up to {FORMAT_VERSION}; upgrade it"
        )
