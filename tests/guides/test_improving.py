"""A fit can go on later from its saved frames, cover further structures, and send its evaluations to an executor."""

import json
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import openmm
import pytest
import released
from helpers import DATA, simulate
from rotors import topology_of, trajectory_of
from stand_ins import CHAIN_POSITIONS, add_guide, chain, expensive_chain, torsion, turned

from openmm_gke._workers import local_processes


def positions_in(report):
    return np.concatenate([frames.positions for frames in report._guide.frames])


def spread_of_the_correction(report, centre):
    add_guide(system := expensive_chain()[0], load=report)
    context, energies = simulate(system, openmm.VerletIntegrator(1)).context, []
    for positions in centre + np.random.default_rng(0).normal(0, 0.003, (40, 4, 3)):
        context.setPositions(positions)
        energies.append(context.getState(energy=True, groups={22}).getPotentialEnergy()._value)
    return np.std(energies)


@pytest.mark.parametrize("source", ["file", "report"])
@pytest.mark.one_case_in(2)
def test_improving_pays_for_no_frame_twice_and_spends_half_near_the_structures(source, tmp_path):
    (first := add_guide(expensive_chain()[0], budget=50)).save(path := tmp_path / "guide.json")
    seen, barrier = [], turned(0)
    system, _ = expensive_chain(lambda positions: seen.append(positions) or 0)
    better = add_guide(system, improve=path if source == "file" else first, structures=[barrier], budget=106, seed=2)
    old, (kept, new) = positions_in(first), np.split(positions_in(better), [len(positions_in(first))])
    assert (len(seen), better.evaluations, len(new)) == (106, 106, 100)
    assert np.array_equal(kept, old) and np.array_equal(new, seen[6:])
    assert np.sum(np.abs(torsion(new)) < 0.6) > 15
    assert spread_of_the_correction(better, barrier) < spread_of_the_correction(first, barrier)


@pytest.mark.extended
def test_the_same_seed_does_not_draw_the_same_frames_again():
    first = add_guide(expensive_chain()[0], budget=50)
    positions = positions_in(add_guide(expensive_chain()[0], improve=first, budget=50))
    assert len(np.unique(positions, axis=0)) == len(positions)


def test_frames_of_another_potential_are_refused():
    first, (system, stand_in) = add_guide(expensive_chain()[0], budget=50), expensive_chain(lambda positions: 5)
    with pytest.raises(ValueError, match=r"for another potential.*Leave out improve="):
        add_guide(system, improve=first)
    assert (system.getNumForces(), stand_in.evaluations) == (1, 6)


@pytest.mark.extended
@pytest.mark.parametrize("form", ["one", "Quantities", "Trajectory"])
def test_structures_come_in_the_usual_forms(form):
    structure, five = turned(0), openmm.System()
    for _ in range(5):
        five.addParticle(1)
    given = {
        "one": structure,
        "Quantities": [10 * structure * openmm.unit.angstrom],
        "Trajectory": trajectory_of([np.vstack([structure, [0, 0, 0]])], topology_of(five)).atom_slice(range(4)),
    }
    last = add_guide(expensive_chain()[0], structures=given[form], budget=200)._guide.frames
    held = np.concatenate([frames.positions[frames.is_held] for frames in last])
    assert np.mean(np.abs(torsion(held)) < 0.6) > 0.35  # by chance it would be 0.2


def test_a_guide_of_format_1_says_what_it_may_lack_and_can_be_improved(tmp_path):
    (path := tmp_path / "guide.json").write_bytes(released.stored("guided/test/guide.json"))
    loaded = add_guide(expensive_chain()[0], load=path)
    assert np.isnan(loaded.worst_error) and "other isomer of each amide" in loaded.unseen[0]
    loaded.save(again := tmp_path / "again.json")
    assert add_guide(expensive_chain()[0], load=again).unseen == loaded.unseen
    assert np.isfinite(add_guide(expensive_chain()[0], improve=path, budget=50).worst_error)


def test_the_stored_guide_of_format_2_opens_whole(tmp_path):
    with zipfile.ZipFile(DATA / "guided2.zip") as archive:
        path, expected = archive.extract("guide.json", tmp_path), json.loads(archive.read("expected.json"))
    report = add_guide(system := chain(is_true=True), forces=[0, 1, 2], load=path)
    context = simulate(system, openmm.VerletIntegrator(1), positions=expected["x"]).context
    energy = context.getState(energy=True, groups={21}).getPotentialEnergy()._value
    assert (energy, len(positions_in(report))) == (pytest.approx(expected["energy of the guide"]), 75)
    assert add_guide(expensive_chain()[0], improve=path, budget=50).error < 0.3


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, pytest.param(local_processes, marks=pytest.mark.extended)])
def test_an_executor_evaluates_the_frames_and_gives_the_same_guide(pool, tmp_path):
    add_guide(expensive_chain()[0], budget=50).save(tmp_path / "here.json")
    system, stand_in = expensive_chain()
    with pool(2) as executor:
        report = add_guide(system, budget=50, executor=executor)
    report.save(tmp_path / "there.json")
    assert (tmp_path / "there.json").read_text() == (tmp_path / "here.json").read_text()
    assert (stand_in.evaluations, report.evaluations) == (5, 50)


def test_forces_that_cannot_be_sent_are_refused_before_any_evaluation():
    (system, stand_in), lock = expensive_chain(), threading.Lock()
    system.addForce(openmm.PythonForce(lambda state: (lock.locked(), 0 * CHAIN_POSITIONS)))
    with ThreadPoolExecutor(1) as executor, pytest.raises(ValueError, match=r"cannot be sent.*leave out executor="):
        add_guide(system, executor=executor)
    assert stand_in.evaluations == 0
