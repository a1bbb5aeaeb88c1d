"""The generated kernels compile for CUDA. They are compiled here, not run.

OpenCL and CUDA share the text of these kernels, so it is collected from PoCL's cache and given to
nvcc with the headers from OpenMM's CUDA plugin, whose path is in GKE_CUDA_PLUGIN.
"""

import os
import pickle
import random
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import openmm
import pytest
from energies import CASES
from helpers import (
    ENERGY,
    EXACT,
    GHMC,
    both_integrators,
    has_opencl,
    make,
    need,
    oscillators,
    split_oscillators,
    with_rigid_bodies,
)
from rotors import jumps_of, rotor_chain
from stand_ins import add_guide, chain

import openmm_gke as gke
from openmm_gke import kinetic
from openmm_gke.integrators.walkers import _conditions
from openmm_gke.systems.wells import potential_2d

pytestmark = pytest.mark.extended

BUILD_KERNELS = """
import pickle, sys, openmm
system, integrator = pickle.load(sys.stdin.buffer)
context = openmm.Context(system, integrator, openmm.Platform.getPlatform("OpenCL"), {"Precision": "mixed"})
context.setPositions([(i, 0, 0) for i in range(system.getNumParticles())])
context.getState(energy=True)
"""
TYPES = {"mixed": ("float", "double"), "single": ("float", "float"), "double": ("double", "double")}


def headers(precision):
    plugin = os.environ.get("GKE_CUDA_PLUGIN", "")
    need(shutil.which("nvcc") and Path(plugin).is_file() and has_opencl(), "nvcc with GKE_CUDA_PLUGIN and OpenCL")
    lines = [] if precision == "single" else [f"#define USE_{precision.upper()}_PRECISION 1"]
    for name, base in zip(("real", "mixed"), TYPES[precision], strict=True):
        lines += [f"typedef {base}{n} {name}{n};" for n in ("", 2, 3, 4)]
        lines += [f"#define make_{name}{n} make_{base}{n}" for n in (2, 3, 4)]
    suffix = "" if precision == "double" else "f"
    functions = ("sqrt", "rsqrt", "exp", "log", "pow", "cos", "sin", "tan", "atan", "erf", "erfc", "fabs", "fma")
    lines += [f"#define {name.upper()} {name}{suffix}" for name in functions]
    lines += [f"#define RECIP 1.0{suffix}/", "#define NUM_ATOMS 32", "#define PADDED_NUM_ATOMS 32"]
    binary = Path(plugin).read_bytes()
    for opening in (b"/**\n * This file contains CUDA definitions", b"/**\n * This file defines vector operations"):
        start = binary.index(opening)
        lines.append(binary[start : binary.index(b"\0", start)].decode())
    return "\n".join(lines)


def compile_for_cuda(system, integrator, folder, precisions=TYPES):
    preambles = [headers(precision) for precision in precisions]
    environment = os.environ | {"POCL_CACHE_DIR": str(folder), "POCL_LEAVE_KERNEL_COMPILER_TEMP_FILES": "1"}
    subprocess.run(
        [sys.executable, "-c", BUILD_KERNELS], input=pickle.dumps((system, integrator)), env=environment, check=True
    )
    texts = {path.read_text() for path in folder.rglob("*.cl")}
    bodies = {
        text[text.index("#ifdef SUPPORTS_DOUBLE_PRECISION\ntypedef double TempType") :]
        for text in texts
        if "void computePerDof" in text
    }
    assert bodies
    kernels = "\n".join(
        f"namespace n{k} {{\n{body.replace('computePerDof', f'kernel{k}')}\n}}" for k, body in enumerate(sorted(bodies))
    )
    for preamble in preambles:
        (folder / "all.cu").write_text(f"{preamble}\n{kernels}")
        result = subprocess.run(["nvcc", "-ptx", "-w", "all.cu"], cwd=folder, capture_output=True, text=True)
        if result.returncode:
            return result.stderr[:2000]
    return ""


def one_atom_each(energies):
    system = oscillators(np.ones(len(energies)))
    return system, kinetic.ByAtoms([([atom], energy) for atom, energy in enumerate(energies)])


def random_formula(rng):
    terms = [
        "{c}*abs({z})^{p}", "{c}*{z}^{n}", "sqrt({c} + {z}^2)", "log(cosh({c}*{z}))", "1/({c} + {z}^2)",
        "1/sqrt(1 + {z}^{n})", "1/(1 + exp(-{z}^2))", "({c} + {z}^2)^(-{p})", "cos({c}*{z})",
        "{z}*atan({z})", "tanh({z})^2", "{c}^(-{z}^2)", "{z}^4 + {z}^6",
    ]  # fmt: skip
    axes = rng.choice([["z"], ["z"], ["zx", "zy", "zz"]])
    parts = [f"{axis}^2" for axis in axes]
    for term in rng.sample(terms, 3):
        parts.append(
            term.format(
                z=rng.choice(axes),
                c=round(rng.uniform(1.1, 3), 2),
                p=round(rng.uniform(1.1, 4), 2),
                n=rng.choice([2, 4, 8]),
            )
        )
    return " + ".join(parts)


@pytest.mark.parametrize("part", [0, 1])
def test_every_built_in_energy_compiles(part, tmp_path):
    extra = [kinetic.PowerLaw(exponent) for exponent in (1.25, 2.7, 5, 9)]
    system, energy = one_atom_each([*(case.energy for case in CASES.values()), *extra][part::2])
    with_rigid_bodies(system)
    assert not compile_for_cuda(system, GHMC(300, 1, 0.1, system, energy, substeps=1 + part), tmp_path)


@pytest.mark.parametrize(("seed", "update"), [(1, "hmc"), (2, "mala")])
def test_random_formulas_compile(seed, update, tmp_path):
    rng = random.Random(seed)
    system, energy = one_atom_each([kinetic.Custom(random_formula(rng)) for _ in range(4)])
    assert not compile_for_cuda(system, GHMC(300, 1, 0.1, system, energy, momentumUpdate=update), tmp_path, ["mixed"])


@both_integrators
def test_modes_and_the_plain_program_compile(kind, tmp_path):
    energy = ENERGY if kind is GHMC else kinetic.AlongModes(np.ones((6, 3)), kinetic.DoubleWell())
    assert not compile_for_cuda(oscillators(), make(kind, oscillators(), energy), tmp_path, ["mixed"])


@pytest.mark.parametrize("name", ["per-axis", "custom-coupled"])
def test_walkers_compile(name, tmp_path):
    walkers = gke.Walkers(f"{potential_2d()} + 1/(1 + z^2) + abs(z)^1.5", 120, 1, 0.1, CASES[name].energy)
    batch, _ = walkers._start([1, 0, 1], 0, 1, _conditions("x <= -1 and abs(y) <= 0.5"), 1)
    assert not compile_for_cuda(oscillators(), batch._template, tmp_path, ["mixed"])


def test_coupled_constraints_and_virtual_sites_compile(tmp_path):
    system = oscillators()
    system.addConstraint(0, 1, 1)
    system.addConstraint(1, 2, 1)
    system.setVirtualSite(system.addParticle(0), openmm.TwoParticleAverageSite(0, 1, 0.5, 0.5))
    assert not compile_for_cuda(system, GHMC(300, 1, 0.1, system, substeps=2), tmp_path, ["mixed"])


def test_the_self_tuning_integrator_and_multiple_time_steps_compile(tmp_path):
    system = split_oscillators()
    with_rigid_bodies(system)
    integrator = EXACT(300, 1, 0.1, system, kinetic.ByAtoms([(range(6), ENERGY)]), [(0, 1), (1, 2), (2, 2)])
    assert not compile_for_cuda(system, integrator, tmp_path, ["single", "mixed"])


@pytest.mark.parametrize("way", ["test", "force"])
def test_corrections_compile(way, tmp_path):
    system = chain(is_true=True)
    add_guide(system, forces=[0, 1, 2], correction=way)
    assert not compile_for_cuda(system, EXACT(300, 1, 0.002, system), tmp_path, ["mixed"])


def test_a_program_with_jumps_compiles(tmp_path):
    system = rotor_chain(constrained=[0])
    assert not compile_for_cuda(system, EXACT(300, 1, 0.002, system, jumps=jumps_of(system)), tmp_path, ["single"])


def test_control_a_power_that_cuda_lacks_fails_to_compile(tmp_path):
    integrator = openmm.CustomIntegrator(1)
    integrator.addComputePerDof("v", "v^1.5")
    assert "error" in compile_for_cuda(oscillators(), integrator, tmp_path, ["mixed"])
