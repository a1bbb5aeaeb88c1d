"""Observables measure what they say."""

import mdtraj
import numpy as np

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
