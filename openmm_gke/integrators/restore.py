"""Give a deserialized integrator its class back."""

import warnings

import openmm

from .base import KineticIntegrator
from .exact import ExactLangevinIntegrator
from .ghmc import GHMCIntegrator
from .langevin import GeneralizedLangevinIntegrator
from .link.description import REVISION, Description


def restore_integrator(
    integrator: openmm.CustomIntegrator,
) -> ExactLangevinIntegrator | GHMCIntegrator | GeneralizedLangevinIntegrator:
    """Turn the plain CustomIntegrator that `XmlSerializer` returns into what was serialized.

    Parameters
    ----------
    integrator
        A deserialized integrator of this library. It may already belong to a Context.

    Returns
    -------
    ExactLangevinIntegrator, GHMCIntegrator or GeneralizedLangevinIntegrator
        The same object, with its class changed.

    Examples
    --------
    >>> from openmm_gke import systems
    >>> text = openmm.XmlSerializer.serialize(GHMCIntegrator(300, 1, 0.002, systems.wca_fluid().system))
    >>> type(restore_integrator(openmm.XmlSerializer.deserialize(text))).__name__
    'GHMCIntegrator'
    """
    plan = Description.read(integrator).plan
    classes = (ExactLangevinIntegrator, GHMCIntegrator, GeneralizedLangevinIntegrator)
    original = next(cls for cls in classes if cls._PLAN is type(plan))
    if not isinstance(integrator, original):
        integrator.__class__ = original
    return integrator


def with_current_program(stored: KineticIntegrator, system: openmm.System) -> KineticIntegrator:
    """Return `stored`, or a new integrator with its settings if an earlier release wrote its program."""
    description = Description.read(stored)
    if description.revision >= REVISION:
        return stored
    settings = (stored.getTemperature(), stored.getFriction(), stored.getStepSize())
    with warnings.catch_warnings(action="ignore"):  # they were given when it was first built
        rebuilt = stored._from_description(description, system, *settings)
    rebuilt.setRandomNumberSeed(stored.getRandomNumberSeed())
    rebuilt.setConstraintTolerance(stored.getConstraintTolerance())
    rebuilt.setIntegrationForceGroups(stored.getIntegrationForceGroups())
    return rebuilt
