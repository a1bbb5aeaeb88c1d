"""The examples run."""

import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


EXAMPLES = {
    "wca_fluid.py": ([], "momenta.png"),
    "hitting_times.py": ([], None),
    "choose_energy.py": (["5000"], "comparison/compare.png"),
    "villin_implicit.py": (["100"], "villin.png"),
    "villin_explicit.py": (["30"], "villin.chk"),
}


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example_runs(path, tmp_path):
    arguments, product = EXAMPLES[path.name]
    result = subprocess.run([sys.executable, path, *arguments], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert "LowAcceptanceWarning" not in result.stderr
    assert (tmp_path / product).stat().st_size if product else "DoubleWell" in result.stdout
