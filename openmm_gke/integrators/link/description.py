"""What an integrator was built from, kept inside it so that every copy of it can say."""

import hashlib
import json
import zlib
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import openmm

from ...jumps import Jumps
from ...jumps.pivots import fitted_to
from ...kinetic import KineticEnergy
from ...kinetic.layout import Layout
from ...kinetic.storage import from_data, to_data
from ...programs.particles import NONE, Particles
from ...programs.plan import GHMCPlan, Plan, SelfTuningPlan, UnadjustedPlan
from ...programs.stored_layout import FORMAT_VERSION
from .jump_memory import variables_needed

# A tabulated function is the only free-form data that OpenMM serializes with an integrator.
_TABLE = "gke_description"
_PLAIN_KEYS = ("momentum_update", "n_particles", "system", "revision", "verifies_constraints")
_SELF_TUNING = (True, "FH", 0)  # how a SelfTuningPlan is stored, as the keys "tested", "splitting" and "substeps"
REVISION = 4
_FIRST_WITH_A_SOUND_TEST, _FIRST_THAT_RETUNES, _FIRST_FOR_A_LOOSE_TOLERANCE = 2, 3, 3
SMALLEST_SCHEME_ID = 2**48  # above anything that the first release left in that variable


@dataclass(frozen=True)
class Description:
    """An integrator's arguments apart from its three settings, and what its program depends on. Stored as JSON."""

    plan: Plan
    kinetic_energy: KineticEnergy
    momentum_update: str
    n_particles: int = 0
    system: dict[str, str] = field(default_factory=dict)
    """Digests of the parts of the System that the program depends on."""
    revision: int = 1
    """Of the program's text. A stored integrator keeps the program that it was built with."""
    verifies_constraints: bool = False
    jumps: Jumps | None = None

    def for_this_release(self, particles: Particles) -> "Description":
        """Describe the integrator with these arguments that this release builds for `particles`."""
        digests, verifies = particles.digests(), self._has_test and particles.are_strongly_coupled
        jumps = None if self.jumps is None else fitted_to(self.jumps, particles)
        plan, count = _for_system(self.plan, digests, jumps), len(particles.masses)
        return Description(plan, self.kinetic_energy, self.momentum_update, count, digests, REVISION, verifies, jumps)

    @property
    def _stored_scheme(self) -> tuple[bool, str, int]:
        if isinstance(self.plan, GHMCPlan):
            return not isinstance(self.plan, UnadjustedPlan), self.plan.splitting, self.plan.substeps
        return _SELF_TUNING

    @property
    def _has_test(self) -> bool:
        return self._stored_scheme[0]

    def weakness_of_test(self, particles: Particles, on_cpu: bool) -> str | None:
        """Say why this program's Metropolis test could go wrong on these particles, if it could."""
        if self._has_test and self.revision < _FIRST_WITH_A_SOUND_TEST and (self.plan.constrained or not on_cpu):
            return "An earlier release stored this integrator, whose test can fail with constraints or on a GPU"
        if self._has_test and particles.are_strongly_coupled and not self.verifies_constraints:
            return "The System has changed so that its constraint solver can fail, which this integrator cannot detect"
        return None

    def fits_first_release(self, has_stepped: bool, shows_a_test: bool) -> bool:
        """Return whether a state with no scheme id, as the first release wrote, can be this integrator's."""
        existed = self._stored_scheme != _SELF_TUNING and not self.plan.groups and not self.jumps
        return existed and (not has_stepped or shows_a_test == self._has_test)

    @property
    def can_retune(self) -> bool:
        """Whether a self-tuning program keeps the deficit, and can relax and forfeit a trajectory."""
        return self.revision >= _FIRST_THAT_RETUNES

    @property
    def bears_a_loose_tolerance(self) -> bool:
        """Whether the program's check of the constraint solver allows for the tolerance of single precision."""
        return not self.verifies_constraints or self.revision >= _FIRST_FOR_A_LOOSE_TOLERANCE

    @cached_property
    def fingerprint(self) -> int:
        """Identifies the program's constants, which a loaded state overwrites."""
        text = json.dumps([to_data(self.kinetic_energy), self.momentum_update, self.system], sort_keys=True)
        return int(hashlib.sha256(text.encode()).hexdigest()[:12], 16)

    @cached_property
    def scheme_id(self) -> int:
        """Tells this integrator's settings and statistics from those of one with another scheme."""
        scheme = [*self._stored_scheme, *self.plan.groups, *self.plan.corrections]
        scheme += [{"jumps": [rotor.atoms for rotor in self.jumps._rotors]}] if self.jumps else []
        return SMALLEST_SCHEME_ID + zlib.crc32(json.dumps(scheme).encode())

    @cached_property
    def shapes(self) -> Layout:
        """The kinetic energy, laid out with no regard to masses and constraints."""
        return self.kinetic_energy._layout(np.ones(self.n_particles))

    def attach_to(self, integrator: openmm.CustomIntegrator) -> None:
        """Store this in `integrator`. The keys are a format. The later ones are left out at their default."""
        tested, splitting, substeps = self._stored_scheme
        data = {"format": FORMAT_VERSION, "tested": tested, "kinetic_energy": to_data(self.kinetic_energy)}
        data |= {"splitting": splitting, "momentum_update": self.momentum_update, "substeps": substeps}
        data |= {key: getattr(self, key) for key in _PLAIN_KEYS}
        if self.plan.groups:
            data["groups"] = self.plan.groups
        if self.plan.corrections:
            data["corrections"] = self.plan.corrections
        if self.jumps:
            data["jumps"] = self.jumps._to_data()
        if (ticks := getattr(self.plan, "barostat_ticks", 1)) > 1:
            data["barostat_turns"] = ticks
        compressed = zlib.compress(json.dumps(data).encode())
        integrator.addTabulatedFunction(_TABLE, openmm.Discrete1DFunction(list(compressed)))

    @classmethod
    def read(cls, integrator: openmm.Integrator) -> "Description":
        """Return the description that is stored in `integrator`."""
        if not is_ours(integrator):
            raise not_ours(integrator)
        data = json.loads(zlib.decompress(bytes(map(int, integrator.getTabulatedFunction(0).getFunctionParameters()))))
        check_format(data.pop("format"), "integrator")
        tested, splitting, substeps = scheme = tuple(data.pop(key) for key in ("tested", "splitting", "substeps"))
        groups, ticks, energy = data.pop("groups", ()), data.pop("barostat_turns", 1), data.pop("kinetic_energy")
        corrections = data.pop("corrections", ())
        jumps = Jumps._from_data(data.pop("jumps")) if "jumps" in data else None
        if unknown := sorted(data.keys() - _PLAIN_KEYS):
            raise ValueError(f"this integrator's setting {unknown[0]!r} is from a later openmm-gke; upgrade to read it")
        plan: Plan = SelfTuningPlan(groups=groups, corrections=corrections)
        if scheme != _SELF_TUNING:
            kind = GHMCPlan if tested else UnadjustedPlan
            plan = kind(splitting=splitting, groups=groups, substeps=substeps, barostat_ticks=ticks)
        return cls(_for_system(plan, data["system"], jumps), from_data(energy), **data, jumps=jumps)


def _for_system(plan: Plan, digests: dict[str, str], jumps: Jumps | None) -> Plan:
    plan = replace(plan, jump_variables=variables_needed(jumps) if jumps else 0)
    return replace(plan, constrained=digests["constraints"] != NONE, virtual_sites=digests["virtual sites"] != NONE)


def is_ours(integrator: openmm.Integrator) -> bool:
    """Return whether this library has made `integrator`, which may have lost its class since."""
    count = integrator.getNumTabulatedFunctions() if isinstance(integrator, openmm.CustomIntegrator) else 0
    return bool(count and integrator.getTabulatedFunctionName(0) == _TABLE)


def not_ours(integrator: openmm.Integrator) -> ValueError:
    """Return the error for an integrator from elsewhere."""
    return ValueError(
        "the integrator must be a GHMCIntegrator, an ExactLangevinIntegrator or a GeneralizedLangevinIntegrator, "
        f"got a {type(integrator).__name__} that openmm-gke did not make"
    )


def check_format(version: float, subject: str) -> None:
    """Refuse a `subject`, such as a state, that a later release has stored."""
    if version > FORMAT_VERSION:
        raise ValueError(
            f"this {subject} has format {version:g} and this openmm-gke reads up to {FORMAT_VERSION}; upgrade it"
        )
