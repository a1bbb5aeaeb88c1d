"""A chain of five beads as an expensive potential for `sample_conformers`, with averages from quadrature."""

import functools

import numpy as np
import openmm
from helpers import KT
from rotors import coupling_force, positions_at, rotor_chain, topology_of, torsions
from stand_ins import with_the_python_force_of

import openmm_gke as gke
from openmm_gke._workers import ThisProcess


def twist(a, b):
    """A guide has no term that can follow this, so only the weights can."""
    return 2.5 * np.cos(a) * np.sin(b)


def true_system(fault=None, extra=twist):
    """Return it and its function. The barriers of both torsions are 16 kT."""
    inner = rotor_chain()
    inner.addForce(coupling_force(extra))
    return with_the_python_force_of(inner, fault)


def model_at(a=180, b=180):
    """Its force field has the barriers, and nothing that makes the wells unequal."""
    system = rotor_chain()
    for index in reversed(range(3, system.getNumForces())):
        system.removeForce(index)
    for atom in range(5):
        system.setParticleMass(atom, 20 + atom)  # those of no elements
    system.addForce(pairs := openmm.NonbondedForce())
    for _ in range(5):
        pairs.addParticle(0, 0.1, 0.01)
    pairs.createExceptionsFromBonds([(atom, atom + 1) for atom in range(4)], 1, 1)
    return gke.systems.Model(system, topology_of(system), positions_at(a, b))


def sample(system, model=None, **options):
    """In this process, and with little work between the frames."""
    defaults = {"budget": 150, "seed": 1, "progress": False, "spacing": 1, "chains": 2, "executor": ThisProcess()}
    return gke.sample_conformers(system, model or model_at(), **defaults | options)


@functools.cache
def _grid():
    a, b = np.meshgrid(*[(np.arange(720) + 1 / 2) * np.pi / 360] * 2)
    energy = 20 * (2 - np.cos(2 * a) + np.cos(3 * b)) + np.cos(a) + 1.5 * np.cos(b) * (1 + np.cos(a)) + twist(a, b)
    return a, b, np.exp(-energy / KT)


def exact_average(function):
    a, b, weights = _grid()
    return np.average(function(a, b), weights=weights)


def exact_share(conformer):
    """Mirror images are one conformer, so `b` is gauche or not."""
    own_a, own_b = torsions(conformer.positions[None])[:, 0]
    return exact_average(
        lambda a, b: ((np.cos(a) > 0) == (np.cos(own_a) > 0)) & ((np.cos(b) > -1 / 2) == (np.cos(own_b) > -1 / 2))
    )
