"""The Weeks-Chandler-Andersen fluid, alone and as the solvent of a dimer."""

import itertools
import math

import numpy as np
import openmm
from openmm import unit

from .._arguments import Amount, Array, integer, positive
from .model import Model, copy_box, particle_topology

MOST_PARTICLES = 10**7
_LOWEST_DENSITY = 1e-6  # OpenMM's neighbour list grows with the box
_CUTOFF = 2 ** (1 / 6)
_SIMPLE_CUBIC = [(0, 0, 0)]
_FACE_CENTRED = [(0, 0, 0), (0.5, 0.5, 0), (0.5, 0, 0.5), (0, 0.5, 0.5)]


def wca_fluid(
    n_particles: int = 64, density: float = 0.56, sigma: Amount = 1.0, epsilon: Amount = 1.0, mass: Amount = 1.0
) -> Model:
    """Return repulsive Lennard-Jones particles on a lattice in a periodic cube (the paper's section 4.1).

    Parameters
    ----------
    n_particles
        Their number.
    density
        In particles per sigma³.
    sigma, epsilon, mass
        In nm, kJ/mol and Da. The defaults give reduced units.

    Examples
    --------
    >>> wca_fluid(n_particles=100).system.getNumParticles()
    100
    """
    count, sigma = integer("n_particles", n_particles), positive("sigma", sigma, unit.nanometer)
    if count > MOST_PARTICLES:
        raise ValueError(f"n_particles must be at most {MOST_PARTICLES:,}, got {count:,}")
    epsilon = positive("epsilon", epsilon, unit.kilojoule_per_mole)
    mass = positive("mass", mass, unit.dalton)
    if positive("density", density) < _LOWEST_DENSITY:
        raise ValueError(f"density must be at least {_LOWEST_DENSITY:g}, got {density:g}")
    side = sigma * (count / density) ** (1 / 3)
    if side <= 2 * _CUTOFF * sigma:
        raise ValueError(
            f"n_particles must be at least {math.floor(density * (2 * _CUTOFF) ** 3) + 1} at density {density}, "
            "so that the box is wider than twice the cutoff"
        )
    force = openmm.CustomNonbondedForce(f"{4 * epsilon!r}*(s - 0.5)^2; s = ({sigma!r}/r)^6")
    force.setNonbondedMethod(openmm.CustomNonbondedForce.CutoffPeriodic)
    force.setCutoffDistance(_CUTOFF * sigma)
    system = openmm.System()
    for _ in range(count):
        system.addParticle(mass)
        force.addParticle([])
    system.addForce(force)
    system.setDefaultPeriodicBoxVectors(*(side * np.eye(3)))
    topology = particle_topology(count, "WCA")
    copy_box(system, topology)
    return Model(system, topology, side * _lattice(count) * unit.nanometer)


def _lattice(count: int) -> Array:
    """Return neighbouring sites first, in the unit cube, on whichever lattice keeps them furthest apart."""

    def cells(basis: list) -> int:
        return math.ceil((count / len(basis)) ** (1 / 3) - 1e-9)

    basis: list = _SIMPLE_CUBIC if cells(_SIMPLE_CUBIC) <= math.sqrt(2) * cells(_FACE_CENTRED) else _FACE_CENTRED
    corners = np.array(list(itertools.product(range(cells(basis)), repeat=3)))
    sites = (corners[:, None] + np.array(basis) + 0.25).reshape(-1, 3) / cells(basis)
    spread = np.linspace(2, len(sites) - 1, max(count - 2, 0)).round().astype(int)
    return sites[[0, 1, *spread][:count]]


def wca_dimer(n_particles: int = 32, density: float = 0.56, barrier: float = 3.0, width: float = 0.5) -> Model:
    """Return a dimer with a compact and a stretched state in WCA solvent, in reduced units.

    This is the model of Lelièvre, Rousset and Stoltz (Free Energy Computations, 2010), in three
    dimensions. Particles 0 and 1 interact through barrier·(1 − (r − r₀ − width)²/width²)², with r₀ = 2^(1/6).

    Parameters
    ----------
    n_particles
        Their number, with the dimer's two.
    density
        In particles per sigma³.
    barrier
        Between the two states, in kJ/mol.
    width
        Half the distance between them, in nm.

    Examples
    --------
    >>> wca_dimer().topology.getNumBonds()
    1
    """
    fluid = wca_fluid(integer("n_particles", n_particles, minimum=2), density)
    barrier, width = positive("barrier", barrier), positive("width", width)
    bond = openmm.CustomBondForce(f"{barrier!r}*(1 - ((r - {_CUTOFF + width!r})/{width!r})^2)^2")
    bond.addBond(0, 1, [])
    fluid.system.getForce(0).addExclusion(0, 1)
    fluid.system.addForce(bond)
    topology = particle_topology(fluid.system.getNumParticles(), "WCA", bonded_pair=True)
    copy_box(fluid.system, topology)
    return Model(fluid.system, topology, fluid.positions)
