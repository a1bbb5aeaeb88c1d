"""A step that was meant in femtoseconds stops the run."""

from pathlib import Path

import numpy as np
import pytest
from helpers import frames


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("alanine-dipeptide", "stable only up to"),
        ("alanine-dipeptide --integrator ghmc", "frozen"),
        ("alanine-dipeptide --integrator langevin", "blew up"),
        ("alanine-dipeptide --integrator langevin --friction 100", "blew up"),
        ("wca --integrator langevin --kinetic 'relativistic(1)'", "blew up"),
    ],
)
def test_an_unhealthy_run_stops_early_and_names_the_flag(line, cause, cli):
    message = cli(f"run {line} --step-size 2 --steps 1e9 --seed 1 --out out", 2)
    assert all(part in message for part in (cause, "--step-size 2 ps", "write 2fs"))
    assert not Path("out/summary.json").exists()


def test_an_unhealthy_run_keeps_what_was_written(cli):
    assert "still in out" in cli("run wca --step-size 2 --interval 2 --seed 1 --out out", 2)
    assert len(frames("out")) == 4


@pytest.mark.parametrize("integrator", ["ghmc", "langevin"])
@pytest.mark.one_case_in(2)
def test_an_unhealthy_run_does_not_replace_an_earlier_one(integrator, cli):
    line = f"run double-well-1d --integrator {integrator} --steps 100 --seed 1 --overwrite --out out"
    cli(line)
    before = {path: path.read_bytes() for path in Path("out").glob("[!.]*")}
    trajectory = frames("out")
    cli(f"{line} --step-size 200", 2)
    assert {path: path.read_bytes() for path in Path("out").glob("[!.]*")} == before
    cli(line)  # the trial steps leave no trace
    assert np.array_equal(frames("out"), trajectory)
