"""`openmm-gke conformers`, with GFN2-xTB on the smallest molecules."""

import csv
import json
from contextlib import nullcontext
from pathlib import Path

import mdtraj
import numpy as np
import openmm
import pytest
from beads import sample
from helpers import potential_energy, simulate
from rdkit import Chem

import openmm_gke as gke
from openmm_gke._workers import ThisProcess
from openmm_gke.conformers.potentials import check_charge, named_potential
from openmm_gke.systems import small_molecule

QUICK = "--budget 100 --spacing 1 --chains 2 --seed 1"


@pytest.fixture
def in_this_process(monkeypatch):
    monkeypatch.setattr("openmm_gke.cli.options.local_processes", lambda workers: nullcontext(ThisProcess()))


def rows_of(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.extended
def test_the_files_agree_with_each_other_and_keep_the_charge_and_the_stereocentre(cli):
    smiles = "C[C@H](O)C(=O)[O-]"
    assert "Conformers at 310.15 K" in cli(f"conformers '{smiles}' {QUICK} --solvent Water --temperature 37C --out a")
    summary, table = json.loads(Path("a/conformers.json").read_text()), rows_of("a/conformers.csv")
    assert (summary["smiles"], summary["charge"], summary["converged"]) == (Chem.CanonSmiles(smiles), -1, False)
    frames, weights = mdtraj.load("a/trajectory.dcd", top="a/topology.pdb"), rows_of("a/weights.csv")
    assert len(frames) == len(weights) == summary["frames"] and frames.topology.n_bonds == 10
    for molecule, row, listed in zip(Chem.SDMolSupplier("a/conformers.sdf"), table, summary["conformers"], strict=True):
        share = sum(float(frame["weight"]) for frame in weights if frame["conformer"] == row["conformer"])
        assert [float(molecule.GetProp("share")), float(row["share"]), listed["share"]] == pytest.approx(
            [share] * 3, 1e-3
        )
        assert Chem.MolToSmiles(molecule) == summary["smiles"]
    assert Path("a/conformers.png").read_bytes().startswith(b"\x89PNG")
    assert "another potential; give another folder, or pass --overwrite" in cli(
        f"conformers '{smiles}' {QUICK} --temperature 37C --out a", 2
    )


@pytest.mark.extended
def test_a_bad_record_does_not_stop_the_rest_and_names_stay_text(cli, in_this_process):
    name = '../$w^$ "ä",=1'
    Path("set.smi").write_text(f"SMILES Name\nC1CC broken\nO {name}\n[Na+].[Cl-] salt\n", encoding="utf-8")
    cli(f"conformers set.smi {QUICK} --out set", 3)
    broken, water, salt = rows_of("set/molecules.csv")
    assert "no valid SMILES" in broken["message"] and "salt" in salt["message"] and salt["verdict"] == "failed"
    assert (water["name"], water["folder"], water["conformers"]) == (name, "2-w-1", "1")
    assert json.loads(Path("set/2-w-1/conformers.json").read_text())["name"] == name


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("CC=CC", "double bond 1=2 is not stated"),
        ("O --potential b3lyp", "--potential must be one of GFN2-xTB, GFN1-xTB, aceff"),
        ("O --potential ani2x --solvent water", "--solvent needs one of xTB's potentials"),
        ("[OH-] --potential ani2x", "ani2x is for neutral molecules"),
        ("O --solvent custard", "the potential fails on the model's structure"),
        ("O --temperature 25", "--temperature must be from 100"),
    ],
)
def test_a_slip_is_named_and_leaves_no_folder(cli, in_this_process, words, message):
    assert message in cli(f"conformers {words} --out a", 2) and not Path("a").exists()


@pytest.mark.parametrize("solvent", [None, "water"])
def test_xtb_gets_the_charge_and_the_solvent(solvent):
    from tblite.interface import Calculator

    model = small_molecule("[NH4+]")
    direct = Calculator("GFN2-xTB", np.array([7, 1, 1, 1, 1]), model.positions._value / 0.0529177211, charge=1)
    direct.set("verbosity", 0)
    if solvent:
        direct.add("alpb-solvation", solvent)
    system = named_potential("gfn2", solvent)(model)
    simulation = simulate(system, openmm.VerletIntegrator(1), positions=model.positions)
    assert potential_energy(simulation.context) == pytest.approx(2625.4996 * direct.singlepoint()["energy"], abs=0.05)


def test_a_calculator_that_was_not_told_the_charge_is_refused():
    from openmmml import MLPotential
    from tblite.ase import TBLite

    model, potential = small_molecule("[NH4+]"), MLPotential("ase")
    for options in ({}, {"info": {"charge": 1}}):  # tblite does not read that
        with pytest.raises(ValueError, match=r"has a charge of 1, and the potential has been given 0.*model\.charge"):
            sample(potential.createSystem(model.topology, calculator=TBLite(), **options), model)
    check_charge(potential.createSystem(model.topology, calculator=TBLite(charge=model.charge)), 1)
    (unknown := openmm.System()).addForce(openmm.PythonForce(lambda state: None))
    with pytest.warns(UserWarning, match=r"charge of \+1. Make sure"):
        check_charge(unknown, 1)


def test_run_and_add_guide_take_a_small_molecule(cli):
    assert "Wrote 20 frames" in cli("run OCCO --integrator ghmc --steps 40 --seed 1 --out a")
    assert mdtraj.load("a/topology.pdb").topology.n_bonds == 9
    assert "--cutoff does not apply" in cli("run OCCO --cutoff 1 --out b", 2)
    model = small_molecule("CO")
    system = named_potential("GFN2-xTB", None)(model)
    assert gke.add_guide(system, model.system, model.positions, budget=60, seed=1, progress=False).error < 1
