"""What every builder returns."""

from dataclasses import dataclass

import openmm
from openmm import app, unit

from .._arguments import BOLTZMANN, Amount, positive, without_units


@dataclass(frozen=True)
class Model:
    """The three things that a Simulation needs besides an integrator."""

    system: openmm.System
    """The particles and their Forces."""
    topology: app.Topology
    """The names of the atoms and residues, and the bonds."""
    positions: unit.Quantity
    """Where the particles start."""

    @property
    def charge(self) -> int:
        """The total charge, in units of e: the sum over the NonbondedForce, or with none, of the formal charges."""
        for force in (one for one in self.system.getForces() if isinstance(one, openmm.NonbondedForce)):
            return round(sum(without_units(force.getParticleParameters(i)[0]) for i in range(force.getNumParticles())))
        return sum(atom.formalCharge or 0 for atom in self.topology.atoms())


def reduced_temperature(beta: float = 1.0, epsilon: Amount = 1.0) -> unit.Quantity:
    """Return the temperature, in kelvin, that belongs to an inverse temperature in reduced units.

    Parameters
    ----------
    beta
        epsilon/kT.
    epsilon
        The unit of energy, in kJ/mol.

    Examples
    --------
    >>> round(reduced_temperature(beta=1).value_in_unit(unit.kelvin), 2)
    120.27
    """
    energy = positive("epsilon", epsilon, unit.kilojoule_per_mole)
    return energy / (BOLTZMANN * positive("beta", beta)) * unit.kelvin


def copy_box(system: openmm.System, topology: app.Topology) -> None:
    """Give `topology` the System's box, or none if the System is not periodic."""
    vectors = tuple(vector.value_in_unit(unit.nanometer) for vector in system.getDefaultPeriodicBoxVectors())
    topology.setPeriodicBoxVectors(vectors * unit.nanometer if system.usesPeriodicBoundaryConditions() else None)


def particle_topology(n_particles: int, residue: str, bonded_pair: bool = False) -> app.Topology:
    """Return one argon atom for each particle. With `bonded_pair` the first two form a molecule."""
    topology = app.Topology()
    chain = topology.addChain()
    if bonded_pair:
        pair = topology.addResidue("DIM", chain)
        topology.addBond(*(topology.addAtom(name, app.element.argon, pair) for name in ("AR1", "AR2")))
    for _ in range(n_particles - topology.getNumAtoms()):
        topology.addAtom("AR", app.element.argon, topology.addResidue(residue, chain))
    return topology
