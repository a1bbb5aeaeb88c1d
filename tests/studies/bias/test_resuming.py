"""The folder in which `measure_bias` keeps its runs."""

import shutil

import numpy as np
import pytest
from bias_cases import FULL_FRICTION, errors_off, mean_cosine, measure, middle, middle_cosine_bias, particles, washboard
from helpers import DATA, TOLERANCE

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
