"""A program's text depends on its arguments alone, and its printed form starts with the step in words."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
import released
from helpers import GHMC, LANGEVIN, oscillators

DIGEST = """
import hashlib, openmm, released, sympy, sys
[sympy.Dummy() for _ in range(int(sys.argv[1]))]
for name in released.CONFIGURATIONS:
    print(hashlib.sha256(openmm.XmlSerializer.serialize(released.build(name)[2]).encode()).hexdigest())
"""


@pytest.mark.extended
def test_the_text_is_the_same_in_every_process():
    def digests(history):
        environment = os.environ | {"PYTHONHASHSEED": str(history), "PYTHONPATH": str(Path(released.__file__).parent)}
        command = [sys.executable, "-c", DIGEST, str(history)]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()

    first = digests(0)
    assert len(set(first)) == len(released.CONFIGURATIONS)
    assert digests(9950) == first  # SymPy numbers its symbols, and as text 10000 sorts before 9999


@pytest.mark.parametrize("name", released.CONFIGURATIONS)
def test_printing_starts_with_the_step_in_about_ten_lines(name):
    integrator = released.build(name)[2]
    outline, _, rest = str(integrator).partition("\n\n")
    parts = "".join(line[0] for line in outline.splitlines() if line[:2] in ("F:", "H:"))
    assert parts == released.CONFIGURATIONS[name][3].get("splitting", "FH" if name.startswith("exact") else "FHF")
    assert len(outline.splitlines()) <= 11
    assert "gke_" not in outline
    assert rest.startswith(repr(integrator))
    assert rest.endswith(integrator.getProgram())


def test_the_outline_gives_the_scheme_and_the_test():
    tested, unadjusted = (str(kind(300, 1, 0.012, oscillators(), substeps=6)) for kind in (GHMC, LANGEVIN))
    assert "3 x two-stage (kick 0.3864 h, drift 1 h, kick 1.2272 h, drift 1 h, kick 0.3864 h), with h = 0.002" in tested
    assert "reverse the momenta" in tested
    assert "always accept" in unadjusted
