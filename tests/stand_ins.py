"""Cheap stand-ins for an expensive potential, which count their evaluations."""

import functools

import numpy as np
import openmm
from helpers import EXACT, KT, TEMPERATURE, deviation, oscillators, simulate, warm_up
from scipy import integrate

import openmm_gke as gke
from openmm_gke.molecules.geometry import measure


class StandIn:
    """The energy of a classical System, as the function of a PythonForce. `fault` may spoil it at some positions."""

    def __init__(self, system, fault=None):
        self._system, self.fault, self.evaluations = system, fault, 0
        self._context = openmm.Context(system, openmm.VerletIntegrator(1), openmm.Platform.getPlatform("Reference"))

    def __reduce__(self):
        return StandIn, (self._system,)

    def __call__(self, state):
        self.evaluations += 1
        positions = state.getPositions(asNumpy=True)._value
        self._context.setPositions(positions)
        if self._system.usesPeriodicBoundaryConditions():
            self._context.setPeriodicBoxVectors(*state.getPeriodicBoxVectors())
        result = self._context.getState(energy=True, forces=True)
        extra = self.fault(positions) if self.fault else 0
        return result.getPotentialEnergy()._value + extra, result.getForces(asNumpy=True)._value


def wrongly_guided_oscillators():
    """The oscillators of `helpers`. Group 0 has wells of the wrong shape and place, and group 1 holds the rest."""
    system = oscillators()
    true, wrong = system.getForce(0).getEnergyFunction(), "M*((x - 0.2*sqrt(kT/M))^2 + y^2 + z^2)/2"
    system.addForce(openmm.XmlSerializer.clone(system.getForce(0)))
    system.getForce(0).setEnergyFunction(wrong)
    system.getForce(1).setEnergyFunction(f"{true} - {wrong}")
    system.getForce(1).setForceGroup(1)
    return system


# A chain of four atoms. Its bonds, angles and torsion are independent, so each average is one integral.
CHAIN_POSITIONS = np.array([[0.14, -0.05, 0], [0, 0, 0], [0, 0.15, 0], [-0.14, 0.2, 0.01]])
TRUE_BOND = "400*(1 - exp(-18*(r - 0.152)))^2"
TRUE_TORSION = "2*cos(3*theta) + 2*cos(theta) + sin(2*theta)"


def chain(is_true=False, atoms=range(4), size=4):
    """The true chain, or a force field for it whose bonds, angles and torsion are all wrong."""
    system, (a, b, c, d), angles = openmm.System(), atoms, openmm.HarmonicAngleForce()
    for _ in range(size):
        system.addParticle(12)
    bonds = openmm.CustomBondForce(TRUE_BOND) if is_true else openmm.HarmonicBondForce()
    for pair in ((a, b), (b, c), (c, d)):
        bonds.addBond(*pair, *([] if is_true else [0.149, 2e5]))
    for triple in ((a, b, c), (b, c, d)):
        angles.addAngle(*triple, *([1.95, 500] if is_true else [1.9, 400]))
    torsions = openmm.CustomTorsionForce(TRUE_TORSION) if is_true else openmm.PeriodicTorsionForce()
    torsions.addTorsion(a, b, c, d, *([] if is_true else [3, 0, 4]))
    for force in (bonds, angles, torsions):
        system.addForce(force)
    return system


def expensive_chain(fault=None, atoms=range(4), size=4):
    """Return a System whose only Force is the true chain as a PythonForce, and that Force's function."""
    system, stand_in = openmm.System(), StandIn(chain(is_true=True), fault)
    for _ in range(size):
        system.addParticle(12)
    force = openmm.PythonForce(stand_in)
    force.setParticles(list(atoms))
    system.addForce(force)
    return system, stand_in


def with_the_python_force_of(inner, fault=None):
    """Return a System whose only Force is the energy of `inner` as a PythonForce, and that Force's function."""
    system, stand_in = openmm.System(), StandIn(inner, fault)
    for atom in range(inner.getNumParticles()):
        system.addParticle(inner.getParticleMass(atom))
    system.addForce(force := openmm.PythonForce(stand_in))
    force.setUsesPeriodicBoundaryConditions(inner.usesPeriodicBoundaryConditions())
    return system, stand_in


def turned(angle):
    """The chain with its last atom turned about the middle bond, which lies along y. At 0 it is eclipsed."""
    positions = CHAIN_POSITIONS.copy()
    positions[3, [0, 2]] = 0.14 * np.cos(angle), 0.14 * np.sin(angle)
    return positions


def add_guide(system, cheap_system=None, positions=CHAIN_POSITIONS, **options):
    """With a small budget, and with no choice that depends on the speed of the machine."""
    defaults = {"budget": 80, "seed": 1, "correction": "test", "progress": False}
    return gke.add_guide(system, cheap_system or chain(), positions, **defaults | options)


def guided_chain(correction="test", platform="Reference", energy=None, **options):
    """Return a warmed-up Simulation, and the function of its expensive Force."""
    system, stand_in = expensive_chain()
    add_guide(system, correction=correction, **options)
    integrator = EXACT(TEMPERATURE, 5, 0.002, system, energy)
    return warm_up(simulate(system, integrator, platform, CHAIN_POSITIONS)), stand_in


def torsion(x):
    return measure(np.reshape(x, (-1, 4, 3)), np.array([range(4)]), None)[0][:, 0]


@functools.cache
def chain_averages(kT=KT):
    """Return those of 2 + cos θ, 2 + sin 2θ, and the bonds' squared stretch."""

    def mean(observable, energy, *bounds):
        return np.divide(
            *(
                integrate.quad(lambda q, f=f: f(q) * np.exp(-energy(q) / kT), *bounds)[0]
                for f in (observable, np.ones_like)
            )
        )

    def of_torsion(theta):
        return 2 * np.cos(3 * theta) + 2 * np.cos(theta) + np.sin(2 * theta)

    def of_bond(r):
        return 400 * (1 - np.exp(-18 * (r - 0.152))) ** 2 - 2 * kT * np.log(r / 0.152)

    angular = [mean(f, of_torsion, -np.pi, np.pi) for f in (lambda t: 2 + np.cos(t), lambda t: 2 + np.sin(2 * t))]
    return *angular, mean(lambda r: (r - 0.145) ** 2, of_bond, 0.12, 0.19)


def chain_observables(x):
    stretch = np.linalg.norm(np.diff(x, axis=1), axis=2) - 0.145
    return 2 + np.cos(torsion(x)), 2 + np.sin(2 * torsion(x)), np.mean(stretch**2, axis=1)


def chain_deviation(x, kT=KT):
    return max(map(deviation, chain_observables(x), chain_averages(kT)))
