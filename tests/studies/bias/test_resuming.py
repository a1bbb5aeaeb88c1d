"""The folder in which `measure_bias` keeps its runs."""

import csv
import json
import shutil
import zipfile

import numpy as np
import openmm
import pytest
from bias_cases import FULL_FRICTION, errors_off, mean_cosine, measure, middle, middle_cosine_bias, particles, washboard
from helpers import DATA, GHMC, KT, TEMPERATURE, TOLERANCE, simulate

from openmm_gke._files import locked

COSINE = {"cos": mean_cosine}


def simulation(**options):
    return washboard(middle(2, FULL_FRICTION), **options)


def test_an_interrupted_measurement_ends_as_an_unbroken_one(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        measure(simulation(), None, COSINE, 600, directory=tmp_path, interrupt_after=300)
    resumed = measure(simulation(start=1.0), None, COSINE, 600, directory=tmp_path, replicas=5)
    assert str(resumed) == str(measure(simulation(), None, COSINE, 600))
    assert str(resumed) == str(measure(simulation(), None, COSINE, 600, directory=tmp_path, interrupt_after=-1))


@pytest.fixture
def released(tmp_path):
    """A folder of format 1, with a budget of 500 frames spent."""
    shutil.unpack_archive(DATA / "bias1.zip", tmp_path)
    return tmp_path


def test_a_released_folder_opens_whole_and_goes_on_with_more_time_and_steps(released):
    before = measure(simulation(), None, COSINE, 400, directory=released, interrupt_after=-1).bias("cos")
    assert (before.mean, before.stderr) == pytest.approx((-0.318, 0.049), rel=0.2)  # as it was when stored
    after = measure(simulation(), [2, 2.3], COSINE, 2500, directory=released)
    assert after.bias("cos", 2).stderr < before.stderr
    assert all(errors_off(after.bias("cos", step), middle_cosine_bias(step)) < TOLERANCE for step in (2, 2.3))


def heavier():
    changed = simulation()
    changed.system.setParticleMass(3, 5)
    return changed


@pytest.mark.parametrize(
    ("other", "observables", "difference"),
    [
        (lambda: particles("-1.5 + x^2", middle(2, FULL_FRICTION)), COSINE, "potential_energy"),  # the same at x = 0
        (lambda: simulation(count=9), COSINE, "particles"),
        (heavier, COSINE, "masses"),
        (lambda: washboard(middle(2)), COSINE, "integrator's settings"),
        (simulation, {"cos": lambda frames: np.sin(frames.xyz[:, 0, 0])}, "cos"),
        (simulation, None, "quantities"),
    ],
)
def test_another_measurement_is_refused_and_nothing_is_lost(released, other, observables, difference):
    files = {path: path.read_bytes() for path in released.rglob("*.*")}
    with pytest.raises(ValueError, match=f"differs in: {difference}"):
        measure(other(), None, observables, directory=released)
    assert all(path.read_bytes() == contents for path, contents in files.items())


@pytest.mark.parametrize("name", ["description.json", "exact.zip", "2000fs.zip"])
def test_a_damaged_file_is_named(released, name):
    path = released / "bias-runs" / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match=f"{name} is damaged.*; delete"):
        measure(simulation(), None, COSINE, directory=released)


def test_two_measurements_cannot_share_a_folder(released):
    with locked(released / "bias-runs"), pytest.raises(ValueError, match="another run is writing"):
        measure(simulation(), None, COSINE, directory=released)


def rewrite(path, **changes):
    with zipfile.ZipFile(path) as archive:
        values, run = archive.read("values.npy"), json.loads(archive.read("run.json"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("values.npy", values)
        archive.writestr("run.json", json.dumps(run | changes))


@pytest.mark.parametrize(
    "changes",
    [
        {"rounds": []},
        {"rounds": [[1, 0]]},
        {"rounds": [[1, "a"]]},
        {"states": ["<x", "<x"]},
        {"states": []},
        {"last_values": [1]},
        {"thinning": 0},
        {"picoseconds": 0},
        {"moves": None},
        {"warnings": "text"},
    ],
    ids=str,
)
def test_an_edited_run_is_named(released, changes):
    rewrite(released / "bias-runs" / "2000fs.zip", **changes)
    with pytest.raises(ValueError, match=r"2000fs\.zip is damaged; delete"):
        measure(simulation(), None, COSINE, directory=released)


def custom(kick="v + dt*f/m", decay=0.5, seed=1):
    integrator = openmm.CustomIntegrator(0.5)
    for name, value in (("kT", KT), ("decay", decay), ("count", seed)):
        integrator.addGlobalVariable(name, value)
    integrator.addComputePerDof("v", f"decay*({kick}) + sqrt((1 - decay^2)*kT/m)*gaussian")
    integrator.addComputePerDof("x", "x + dt*v")
    integrator.addComputeGlobal("count", "count + 1")
    integrator.setRandomNumberSeed(seed)
    return washboard(integrator)


def ghmc(**options):
    system = simulation().system
    return simulate(system, GHMC(TEMPERATURE, 1, 0.5, system, **options))


def with_a_motion_remover():
    changed = custom()
    changed.system.addForce(openmm.CMMotionRemover())
    return changed


@pytest.mark.parametrize(
    ("first", "second", "difference"),
    [
        (custom, lambda: custom(kick="v + dt*f/m/2"), "integrator's definition"),
        (custom, lambda: custom(decay=0.9), "integrator's definition"),
        (custom, with_a_motion_remover, "kinds and groups of the Forces"),
        (ghmc, lambda: ghmc(splitting="HFH"), "integrator's definition"),
        (
            lambda: washboard(openmm.NoseHooverIntegrator(TEMPERATURE, 1, 0.5, 3)),
            lambda: washboard(openmm.NoseHooverIntegrator(TEMPERATURE, 1, 0.5, 1)),
            "integrator's definition",
        ),
    ],
)
def test_another_integrator_of_the_same_class_is_refused(first, second, difference, tmp_path):
    measure(first(), frames=1, directory=tmp_path)
    with pytest.raises(ValueError, match=f"differs in: {difference}"):
        measure(second(), frames=1, directory=tmp_path)


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_seed_and_the_state_of_a_program_do_not_count_and_an_earlier_folder_says_what_it_lacks(tmp_path):
    seconds = measure(custom(), frames=1, directory=tmp_path).seconds
    shutil.copy(
        DATA / "bias1_description.json", tmp_path / "bias-runs" / "description.json"
    )  # its digests are a format
    (later := custom(seed=2)).step(5)
    assert measure(later, frames=1, directory=tmp_path).seconds == seconds
    description = json.loads((path := tmp_path / "bias-runs" / "description.json").read_text())
    del description["settings"]["integrator's definition"]
    path.write_text(json.dumps(description))
    with pytest.warns(UserWarning, match="did not record the program"):
        assert measure(later, frames=1, directory=tmp_path).seconds == seconds


def test_overwriting_waits_for_a_first_result_and_spares_other_files(released):
    (notes := released / "bias-runs" / "notes.zip").write_text("mine")
    files = {path: path.read_bytes() for path in released.rglob("*.*")}
    with pytest.raises(KeyboardInterrupt):
        measure(heavier(), directory=released, overwrite=True, interrupt_after=-1)
    with pytest.raises(ValueError, match=r"replicas must be fewer: 300 would take \d+ s just to start"):
        measure(heavier(), frames=1000, directory=released, overwrite=True, replicas=300, interrupt_after=200)
    assert all(path.read_bytes() == contents for path, contents in files.items())
    measure(heavier(), frames=1, directory=released, overwrite=True)
    assert set(released.rglob("*.zip")) == {notes, notes.with_name("exact.zip")}


@pytest.mark.extended
def test_a_name_stays_whole_in_the_table(tmp_path):
    name = 'a\rb\n"c", d'
    measure(simulation(), None, {name: mean_cosine}, 1).save(tmp_path)
    with (tmp_path / "bias.csv").open(encoding="utf-8", newline="") as file:
        assert [row["quantity"] for row in csv.DictReader(file)] == ["potential_energy", name]
