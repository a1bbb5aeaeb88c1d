"""Observables measure what they say."""

import mdtraj
import numpy as np
import pytest
from openmm import unit

from openmm_gke import analysis, systems


def test_observables_measure_what_they_say_and_leave_the_trajectory_alone():
    model = systems.alanine_dipeptide()
    start = model.positions._value
    frames = np.array([start, start[:, [1, 2, 0]] + 5, start * 1.1], dtype="float32")
    trajectory = mdtraj.Trajectory(frames.copy(), mdtraj.Topology.from_openmm(model.topology))
    atoms, angles = mdtraj.compute_phi(trajectory)
    assert np.allclose(analysis.dihedral(atoms[0], "sin")(trajectory), np.sin(angles[:, 0]))
    assert np.allclose(
        analysis.distance([0, 1])(trajectory) / np.linalg.norm(start[0] - start[1]), [1, 1, 1.1], atol=1e-4
    )
    for reference in (model.positions, trajectory):
        assert np.allclose(
            analysis.rmsd(reference)(trajectory), [0, 0, 0.1 * np.sqrt(start.var(axis=0).sum())], atol=1e-3
        )
    assert analysis.well(analysis.coordinate(0, "y"), 2)(trajectory).tolist() == [0, 1, 0]
    assert np.array_equal(trajectory.xyz, frames)


@pytest.mark.parametrize(
    ("observable", "boundary", "wanted"),
    [
        (analysis.dihedral(range(4), "angle"), 5 * unit.angstrom, "have units of radian"),
        (analysis.dihedral(range(4)), 30 * unit.degree, "be a plain number"),
        (analysis.coordinate(), 30 * unit.degree, "have units of nanometer"),
    ],
)
def test_a_boundary_must_have_its_observables_dimension(observable, boundary, wanted):
    with pytest.raises(ValueError, match=f"boundary must {wanted}"):
        analysis.well(observable, boundary)


def test_a_boundary_in_bare_degrees_is_warned_of():
    with pytest.warns(UserWarning, match="in degrees"):
        analysis.well(analysis.dihedral(range(4), "angle"), -60)
