"""The manual's two recipes give known answers, when a stand-in takes the place of their first block."""

import itertools

import ase
import numpy as np
import openmm
import pytest
from helpers import KT, TOLERANCE, simulate
from manual import BLOCKS
from openmm import app
from openmmml import MLPotential
from scipy import special
from stand_ins import CHAIN_POSITIONS, add_guide, chain, expensive_chain, with_the_python_force_of

import openmm_gke as gke
from openmm_gke import systems

pytestmark = [pytest.mark.extended, pytest.mark.filterwarnings("ignore:The script stops")]

EV = ase.units.kJ / ase.units.mol
SPRINGS = {"classical": (0.149, 2e5), "true": (0.152, 3e5)}  # of each bond
HEIGHTS, SHIFT = {"classical": 1, "true": 4}, -5e4  # of the torsion, and the true zero of energy


def after_the_recipe(page, **names):
    names |= {"gke": gke}
    exec("".join(code for _, _, code in BLOCKS[f"docs/how-to/{page}.md"][1:]), names)
    return names


def chain_model():
    topology = app.Topology()
    residue = topology.addResidue("CHN", topology.addChain())
    for pair in itertools.pairwise(topology.addAtom("C", app.element.carbon, residue) for _ in range(4)):
        topology.addBond(*pair)
    return systems.Model(chain(), topology, CHAIN_POSITIONS)


def miss_of_the_profile():
    """Return its size in units of the error bars. The guide was fitted to a chain with another torsion."""
    system, other = expensive_chain()[0], chain(is_true=True)
    other.getForce(2).setEnergyFunction("2*cos(3*theta) - 6*cos(theta)")
    cheap = harmonic_chain("classical")
    add_guide(system, cheap, load=add_guide(with_the_python_force_of(other)[0], cheap, budget=200))
    found = after_the_recipe("torsion-profile", system=system, model=chain_model(), atoms=[0, 1, 2, 3], frames=100)
    theta = np.linspace(-np.pi, np.pi, 18 * 100, endpoint=False).reshape(18, 100) + np.pi / 1800
    exact = -KT * np.log(np.exp(-(2 * np.cos(3 * theta) + 2 * np.cos(theta) + np.sin(2 * theta)) / KT).sum(axis=1))
    error = np.sqrt(np.mean(found["error"] ** 2))
    assert error < KT / 2
    return np.std(found["free_energy"] - exact) / error


def test_the_torsion_profile_is_that_of_quadrature():
    assert miss_of_the_profile() < 2.5  # neighbouring bins err together, so this is about four degrees of freedom


def test_control_the_profile_with_no_test_on_the_true_energy_misses(monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.potential.SplitPotential._add_groups_without_force", lambda *_: None)
    assert miss_of_the_profile() > 2.5


def harmonic_chain(kind):
    """Its atoms have a negligible size. With none, a guide would add a repulsion that the true chain lacks."""
    system = chain()
    for bond in range(3):
        system.getForce(0).setBondParameters(bond, bond, bond + 1, *SPRINGS[kind])
    system.getForce(2).setTorsionParameters(0, 0, 1, 2, 3, 3, 0, HEIGHTS[kind])
    system.addForce(pairs := openmm.NonbondedForce())
    for _ in range(4):
        pairs.addParticle(0, 0.01, 1e-9)
    return system


def free_energy_of(kind):
    """Less that of the angles, which are the same in both."""
    (length, stiffness), height = SPRINGS[kind], HEIGHTS[kind] / KT
    return -KT * (3 * np.log((length**2 + KT / stiffness) / np.sqrt(stiffness)) + np.log(special.i0e(height)))


class TrueChain:
    """An ASE calculator."""

    def __init__(self):
        self._context = simulate(harmonic_chain("true"), openmm.VerletIntegrator(1)).context

    def __reduce__(self):
        return TrueChain, ()

    def get_potential_energy(self, atoms):
        self._context.setPositions(atoms.positions / 10)
        return (self._context.getState(energy=True).getPotentialEnergy()._value + SHIFT) * EV

    def get_forces(self, atoms):
        return self._context.getState(forces=True).getForces(asNumpy=True)._value * EV / 10


def miss_of_the_correction():
    model, cheap = chain_model(), harmonic_chain("classical")
    system = MLPotential("ase").createMixedSystem(
        model.topology, cheap, [0, 1, 2, 3], calculator=TrueChain(), interpolate=True
    )
    add_guide(system, cheap, load=add_guide(with_the_python_force_of(cheap)[0], cheap))
    found = after_the_recipe("end-state-correction", system=system, model=model, frames=250)
    assert found["error"] < KT / 8
    return abs(found["correction"] - SHIFT - free_energy_of("true") + free_energy_of("classical")) / found["error"]


def test_the_end_state_correction_is_that_of_the_closed_form():
    assert miss_of_the_correction() < TOLERANCE


def test_control_a_correction_from_frames_of_the_guide_alone_misses(monkeypatch):
    monkeypatch.setattr("openmm_gke.programs.potential.SplitPotential._add_groups_without_force", lambda *_: None)
    assert miss_of_the_correction() > TOLERANCE
