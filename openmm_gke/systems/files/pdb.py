"""Writing a PDB file that reads back with the same atoms."""

import io
import itertools
from collections.abc import Iterator

import openmm
from openmm import app


def pdb_text(topology: app.Topology, state: openmm.State) -> str:
    """Keep the names and numbers, except where the format cannot hold them or a reader would merge two into one."""
    copy, atoms = app.Topology(), {}
    if topology.getPeriodicBoxVectors() is not None:
        copy.setPeriodicBoxVectors(state.getPeriodicBoxVectors())
    for chain in topology.chains():
        new_chain, residues = copy.addChain(chain.id), list(chain.residues())
        for residue, number in zip(residues, _numbers(residues), strict=True):
            new_residue, names = copy.addResidue(residue.name, new_chain, number, residue.insertionCode), set()
            for atom in residue.atoms():
                name = next(name for name in names_like(atom.name) if name not in names)
                names.add(name)
                atoms[atom] = copy.addAtom(name, atom.element, new_residue, formalCharge=atom.formalCharge)
    for first, second in topology.bonds():
        copy.addBond(atoms[first], atoms[second])
    text = io.StringIO()
    app.PDBFile.writeFile(copy, state.getPositions(asNumpy=True), text, keepIds=True)
    return text.getvalue()


def _numbers(residues: list[app.Residue]) -> list[str]:
    """Beyond four digits they wrap round, as GROMACS's and VMD's do."""
    try:
        numbers = [number if -1000 < (number := int(residue.id)) < 10_000 else number % 10_000 for residue in residues]
    except ValueError:
        numbers = [0] * len(residues)
    labels = [(number, residue.insertionCode.strip()) for number, residue in zip(numbers, residues, strict=True)]
    if any(first == second for first, second in itertools.pairwise(labels)):
        numbers = [(index + 1) % 10_000 for index in range(len(residues))]
    return list(map(str, numbers))


def names_like(name: str) -> Iterator[str]:
    """Yield `name`, and then numbered forms of it, each of four characters at most."""
    yield name[:4]
    for count in itertools.count(1):
        yield f"{name[: 4 - len(str(count))]}{count}"
