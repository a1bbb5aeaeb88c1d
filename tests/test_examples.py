"""The examples run."""

import subprocess
import sys
from pathlib import Path

import pytest
from helpers import extended

ROOT = Path(__file__).parent.parent


EXAMPLES = {
    "wca_fluid.py": ([], "momenta.png"),
    "guided_xtb.py": (["300", "20000"], "dipeptide.dcd"),
    "hitting_times.py": ([], None),
    "replica_exchange.py": (["3"], "exchange.nc"),
    "choose_energy.py": (["5000"], "comparison/compare.png"),
    "villin_implicit.py": (["100"], "villin.png"),
    "villin_explicit.py": (["60"], "villin.chk"),
}


@pytest.mark.parametrize(
    "path",
    [path if path.name == "wca_fluid.py" else extended(path) for path in sorted(ROOT.glob("examples/*.py"))],
    ids=lambda path: path.name,
)
def test_example_runs(path, tmp_path):
    arguments, product = EXAMPLES[path.name]
    result = subprocess.run([sys.executable, path, *arguments], cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert result.returncode == 0, result.stderr
    assert "LowAcceptanceWarning" not in result.stderr
    assert (tmp_path / product).stat().st_size if product else "DoubleWell" in result.stdout
