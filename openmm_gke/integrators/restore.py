"""Give a deserialized integrator its class back."""

import openmm

from .description import Description
from .ghmc import GHMCIntegrator
from .langevin import GeneralizedLangevinIntegrator


def restore_integrator(integrator: openmm.CustomIntegrator) -> GHMCIntegrator | GeneralizedLangevinIntegrator:
    """Turn the plain CustomIntegrator that `XmlSerializer` returns into what was serialized.

    The object itself changes class, so it may already belong to a Context.

    >>> from openmm_gke import systems
    >>> text = openmm.XmlSerializer.serialize(GHMCIntegrator(300, 1, 0.002, systems.wca_fluid().system))
    >>> type(restore_integrator(openmm.XmlSerializer.deserialize(text))).__name__
    'GHMCIntegrator'
    """
    original = GHMCIntegrator if Description.read(integrator).tested else GeneralizedLangevinIntegrator
    if not isinstance(integrator, original):
        integrator.__class__ = original
    return integrator
