"""The package's layers stay apart."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


LAYERS = [
    "kinetic",
    "molecules",
    "programs",
    "forces",
    "jumps",
    "integrators",
    "systems",
    "guides",
    "analysis",
    "runs",
    "conformers",
    "studies",
    "cli",
]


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
    heavy |= {f"openmm_gke.{layer}" for layer in LAYERS[LAYERS.index("systems") :]}
    result = subprocess.run(
        [sys.executable, "-c", "import sys, openmm_gke; print(*sys.modules)"], capture_output=True, text=True
    )
    assert "openmm_gke" in result.stdout
    assert not heavy & set(result.stdout.split())


def test_the_command_line_starts_without_mdtraj_and_matplotlib():
    script = "import sys, openmm_gke.cli; print(sorted({'mdtraj', 'matplotlib'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_each_name_of_a_class_means_one_thing():
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in (ROOT / "openmm_gke").rglob("*.py"))
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert len(names) > 100 and not {name for name in names if names.count(name) > 1}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_upwards_only(layer):
    for path in (ROOT / "openmm_gke" / layer).rglob("*.py"):
        depth = len(path.relative_to(ROOT / "openmm_gke").parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == depth:
                targets = [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]
                assert not set(targets) & set(LAYERS[LAYERS.index(layer) + 1 :]), path
