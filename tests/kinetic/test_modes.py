"""Directions for AlongModes."""

import numpy as np

from openmm_gke import kinetic


def test_principal_directions_find_a_planted_motion():
    import mdtraj

    from openmm_gke import systems

    model, rng = systems.alanine_dipeptide(), np.random.default_rng(0)
    motion = rng.normal(size=(22, 3))
    frames = (
        model.positions._value + 0.02 * rng.normal(size=(300, 1, 1)) * motion + 1e-3 * rng.normal(size=(300, 22, 3))
    )
    trajectory = mdtraj.Trajectory(frames, mdtraj.Topology.from_openmm(model.topology))
    (found,) = kinetic.principal_directions(trajectory, superpose=False)
    assert abs(np.corrcoef(found.ravel(), motion.ravel())[0, 1]) > 0.999
    kinetic.principal_directions(trajectory, 2, atoms=range(10))
    assert np.array_equal(trajectory.xyz, frames.astype("float32"))
