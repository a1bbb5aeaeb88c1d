"""What an integrator was built from, kept inside it so that every copy of it can say."""

import hashlib
import json
import zlib
from dataclasses import dataclass, fields
from functools import cached_property

import openmm

from ..kinetic import KineticEnergy
from ..kinetic.storage import from_data, to_data
from ..programs.particles import NONE
from ..programs.plan import Plan
from ..programs.variables import FORMAT_VERSION

# A tabulated function is the only free-form data that OpenMM serializes with an integrator.
_TABLE = "gke_description"
REVISION = 2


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

    @cached_property
    def plan(self) -> Plan:
        has = {part: self.system[part] != NONE for part in ("constraints", "virtual sites")}
        return Plan(self.tested, self.splitting, self.substeps, has["constraints"], has["virtual sites"])

    @cached_property
    def fingerprint(self) -> int:
        """Identifies the program's constants, which a loaded state overwrites."""
        text = json.dumps([to_data(self.kinetic_energy), self.momentum_update, self.system], sort_keys=True)
        return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16)

    def attach_to(self, integrator: openmm.CustomIntegrator) -> None:
        data = {"format": FORMAT_VERSION} | {field.name: to_data(getattr(self, field.name)) for field in fields(self)}
        integrator.addTabulatedFunction(
            _TABLE, openmm.Discrete1DFunction(list(zlib.compress(json.dumps(data).encode())))
        )

    @classmethod
    def read(cls, integrator: openmm.Integrator) -> "Description":
        count = integrator.getNumTabulatedFunctions() if isinstance(integrator, openmm.CustomIntegrator) else 0
        if not count or integrator.getTabulatedFunctionName(0) != _TABLE:
            raise ValueError(
                f"the integrator must be a GHMCIntegrator or a GeneralizedLangevinIntegrator, "
                f"got a {type(integrator).__name__} that openmm-gke did not make"
            )
        table = integrator.getTabulatedFunction(0).getFunctionParameters()
        data = json.loads(zlib.decompress(bytes(map(int, table))))
        check_format(data.pop("format"), "integrator")
        return cls(**data | {"kinetic_energy": from_data(data["kinetic_energy"])})


def check_format(version: float, subject: str) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {subject} has format {version:g} and this openmm-gke reads up to {FORMAT_VERSION}; upgrade it"
        )
