"""A guide joins no molecules, so barostats, reporters and the pressure see them as before."""

import dataclasses

import numpy as np
import openmm
import pytest
from helpers import EXACT, KT, TEMPERATURE, TOLERANCE, deviation, extended, simulate, tuned
from stand_ins import add_guide

from openmm_gke.guides.region import Region

COUNT, UNIT_VOLUME = 16, KT / 0.0602214076  # molecules, and kT/P at 1 bar
SIDE = ((COUNT + 1) * UNIT_VOLUME) ** (1 / 3)
POSITIONS = np.array([[0.5 * molecule, 1 + 0.11 * end, 1] for molecule in range(COUNT) for end in (0, 1)])


def ideal_gas(is_expensive):
    """Diatomics, whose mean volume is (COUNT + 1)·kT/P. The first six have their bonds in a Force of their own."""
    system, first, others = openmm.System(), openmm.HarmonicBondForce(), openmm.HarmonicBondForce()
    for molecule in range(COUNT):
        (first if molecule < 6 else others).addBond(system.addParticle(14), system.addParticle(14), 0.11, 2e4)
    if is_expensive:  # like a PythonForce, it tells OpenMM of no bond
        first = openmm.CustomCompoundBondForce(2, "1e4*(distance(p1, p2) - 0.11)^2")
        for molecule in range(6):
            first.addBond([2 * molecule, 2 * molecule + 1])
    for force in (first, others):
        force.setUsesPeriodicBoundaryConditions(True)
        system.addForce(force)
    system.setDefaultPeriodicBoxVectors(*SIDE * np.eye(3))
    return system


def add_barostat(system):
    system.addForce(barostat := openmm.MonteCarloBarostat(1, TEMPERATURE, 1))
    barostat.setRandomNumberSeed(1)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("guides") / "gas.json"
    add_guide(ideal_gas(True), ideal_gas(False), POSITIONS, forces=[0], budget=50).save(path)
    return path


def guided_gas(load, barostat=None):
    system = ideal_gas(True)
    if barostat == "before":
        add_barostat(system)
    add_guide(system, ideal_gas(False), POSITIONS, forces=[0], budget=50, load=load)
    if barostat == "after":
        add_barostat(system)
    return system


def volume_deviation(system, kind=openmm.LangevinMiddleIntegrator, platform="Reference"):
    integrator = tuned(system, None, 0.002, 0.001, 1) if kind is EXACT else kind(TEMPERATURE, 50, 0.001)
    if kind is EXACT:
        integrator.setGlobalVariableByName("gke_tuned_time", 0.01)
    context, volumes = simulate(system, integrator, platform, POSITIONS).context, []
    for _ in range(500):
        integrator.step(8)
        volumes.append(context.getState().getPeriodicBoxVolume()._value / UNIT_VOLUME)
    return deviation(volumes[100:], COUNT + 1, batches=20)


@pytest.mark.filterwarnings("ignore:The script stops")
@pytest.mark.parametrize(
    ("barostat", "is_loaded", "kind", "platform"),
    [
        extended("before", False, openmm.LangevinMiddleIntegrator, "Reference"),
        ("after", True, openmm.LangevinMiddleIntegrator, "Reference"),
        extended("after", True, EXACT, "Reference"),
        ("before", True, openmm.LangevinMiddleIntegrator, "OpenCL-mixed"),
    ],
)
def test_the_volume_is_that_of_the_ideal_gas(barostat, is_loaded, kind, platform, saved):
    assert volume_deviation(guided_gas(saved if is_loaded else None, barostat), kind, platform) < TOLERANCE


@pytest.fixture
def as_in_earlier_releases(monkeypatch):
    """Every pair is a term of a CustomBondForce."""
    read = Region.of
    monkeypatch.setattr(Region, "of", lambda *arguments: dataclasses.replace(read(*arguments), is_in_a_box=False))


@pytest.mark.usefixtures("as_in_earlier_releases")
def test_control_pairs_that_join_the_molecules_miss_and_our_integrators_refuse_them(saved):
    system = guided_gas(saved, "after")
    assert volume_deviation(system) > TOLERANCE
    with pytest.raises(ValueError, match=r"one molecule of several.*load="):
        EXACT(TEMPERATURE, 1, 0.001, system)
    system.getForce(system.getNumForces() - 1).setFrequency(0)
    EXACT(TEMPERATURE, 1, 0.001, system)


def test_the_guide_keeps_its_energy_and_reporters_wrap_each_molecule_by_itself(saved, request):
    def look(system):
        positions = POSITIONS + SIDE * np.repeat(np.arange(COUNT), 2)[:, None]
        context = simulate(system, openmm.VerletIntegrator(1), positions=positions).context
        wrapped = context.getState(positions=True, enforcePeriodicBox=True).getPositions(asNumpy=True)._value
        return wrapped, context.getState(forces=True, groups={21}).getForces(asNumpy=True)._value

    wrapped, forces = look(guided_gas(saved))
    assert np.allclose(wrapped[2:], POSITIONS[2:])
    request.getfixturevalue("as_in_earlier_releases")
    joined, same_forces = look(guided_gas(saved))
    assert np.allclose(forces, same_forces) and forces.any()
    assert joined.max() > SIDE
