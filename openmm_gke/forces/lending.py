"""Evaluating some Forces of a System apart from the others, and with no change to that System."""

from collections.abc import Iterable

import openmm


def system_with_only(forces: Iterable[openmm.Force], owner: openmm.System) -> openmm.System:
    """Return a System with the particles, the box and these `forces` of `owner`, which must outlive its use.

    A copy of a PythonForce would pickle its function, so Forces and virtual sites are lent. Deleting the result
    would delete them, so it never is.
    """
    system = openmm.System()
    system.thisown = False
    system.setDefaultPeriodicBoxVectors(*owner.getDefaultPeriodicBoxVectors())
    for index in range(owner.getNumParticles()):
        system.addParticle(owner.getParticleMass(index))
        if owner.isVirtualSite(index):
            site = owner.getVirtualSite(index)
            site.thisown = True  # OpenMM takes only what Python claims to own
            system.setVirtualSite(index, site)
    for force in forces:
        force.thisown = True
        system.addForce(force)
    return system
