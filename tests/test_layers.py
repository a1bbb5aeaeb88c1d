"""The package's layers stay apart."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


LAYERS = ["kinetic", "programs", "integrators", "systems", "guides", "analysis", "runs", "studies", "cli"]


def test_importing_loads_only_what_an_integrator_needs():
    heavy = {
        "matplotlib",
        "mdtraj",
        "tqdm",
        "distributed",
        "dask",
        "loky",
        "openmmtools",
        "scipy.sparse",
        "scipy.special",
    }
    heavy |= {f"openmm_gke.{layer}" for layer in LAYERS[3:]}
    result = subprocess.run(
        [sys.executable, "-c", "import sys, openmm_gke; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "openmm_gke" in result.stdout
    assert not heavy & set(result.stdout.split())


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_upwards_only(layer):
    for path in (ROOT / "openmm_gke" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "openmm_gke").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert not set(targets) & set(LAYERS[LAYERS.index(layer) + 1 :]), path
