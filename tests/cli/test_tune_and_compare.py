"""`tune` and `compare` on the command line."""

import json
from pathlib import Path

import pytest


@pytest.mark.extended
def test_tune_and_compare(cli):
    tuning = json.loads(cli("tune wca --rejection 0.5 --seed 1 --json"))
    assert tuning["step_size_ps"] == pytest.approx(0.0319, rel=0.05)
    table = cli(
        "compare double-well-1d --kinetic double-well --force-evaluations 2000 --tuning-budget 1 --workers 1 --out out"
    )
    assert all(name in table for name in ("quadratic", "double-well", "ExactLangevin", "LangevinMiddle"))
    assert Path("out/compare.png").exists()
