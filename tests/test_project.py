"""The examples run, the package installs, and its layers stay apart."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = ["kinetic", "integrators", "systems", "analysis", "studies", "cli"]
# Each example's arguments for a short run, and a file that it must write.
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


def test_importing_loads_no_plotting_cli_or_cluster_library():
    heavy = {"matplotlib", "mdtraj", "tqdm", "distributed", "dask", "loky", "openmm_gke.cli"}
    result = subprocess.run(
        [sys.executable, "-c", "import sys, openmm_gke; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "openmm_gke" in result.stdout
    assert not heavy & set(result.stdout.split())


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_upwards_only(layer):
    for path in (ROOT / "openmm_gke" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "openmm_gke").parts)
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert not set(targets) & set(LAYERS[LAYERS.index(layer) + 1 :]), path
