"""Give a deserialized integrator its class back."""

import warnings

import openmm

from .base import KineticIntegrator
from .description import REVISION, Description
from .exact import ExactLangevinIntegrator
from .ghmc import GHMCIntegrator
from .langevin import GeneralizedLangevinIntegrator


def restore_integrator(
    integrator: openmm.CustomIntegrator,
) -> ExactLangevinIntegrator | GHMCIntegrator | GeneralizedLangevinIntegrator:
    """Turn the plain CustomIntegrator that `XmlSerializer` returns into what was serialized.

    The object itself changes class, so it may already belong to a Context.

    >>> from openmm_gke import systems
    >>> text = openmm.XmlSerializer.serialize(GHMCIntegrator(300, 1, 0.002, systems.wca_fluid().system))
    >>> type(restore_integrator(openmm.XmlSerializer.deserialize(text))).__name__
    'GHMCIntegrator'
    """
    plan = Description.read(integrator).plan
    tested = ExactLangevinIntegrator if plan.tunes_itself else GHMCIntegrator
    original = tested if plan.tested else GeneralizedLangevinIntegrator
    if not isinstance(integrator, original):
        integrator.__class__ = original
    return integrator


def with_current_program(stored: KineticIntegrator, system: openmm.System) -> KineticIntegrator:
    """Return `stored`, or a new integrator with its settings if an earlier release wrote its program."""
    description = Description.read(stored)
    if description.revision >= REVISION:
        return stored
    rebuilt = type(stored).__new__(type(stored))
    with warnings.catch_warnings(action="ignore"):  # they were given when it was first built
        rebuilt._build(description, system, stored.getTemperature(), stored.getFriction(), stored.getStepSize())
    rebuilt.setRandomNumberSeed(stored.getRandomNumberSeed())
    rebuilt.setConstraintTolerance(stored.getConstraintTolerance())
    rebuilt.setIntegrationForceGroups(stored.getIntegrationForceGroups())
    return rebuilt
