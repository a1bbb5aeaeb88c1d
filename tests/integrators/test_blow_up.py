"""The unadjusted integrator raises soon after it has blown up."""

import numpy as np
import openmm
import pytest
from helpers import LANGEVIN, TEMPERATURE, oscillators, simulate, water

import openmm_gke as gke

REMEDY = "blown up. Minimize the energy first or reduce the step size"


@pytest.mark.parametrize("platform", ["CPU", "OpenCL-mixed"])
@pytest.mark.parametrize("fault", ["overlap", "large step"])
def test_a_fluid_that_blows_up_raises(fault, platform):
    fluid = gke.systems.wca_fluid()
    positions = np.array(fluid.positions._value)
    if fault == "overlap":
        positions[1] = positions[0] + 1e-3
    simulation = simulate(
        fluid.system, LANGEVIN(120, 1, 0.002 if fault == "overlap" else 0.2, fluid.system), platform, positions
    )
    with pytest.raises(openmm.OpenMMException, match=REMEDY):
        simulation.step(1000)
    assert simulation.currentStep <= 50
    simulation.context.setPositions(fluid.positions)
    gke.draw_momenta(simulation.context, seed=1)
    simulation.integrator.setStepSize(0.002)
    simulation.step(100)


@pytest.mark.parametrize("build", [gke.systems.alanine_dipeptide, gke.systems.double_well_1d])
@pytest.mark.parametrize("options", [{}, {"substeps": 2}, {"groups": [(0, 2)]}], ids=str)
def test_a_strong_friction_does_not_hide_a_blow_up(build, options):
    model = build()
    integrator = LANGEVIN(300, 91, 4, model.system, **options)
    with pytest.raises(openmm.OpenMMException, match=REMEDY):
        simulate(model.system, integrator, positions=model.positions).step(200)


def test_constraints_that_turn_nan_are_reported_as_a_blow_up():
    system, positions = water()
    simulation = simulate(system, LANGEVIN(TEMPERATURE, 1, 0.04, system), "CPU", positions)
    with pytest.raises(openmm.OpenMMException, match=REMEDY):
        simulation.step(100)


def test_a_blow_up_raises_inside_a_compound_integrator():
    system, outer = oscillators(), openmm.CompoundIntegrator()
    outer.addIntegrator(LANGEVIN(TEMPERATURE, 1, 5, system))
    with pytest.raises(openmm.OpenMMException, match=REMEDY):
        simulate(system, outer).step(100)


def test_a_quench_from_a_hot_start_is_no_blow_up():
    system = oscillators(anharmonicity=0)
    simulation = simulate(system, LANGEVIN(1e-3, 0.1, 0.1, system), positions=np.full((6, 3), 20.0))
    simulation.step(200)
    assert simulation.integrator.computeSystemTemperature()._value > 1e4
