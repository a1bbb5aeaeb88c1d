"""What runs with LangevinMiddleIntegrator runs with these integrators too, or fails for its real cause."""

import subprocess
import sys

import numpy as np
import openmm
import pytest
from helpers import (
    EXACT,
    GHMC,
    TEMPERATURE,
    TOLERANCE,
    XI_SQUARED,
    deviation,
    every_integrator,
    make,
    oscillators,
    reduced,
    sample,
    simulate,
    with_rigid_bodies,
)


def test_the_import_scans_no_heap_and_an_inner_context_harms_nothing(tmp_path):
    (tmp_path / "integrator.xml").write_text(openmm.XmlSerializer.serialize(make(GHMC, oscillators([1.0]))))
    script = """
import gc, openmm
system, bias = openmm.System(), openmm.CustomCVForce("s^2")
bias.addCollectiveVariable("s", openmm.CustomExternalForce("x"))
system.addParticle(1), system.addForce(bias)
integrator = openmm.XmlSerializer.deserialize(open("integrator.xml").read())
context = openmm.Context(system, integrator, openmm.Platform.getPlatform("Reference"))
context.setPositions([(0, 0, 0)])
inner, scan, gc.get_objects = bias.getInnerContext(context), gc.get_objects, None
import openmm_gke
openmm_gke.GHMCIntegrator(300, 1, 0.1, system).setTemperature(310)
inner.setVelocities([(0, 0, 0)])
gc.get_objects = scan
openmm_gke.restore_integrator(integrator).step(3)
print(context.getStepCount())
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout == "3\n", result.stderr


@pytest.mark.filterwarnings("ignore:.*atoms carry")
@pytest.mark.parametrize(("kind", "platform"), [(GHMC, "CPU"), (EXACT, "CPU"), (EXACT, "OpenCL-mixed")])
@pytest.mark.parametrize("frozen", [[6, 7], [6, 7, 8, 9, 10]], ids=["one body", "all bodies"])
def test_a_rigid_molecule_can_be_frozen_after_the_integrator_line(kind, platform, frozen):
    system = oscillators()
    positions, integrator = with_rigid_bodies(system), make(kind, system)
    for atom in frozen:
        system.setParticleMass(atom, 0)
    x, _ = sample(simulate(system, integrator, platform, positions), 400)
    assert np.allclose(x[:, frozen], positions[frozen])
    assert deviation(reduced(x) ** 2, XI_SQUARED) < TOLERANCE


def test_thawing_a_rigid_molecule_after_the_integrator_line_blames_the_masses():
    system = oscillators()
    positions = with_rigid_bodies(system)
    for atom in (6, 7):
        system.setParticleMass(atom, 0)
    integrator = GHMC(TEMPERATURE, 1, 0.1, system)
    for atom in (6, 7):
        system.setParticleMass(atom, 10)
    with pytest.raises(ValueError, match="masses"):
        simulate(system, integrator, positions=positions).step(1)


@every_integrator
def test_setters_take_the_keywords_of_langevin_middle_and_their_own(kind):
    ours, theirs = make(kind, oscillators()), openmm.LangevinMiddleIntegrator(300, 1, 1)
    for integrator in (ours, theirs):
        integrator.setTemperature(temp=310)
        integrator.setFriction(coeff=2)
        integrator.setStepSize(size=0.3)
    for name in ("getTemperature", "getFriction", "getStepSize"):
        assert getattr(ours, name)()._value == pytest.approx(getattr(theirs, name)()._value)
    ours.setTemperature(temperature=320)
    assert ours.getTemperature()._value == pytest.approx(320)
    with pytest.raises(TypeError, match="temperature"):
        ours.setTemperature(temp=1, temperature=2)
