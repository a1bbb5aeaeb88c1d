"""What an integrator was built from, kept inside it so that every copy of it can say."""

import hashlib
import json
import zlib
from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np
import openmm

from ..kinetic import KineticEnergy
from ..kinetic.layout import Layout
from ..kinetic.storage import from_data, to_data
from ..programs.levels import Groups
from ..programs.particles import NONE, Particles
from ..programs.plan import Plan
from ..programs.variables import FORMAT_VERSION

# A tabulated function is the only free-form data that OpenMM serializes with an integrator.
_TABLE = "gke_description"
REVISION = 3
_FIRST_WITH_A_SOUND_TEST, _FIRST_THAT_RETUNES, _FIRST_FOR_A_LOOSE_TOLERANCE = 2, 3, 3
SMALLEST_OWNER = 2**48


@dataclass(frozen=True)
class Description:
    """Stored as JSON, so the field names are a format."""

    tested: bool
    kinetic_energy: KineticEnergy
    splitting: str
    momentum_update: str
    substeps: int
    n_particles: int = 0
    system: dict[str, str] = field(default_factory=dict)
    """Digests of the parts of the System that the program depends on."""
    revision: int = 1
    """Of the program's text. A stored integrator keeps the program that it was built with."""
    verifies_constraints: bool = False
    groups: Groups = ()
    barostat_turns: int = 1
    """The steps that one step counts as, for a barostat's frequency."""

    def for_this_release(self, particles: Particles) -> "Description":
        """Describe the integrator with these arguments that this release builds for `particles`."""
        return replace(
            self,
            n_particles=len(particles.masses),
            system=particles.digests(),
            revision=REVISION,
            verifies_constraints=self.tested and particles.are_strongly_coupled,
        )

    @property
    def has_unsound_test(self) -> bool:
        """Whether the program's Metropolis test can fail with constraints or on a GPU."""
        return self.revision < _FIRST_WITH_A_SOUND_TEST

    @property
    def retunes_itself(self) -> bool:
        """Whether the program keeps the deficit, and can relax and forfeit a trajectory."""
        return self.plan.tunes_itself and self.revision >= _FIRST_THAT_RETUNES

    @property
    def bears_a_loose_tolerance(self) -> bool:
        """Whether the program's check of the constraint solver allows for the tolerance of single precision."""
        return not self.verifies_constraints or self.revision >= _FIRST_FOR_A_LOOSE_TOLERANCE

    @cached_property
    def plan(self) -> Plan:
        has = {part: self.system[part] != NONE for part in ("constraints", "virtual sites")}
        scheme = (self.tested, self.splitting, self.substeps)
        return Plan(*scheme, has["constraints"], has["virtual sites"], self.groups, self.barostat_turns)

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
        data = {"format": FORMAT_VERSION} | {part.name: to_data(getattr(self, part.name)) for part in fields(self)}
        if not self.groups:
            del data["groups"]
        if self.barostat_turns == 1:
            del data["barostat_turns"]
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
        if unknown := sorted(data.keys() - {part.name for part in fields(cls)}):
            raise ValueError(f"this integrator's setting {unknown[0]!r} is from a later openmm-gke; upgrade to read it")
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
