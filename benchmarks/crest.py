"""Runs CREST at its default settings with GFN2-xTB, and reads what it has found. `crest` must be on the PATH."""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from rdkit import Chem
from rdkit.Chem import AllChem

HARTREE = 2625.4996  # kJ/mol


def search(smiles, cores):
    """Return the cost, and each conformer's energy (kJ/mol above the lowest) and positions (nm)."""
    molecule = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(molecule, randomSeed=1)
    AllChem.MMFFOptimizeMolecule(molecule)
    with tempfile.TemporaryDirectory() as folder:
        Chem.MolToXYZFile(molecule, str(Path(folder, "start.xyz")))
        began = os.times()
        log = subprocess.run(
            ["crest", "start.xyz", "--gfn2", "-T", str(cores)],
            cwd=folder,
            env=os.environ | {"OMP_NUM_THREADS": str(cores), "OPENBLAS_NUM_THREADS": "1"},
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        ended = os.times()
        lines, size = Path(folder, "crest_conformers.xyz").read_text().splitlines(), molecule.GetNumAtoms() + 2
    blocks = [lines[start : start + size] for start in range(0, len(lines), size)]
    energies = [HARTREE * float(block[1].split()[0]) for block in blocks]
    return {
        "seconds": ended.elapsed - began.elapsed,
        "cpu_seconds": sum(ended[:4]) - sum(began[:4]),
        "evaluations": int(re.findall(r"energy\+grad calls:\s*(\d+)", log)[-1]),
        "energies": [energy - min(energies) for energy in energies],
        "positions": [[[float(x) / 10 for x in line.split()[1:]] for line in block[2:]] for block in blocks],
    }
