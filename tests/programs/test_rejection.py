"""A proposal that blows up is rejected, and the state survives it."""

import numpy as np
import openmm
import pytest
from helpers import (
    GHMC,
    KT,
    TEMPERATURE,
    TOLERANCE,
    deviation,
    extended,
    read,
    sample,
    simulate,
    water,
)

import openmm_gke as gke


@pytest.mark.parametrize(
    ("substeps", "platform"),
    [(1, "CPU"), extended(2, "CPU"), (1, "OpenCL-single"), (2, "OpenCL-mixed"), (1, "OpenCL-double")],
)
def test_proposals_that_turn_nan_are_rejected_and_the_law_is_kept(substeps, platform):
    system, wall = openmm.System(), openmm.CustomExternalForce(f"{KT}*(x - 2*log(x))")
    wall.addParticle(system.addParticle(1), [])
    system.addForce(wall)
    integrator = GHMC(TEMPERATURE, 0.5, 1.2 * substeps, system, substeps=substeps)
    x, _ = sample(simulate(system, integrator, platform, [[1, 0, 0]]), 500)
    assert integrator.getStatistics().nonfinite_proposals > 5
    assert deviation(x[:, 0, 0], 3) < TOLERANCE  # a gamma distribution


@pytest.mark.parametrize(
    ("platform", "substeps", "fault"),
    [(*host, fault) for host in (("CPU", 1), ("CPU", 4), ("Reference", 2)) for fault in ("overlap", "huge step")]
    + [("OpenCL-single", 1, "overlap"), ("OpenCL-mixed", 4, "huge step")],
)
@pytest.mark.one_case_in(3)
def test_a_hopeless_run_keeps_its_state_and_warns_once_and_early(platform, substeps, fault):
    system, positions = water()
    if fault == "overlap":
        positions[3:6] = positions[:3] + 0.003
    integrator = GHMC(TEMPERATURE, 1, substeps * (0.002 if fault == "overlap" else 0.04), system, substeps=substeps)
    simulation = simulate(system, integrator, platform, positions)
    simulation.context.applyConstraints(1e-7)
    start = read(simulation.context)[0]
    gke.draw_momenta(simulation.context, seed=1)
    with pytest.warns(gke.LowAcceptanceWarning, match="minimize.*tune") as caught:
        simulation.step(25)
    x, v = read(simulation.context)
    assert len(caught) == 1
    assert np.allclose(x, start, atol=1e-4)
    assert np.isfinite(v).all()
    assert integrator.computeSystemTemperature()._value == pytest.approx(TEMPERATURE, rel=0.2)
