"""Public arguments take what OpenMM takes and gives: whole floats, Quantities, lists of them, and Platforms."""

import io

import mdtraj
import numpy as np
import openmm
import pytest
from helpers import ENERGY, GHMC, both_integrators, make, oscillators, simulate
from matplotlib.figure import Figure
from openmm import unit

import openmm_gke as gke
from openmm_gke import analysis, kinetic, studies, systems

POINTS = np.random.default_rng(0).normal(size=(6, 3))
REFERENCE = openmm.Platform.getPlatform("Reference")
IN_ANGSTROMS = {
    "list of Vec3": [openmm.Vec3(*row) for row in 10 * POINTS] * unit.angstrom,
    "array": 10 * POINTS * unit.angstrom,
    "list of Quantities": [openmm.Vec3(*row) * unit.angstrom for row in 10 * POINTS],
}


@both_integrators
def test_a_time_divided_by_the_step_size_is_a_number_of_steps(kind):
    system, step = oscillators(), 125 * unit.femtosecond
    simulation = simulate(system, kind(np.array(300.0), np.float32(1), step, system, substeps=2.0))
    simulation.reporters.append(gke.AcceptanceReporter(io.StringIO(), 1 * unit.picosecond / step))
    gke.draw_momenta(simulation.context, seed=1.0)
    simulation.step(3 * unit.picosecond / step)
    simulation.integrator.step(np.array(1))
    assert simulation.currentStep == 25


@pytest.mark.parametrize("steps", [2.5, np.nan, np.inf, -1, "3"])
def test_counts_that_are_not_whole_are_refused(steps):
    system = oscillators()
    with pytest.raises(ValueError, match="steps must be an integer"):
        simulate(system, make(GHMC, system)).integrator.step(steps)


@pytest.mark.parametrize("form", IN_ANGSTROMS)
def test_positions_and_directions_may_have_units(form):
    given = IN_ANGSTROMS[form]
    assert analysis.rmsd(given)(mdtraj.Trajectory(POINTS[None], None))[0] < 0.01
    assert np.allclose(
        kinetic.AlongModes(given, ENERGY).gradient(POINTS), kinetic.AlongModes(POINTS, ENERGY).gradient(POINTS)
    )
    assert np.allclose(gke.Walkers("0", 300, 0, 1, platform=REFERENCE).run(given, 6.0, 1.0).positions[0], POINTS)


def test_a_series_may_hold_quantities():
    values = np.random.default_rng(0).normal(size=200)
    series = [value * unit.angstrom for value in 10 * values]
    result, expected = analysis.estimate(series, 2 * unit.femtosecond), analysis.estimate(values, 0.002)
    assert (result.mean, result.asymptotic_variance) == pytest.approx((expected.mean, expected.asymptotic_variance))
    assert np.allclose(analysis.autocorrelation(series), analysis.autocorrelation(values))
    assert np.allclose(analysis.free_energy_profile(series, 5.0), analysis.free_energy_profile(values, 5))
    edge = 10 * unit.angstrom
    assert analysis.count_crossings(series, -edge, edge) == analysis.count_crossings(values, -1, 1)
    frames = mdtraj.Trajectory(np.array([[[0.9, 0, 0]], [[1.1, 0, 0]]]), None)
    assert analysis.well(analysis.coordinate(0.0), edge)(frames).tolist() == [0, 1]


def test_velocities_are_taken_as_states_give_them():
    def drawn(velocities):
        axes = analysis.plot_momentum_law(velocities, oscillators(), kinetic.Quadratic(), 300, Figure().subplots())
        return axes.lines[1].get_ydata()

    assert np.allclose(drawn([IN_ANGSTROMS["list of Vec3"] / unit.picosecond] * 2), drawn([POINTS] * 2))


def test_builders_and_studies_take_whole_floats_as_counts():
    assert systems.wca_dimer(32.0).topology.getNumAtoms() == systems.wca_fluid(32.0).system.getNumParticles() == 32
    assert ENERGY.sample(4.0, seed=1.0).shape == kinetic.center_of_mass_directions(4.0, [1.0])[0].shape
    assert gke.Walkers("0", 300, 0, 1).hitting_times([0], "x > 1", 2.0, 9, velocity=1).times.shape == (2,)
    assert gke.tune(systems.double_well_1d(), temperature=120, rejection=0.3, platform=REFERENCE, seed=1.0).converged


def test_a_study_takes_units_and_a_platform(runner):
    with_units = {"step_size": 50 * unit.femtosecond, "friction": 1 / unit.picosecond, "max_time": 1 * unit.nanosecond}
    result = studies.hitting_times(
        beta=0.2, realisations=4.0, seed=1.0, platform=REFERENCE, runner=runner, **with_units
    )
    assert [row["step_size"] for row in result.rows] == pytest.approx([0.05] * 5)
