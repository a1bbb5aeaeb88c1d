"""`bias` on the command line."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import openmm
import pytest
from bias_cases import counting_clock


@pytest.mark.extended
@counting_clock()
def test_it_writes_its_files_and_goes_on_with_a_larger_budget(cli):
    line = 'bias alanine-dipeptide --step-size 1fs 8fs --observable psi --observable "name CA C N" --seed 1 --out out'
    assert "unstable at this step" in cli(f"{line} --budget 5min --tolerance potential_energy=1kcal/mol")
    first = json.loads(Path("out/bias.json").read_bytes())
    assert first["tolerance"] == {"potential_energy": 4.184} and first["step_sizes_ps"] == [0.001, 0.008]
    rows = list(csv.DictReader(Path("out/bias.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["unit"] for row in rows if row["step_size_ps"] == "0.001"] == ["kJ/mol", "rad", "nm"]
    assert json.loads(cli(f"{line} --budget 1s --json"))["seconds"] == first["seconds"]
    assert json.loads(cli(f"{line} --budget {first['seconds'] + 200} --json"))["seconds"] > first["seconds"]
    assert "differs in: temperature" in cli(f"{line} --temperature 310", status=2)
    assert json.loads(cli(f"{line} --temperature 310 --overwrite --budget 1s --json"))["temperature"] == 310


@pytest.mark.extended
@counting_clock()
def test_a_serialized_integrator_runs_on_a_dask_cluster(cli):
    distributed = pytest.importorskip("distributed")
    Path("own.xml").write_text(openmm.XmlSerializer.serialize(openmm.BrownianIntegrator(100, 1, 0.03)))
    options = {"n_workers": 3, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(processes=False, protocol="tcp://", **options) as cluster:
        line = (
            f"bias double-well-1d --integrator own.xml --scheduler {cluster.scheduler_address} --budget 400 --out out"
        )
        result = json.loads(cli(f"{line} --json"))
    assert (result["integrator"], result["temperature"]) == ("BrownianIntegrator", 100)
    assert json.loads(Path("out/bias-runs/description.json").read_bytes())["replicas"] == 3
    assert Path("out/bias-runs/exact.zip").exists()


@pytest.mark.extended
def test_ctrl_c_keeps_the_runs_and_says_how_to_go_on(cli):
    line = "bias double-well-1d --workers 1 --out out"
    process = subprocess.Popen(
        [sys.executable, "-m", "openmm_gke", *line.split()],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    while not Path("out/bias-runs/exact.zip").exists():
        assert process.poll() is None
        time.sleep(0.05)
    os.killpg(process.pid, signal.SIGINT)
    message = process.communicate()[1]
    assert (process.returncode, "The same command continues" in message, "Traceback" in message) == (130, True, False)
    assert json.loads(cli(f"{line} --budget 1e-3 --json"))["seconds"] > 1e-3


def is_alive(process):
    status = Path(f"/proc/{process}/stat")
    return status.exists() and status.read_text().rpartition(")")[2].split()[0] != "Z"


@pytest.mark.extended
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_workers_end_when_the_command_is_killed(cli, how):
    line = "bias double-well-1d --workers 1 --out out"
    process = subprocess.Popen([sys.executable, "-m", "openmm_gke", *line.split()], stderr=subprocess.DEVNULL)
    while not Path("out/bias-runs/exact.zip").exists():
        assert process.poll() is None
        time.sleep(0.05)
    children = " ".join(path.read_text() for path in Path(f"/proc/{process.pid}/task").glob("*/children")).split()
    process.send_signal(how)
    process.wait()
    patience = time.monotonic() + 60
    while (left := list(filter(is_alive, children))) and time.monotonic() < patience:
        time.sleep(0.05)
    for child in left:
        os.kill(int(child), signal.SIGKILL)
    assert children and not left


def test_a_step_in_the_wrong_unit_gets_the_advice_of_run(cli):
    message = cli("bias alanine-dipeptide --step-size 2 --out out", 2)
    assert "stable only up to" in message and "write 2fs" in message
    assert not Path("out").exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--integrator verlet.xml", "VerletIntegrator has no temperature"),
        ("--integrator verlet.xml --friction 2", "leave those options out"),
        ("--integrator system.xml", "holds a System, and no integrator"),
        ("--step-size 2nm", "--step-size: must be a positive number in ps"),
        ("--tolerance 0.1 0.2", "--tolerance must be one number"),
        ("--tolerance volume=0.1", "--tolerance must name some of potential_energy"),
    ],
)
def test_bad_options_are_refused(cli, options, cause):
    for name, thing in (("verlet", openmm.VerletIntegrator(1)), ("system", openmm.System())):
        Path(f"{name}.xml").write_text(openmm.XmlSerializer.serialize(thing))
    assert cause in cli(f"bias double-well-1d --out out {options}", status=2)
    assert not Path("out").exists()
