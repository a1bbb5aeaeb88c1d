"""A job keeps what it has paid for, goes on from there, and runs on any executor."""

import shutil
import signal
import sqlite3
import threading
from functools import partial

import openmm
import pytest
from beads import sample, true_system
from helpers import DATA, extended

from openmm_gke.systems import small_molecule


@pytest.mark.parametrize("last", [extended(5), extended(30), 80], ids=["first round", "fit", "batch"])
def test_an_interrupted_job_pays_for_no_evaluation_twice(last, tmp_path, request):
    def interrupt(positions):
        if len(seen) == last and not is_resumed:
            signal.raise_signal(signal.SIGALRM)
        seen.append(positions.tobytes())
        return 0

    seen, is_resumed = [], False
    request.addfinalizer(
        partial(signal.signal, signal.SIGALRM, signal.signal(signal.SIGALRM, signal.default_int_handler))
    )
    with pytest.raises(KeyboardInterrupt):
        sample(true_system(interrupt)[0], directory=tmp_path)
    is_resumed = True
    ensemble = sample(true_system(interrupt)[0], directory=tmp_path)
    assert 146 < ensemble.evaluations <= 150 and len(seen) == ensemble.evaluations + 1 == len(set(seen)) + 1


def test_a_stored_job_opens_goes_on_and_refuses_to_be_another(tmp_path):
    shutil.copy(DATA / "conformers1.sqlite", path := tmp_path / "conformers.sqlite")
    stored, (system, stand_in) = path.read_bytes(), true_system()
    before = sample(lambda: system, budget=100, directory=tmp_path)
    assert (before.evaluations, stand_in.evaluations, len(before.weights), before.chains) == (100, 1, 50, 2)

    for change, message in [
        ({"temperature": 310}, "another temperature"),
        ({"system": true_system(lambda _: 1)[0]}, "another potential"),
        ({"system": (other := small_molecule("C")).system, "model": other}, "another molecule"),
    ]:
        with pytest.raises(ValueError, match=f"{message}; give another folder, or pass overwrite=True"):
            sample(**{"system": system, "directory": tmp_path} | change)
    assert path.read_bytes() == stored

    after = sample(system, budget=140, chains=3, directory=tmp_path)
    assert (after.evaluations, len(after.weights), after.chains) == (140, 90, 2)
    ratios = after.weights.reshape(2, -1)[:, :25].ravel() / before.weights
    assert ratios == pytest.approx(ratios[0])


def test_the_job_of_the_other_enantiomer_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("openmm_gke.conformers.job.Job.run", lambda *_: None)
    for smiles, message in (("F[C@H](Cl)Br", "budget must be larger"), ("F[C@@H](Cl)Br", "another stereoisomer")):
        with pytest.raises(ValueError, match=message):
            sample((model := small_molecule(smiles)).system, model, directory=tmp_path)


@pytest.mark.parametrize("damage", ["text", "cut", "foreign", "newer"])
def test_a_damaged_job_is_refused_and_kept(damage, tmp_path):
    shutil.copy(DATA / "conformers1.sqlite", path := tmp_path / "conformers.sqlite")
    if damage in ("text", "cut"):
        path.write_bytes(b"mine" if damage == "text" else path.read_bytes()[:30_000])
    else:
        change = "DROP TABLE job" if damage == "foreign" else "UPDATE job SET description = '{\"format\": 2}'"
        (database := sqlite3.connect(path)).executescript(change)
        database.close()
    contents = path.read_bytes()
    with pytest.raises(ValueError, match="upgrade it" if damage == "newer" else "is no job of openmm-gke, or is dam"):
        sample(true_system()[0], directory=tmp_path)
    assert path.read_bytes() == contents


def unfit_to_pickle():
    (system, stand_in), lock = true_system(), threading.Lock()
    system.removeForce(0)
    system.addForce(openmm.PythonForce(lambda state: lock and stand_in(state)))
    return system, stand_in


@pytest.mark.extended
def test_a_dask_cluster_and_local_processes_give_the_same_result_for_a_system_that_cannot_be_pickled(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setenv("PYTHONPATH", str(DATA.parent))
    system, stand_in = unfit_to_pickle()
    local = sample(system, executor=None)
    assert stand_in.evaluations == local.evaluations
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with pytest.raises(ValueError, match="pass a function that builds the System"):
            sample(system, executor=client.get_executor())
        remote = sample(lambda model: true_system()[0], executor=client.get_executor())
    assert remote.evaluations == local.evaluations and remote.weights == pytest.approx(local.weights, rel=1e-4)
