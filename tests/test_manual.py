"""Each snippet of the manual runs as printed. The tutorials run when the site is built."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import mdtraj
import pytest
from manual import BLOCKS, ROOT

from openmm_gke import systems
from openmm_gke.cli import _parse


@pytest.mark.extended
@pytest.mark.parametrize("page", [page for page, blocks in BLOCKS.items() if any(not skip for skip, _, _ in blocks)])
def test_the_snippets_of_a_page_run_in_order(page, tmp_path):
    (tmp_path / "docs").symlink_to(ROOT / "docs")
    script = [
        code if language == "python" else f"__import__('subprocess').run(['sh', '-ec', {code!r}], check=True)\n"
        for skip, language, code in BLOCKS[page]
        if not skip
    ]
    (tmp_path / "page.py").write_text("".join(script), encoding="utf-8")
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    result = subprocess.run(
        [sys.executable, "page.py"], cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
    )
    assert result.returncode == 0, result.stderr


def test_those_that_need_a_gpu_a_cluster_or_an_installation_are_well_formed():
    skipped = [(language, code) for blocks in BLOCKS.values() for skip, language, code in blocks if skip]
    commands = [line for _, code in skipped for line in re.findall(r"openmm-gke (.*)", code)]
    assert commands and all(_parse(shlex.split(line)).execute for line in commands)
    assert all(compile(code, "snippet", "exec") for language, code in skipped if language == "python")


def test_each_dihedral_of_an_example_is_a_backbone_angle_of_the_dipeptide():
    model = systems.alanine_dipeptide()
    frame = mdtraj.Trajectory(model.positions._value, mdtraj.Topology.from_openmm(model.topology))
    backbone = {tuple(compute(frame)[0][0].tolist()) for compute in (mdtraj.compute_phi, mdtraj.compute_psi)}
    text = "".join((ROOT / page).read_text(encoding="utf-8") for page in [*BLOCKS, *ROOT.glob("examples/*.py")])
    assert {tuple(map(int, atoms.split(","))) for atoms in re.findall(r"dihedral\(\[?([\d, ]+)", text)} == backbone


def test_the_map_of_the_code_names_real_files_and_every_file_of_the_folders_that_it_opens():
    page, package = (ROOT / "docs/background/internals.md").read_text(encoding="utf-8"), ROOT / "openmm_gke"
    files = [path.as_posix() for path in (*package.rglob("*.py"), *ROOT.glob("tests/**/*.py"))]
    named = re.findall(r"`([\w/]+\.py)`", page + (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8"))
    assert [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []
    for folder, section in re.findall(r"^## Inside `(.+)`\n((?:(?!## ).*\n)+)", page, re.MULTILINE):
        paths = (package / folder).glob("*/[!_]*.py" if folder == "integrators" else "[!_]*.py")
        assert [path.name for path in paths if f"`{path.name}`" not in section] == []
