"""The coverage table, on torsions that follow a known Markov chain between their wells."""

import numpy as np
import openmm
import pytest
from helpers import TOLERANCE
from matplotlib.figure import Figure
from openmm import app
from rotors import from_smiles, trajectory_of

import openmm_gke as gke
from openmm_gke import analysis
from openmm_gke.analysis.conformation import Angle
from openmm_gke.analysis.mixing import coverage_of
from openmm_gke.jumps.pivots import Pivots
from openmm_gke.programs.particles import Particles


def hopping(centres, shares, dwell, frames=2000, seed=0, spread=12):
    """Return angles in degrees whose well is drawn anew after `dwell` frames on average."""
    rng = np.random.default_rng(seed)
    wells = rng.choice(centres, frames, p=shares)[np.cumsum(rng.random(frames) < 1 / dwell) % frames]
    return wells + spread * rng.normal(size=frames)


def judged(degrees, symmetry=1, weights=None):
    angle = Angle("bond", (0, 1, 2, 3), np.radians(np.array(degrees, ndmin=2)), symmetry)
    return coverage_of([angle], weights).torsions[0]


def turning(smiles, degrees):
    """Return a trajectory in which each of these bonds is turned from the minimum by its series of angles."""
    _, topology, positions = from_smiles(smiles)
    system, jumps = openmm.System(), gke.Jumps(topology, positions, bonds=list(degrees))
    for _ in positions:
        system.addParticle(1)
    pivots, table = Pivots(jumps, Particles.of(system)), np.radians([degrees[bond] for bond in jumps.bonds]).T
    return trajectory_of([pivots.turned(positions, list(enumerate(row))) for row in table], topology)


def test_wells_across_the_jump_get_their_shares_and_crossings():
    degrees = hopping([180, 60, -60], [0.6, 0.3, 0.1], dwell=8)
    torsion, nearest = judged(degrees), np.round((degrees - 60) / 120) % 3
    assert torsion.verdict == "converged"
    assert torsion.crossings == pytest.approx(np.count_nonzero(np.diff(nearest)), rel=0.03)
    for centre, share in ((180, 0.6), (60, 0.3), (-60, 0.1)):
        (well,) = (well for well in torsion.wells if np.cos(np.radians(well.degrees - centre)) > 0.99)
        assert abs(well.share - share) < TOLERANCE * well.stderr < 0.25


@pytest.mark.parametrize("shares", [[0.5, 0.5], [0.95, 0.05]])
def test_the_intervals_of_converged_shares_cover_as_they_should(shares):
    torsions = [judged(hopping([-90, 90], shares, dwell=4, seed=seed)) for seed in range(150)]
    wells = [torsion.wells[1] for torsion in torsions if torsion.verdict == "converged"]
    covered = np.mean([abs(well.share - shares[1]) < 1.96 * well.stderr for well in wells])
    assert len(wells) > 100 and abs(covered - 0.95) < TOLERANCE * np.sqrt(0.95 * 0.05 / len(wells))


def test_few_crossings_are_not_converged_in_the_table_nor_in_a_circular_mean():
    side = np.repeat([1, -1, 1, -1], [96, 4, 80, 20])
    degrees = side * (90 + 20 * np.random.default_rng(0).normal(size=side.size))
    assert (judged(degrees).verdict, judged(degrees).crossings) == ("not converged", 3)
    assert not analysis.estimate(np.radians(degrees), circular=True).converged
    assert analysis.estimate(np.radians(np.abs(degrees)), circular=True).converged
    assert analysis.estimate(np.radians(hopping([-90, 90], [0.8, 0.2], dwell=3)), circular=True).converged


def test_runs_that_each_stay_in_another_well_are_not_converged():
    runs = [hopping([centre], [1], 1, seed=seed) for seed, centre in enumerate([0, 180])]
    assert (judged(runs[0]).verdict, judged(runs).verdict) == ("never left its well", "not converged")
    assert not analysis.estimate(list(np.radians(runs)), circular=True).converged


def test_a_rare_well_does_no_harm_unless_the_run_ends_in_it():
    degrees = hopping([180, 60], [0.5, 0.5], dwell=3, frames=4000)
    for start, verdict in ((2000, "converged"), (3990, "not converged")):
        visited = degrees.copy()
        visited[start : start + 10] = -60
        assert (len(judged(visited).wells), judged(visited).verdict) == (3, verdict)


def test_the_verdict_says_what_may_be_hidden():
    assert judged(hopping([180, 70], [0.5, 0.5], dwell=3, spread=9)).verdict == "partly seen"
    assert judged(np.random.default_rng(0).uniform(0, 360, 2000)).verdict == "one well"
    assert judged(np.r_[hopping([90], [1], 1, spread=25), np.linspace(90, -120, 150)]).verdict == "not converged"
    assert judged(hopping([90], [1], 1), symmetry=2).verdict == "never left its well"
    assert judged(hopping([90, -90], [0.99, 0.01], 10), symmetry=2).verdict == "one well"


def test_weights_undo_a_bias():
    degrees = hopping([-90, 90], [0.5, 0.5], dwell=3)
    well = judged(degrees, weights=np.where(degrees > 0, 1, 4.0)[None]).wells[1]
    assert abs(well.share - 0.2) < TOLERANCE * well.stderr < 0.1


def test_the_wells_of_a_methyl_and_of_a_phenyl_count_as_one():
    three, two = hopping([0, 120, 240], [1 / 3] * 3, 300, 600), hopping([0, 180], [0.5, 0.5], 150, 600, seed=1)
    trajectory = turning("CC(O)c1ccccc1", {(0, 1): three, (1, 2): hopping([0], [1], 1, 600), (1, 3): two})
    found = analysis.coverage(trajectory)
    assert [(one.label, one.symmetry, len(one.wells), one.verdict) for one in found.torsions] == [
        ("LIG1 C0-C1", 3, 1, "one well"),
        ("LIG1 C1-O2", 1, 1, "never left its well"),
        ("LIG1 C1-C3", 2, 1, "one well"),
    ]
    text = " ".join(str(found).split())
    assert not found.converged and "LIG1 C1-O2" in text and "C0-C1" not in text and "use jumps" in text
    assert "never left" in found.torsions[1].plot(Figure().subplots()).get_title()


def ring_frames(smiles, flips):
    """The mirror image of a chair is the other chair."""
    _, topology, positions = from_smiles(smiles)
    noise = np.random.default_rng(0).normal(0, 0.003, (len(flips), *positions.shape))
    return trajectory_of(np.where(flips[:, None, None], -positions, positions) + noise, topology)


@pytest.mark.parametrize(
    ("smiles", "dwell", "verdict"),
    [
        ("CC1CCCCC1", 3, "converged"),
        ("CC1CCCCC1", 200, "not converged"),
        ("CC1CCCCC1", 1e9, "never left its well"),
        ("C1CCCCC1", 200, "one well"),
        ("OC1CCNC1", 3, "partly seen"),
    ],
)
def test_a_flexible_ring_is_followed_by_its_pucker(smiles, dwell, verdict):
    flips = hopping([0, 1], [0.6, 0.4], dwell, 1000, spread=0) > 0
    (ring,) = (one for one in analysis.coverage(ring_frames(smiles, flips)).torsions if "(ring)" in one.label)
    assert ring.verdict == verdict
    assert len(ring.wells) == 1 or min(well.share for well in ring.wells) == pytest.approx(
        min(flips.mean(), 1 - flips.mean())
    )


@pytest.mark.parametrize(("smiles", "count"), [("c1ccccc1", 0), ("C1CC2CCC1C2", 0), ("C1CCC/C=C\\CC1", 7)])
def test_flat_and_bridged_rings_are_left_out_and_a_large_one_has_its_torsions(smiles, count):
    assert len(analysis.coverage(ring_frames(smiles, np.zeros(20, dtype=bool))).torsions) == count


def test_a_solvent_is_left_out():
    modeller = app.Modeller(app.Topology(), [])
    for smiles in ("CCCC", *["CCO"] * 21):
        _, topology, positions = from_smiles(smiles)
        modeller.add(topology, [openmm.Vec3(*row) for row in positions] * openmm.unit.nanometer)
    trajectory = trajectory_of([modeller.positions._value] * 5, modeller.topology)
    assert len(analysis.coverage(trajectory).torsions) == 3


def test_bad_arguments_name_their_cause():
    frames = ring_frames("CCCC", np.zeros(6, dtype=bool))
    for message, arguments in {
        "must be an mdtraj trajectory": (frames.xyz,),
        "same atoms and number of frames": ([frames, frames[1:]],),
        "at least 2": (frames[0],),
        "has no bonds": (frames.atom_slice([0, 2]),),
        "one number for each frame": (frames, [1, 2]),
    }.items():
        with pytest.raises(ValueError, match=message):
            analysis.coverage(*arguments)
    assert analysis.coverage([frames, frames], np.ones((2, 6))).torsions
