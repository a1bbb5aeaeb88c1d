"""One box of 27 waters, written in the formats of several programs."""

import io
import itertools
from pathlib import Path

import numpy as np
import openmm
from openmm import app, unit

SIDE, COUNT = 0.93, 27
WATER = "amber14/tip3p.xml"
POSITIONS = np.array(
    [
        SIDE / 3 * np.array(corner) + offset
        for corner in itertools.product(range(3), repeat=3)
        for offset in ([0, 0, 0], [0.096, 0, 0], [-0.024, 0.093, 0])
    ]
).round(3)

GROMACS_FORCE_FIELD = """\
[ defaults ]
1 2 yes 0.5 0.8333
[ atomtypes ]
OW 8 15.9994 0.0 A 0.315075 0.635968
HW 1 1.008 0.0 A 0.1 0
"""
GROMACS_TOPOLOGY = f"""\
; Wasser für den Test
#include "water.itp"
[ moleculetype ]
SOL 2
[ atoms ]
1 OW 1 SOL OW 1 -0.834 15.9994
2 HW 1 SOL HW1 1 0.417 1.008
3 HW 1 SOL HW2 1 0.417 1.008
[ bonds ]
1 2 1 0.09572 462750.4
1 3 1 0.09572 462750.4
[ angles ]
2 1 3 1 104.52 836.8
[ system ]
water
[ molecules ]
SOL {COUNT}
"""
CHARMM_PARAMETERS = """\
* water
*

ATOMS
MASS 1 HT 1.00800
MASS 2 OT 15.99940

BONDS
OT HT 450.0 0.9572

ANGLES
HT OT HT 55.0 104.52

NONBONDED nbxmod 5 atom cdiel e14fac 1.0
HT 0.0 -0.046 0.2245
OT 0.0 -0.1521 1.7682

END
"""


def _atoms(*names):
    return [(index + 1, index // 3 + 101, names[index % 3], point) for index, point in enumerate(POSITIONS)]


def pdb(side=SIDE, positions=POSITIONS, order=(0, 1, 2)):
    topology = app.Topology()
    chain = topology.addChain("W")
    for index in range(COUNT):
        residue = topology.addResidue("HOH", chain, str(101 + index))
        for place in order:
            topology.addAtom(("O", "H1", "H2")[place], app.Element.getBySymbol("OHH"[place]), residue)
    topology.setUnitCellDimensions(side and openmm.Vec3(side, side, side))
    text = io.StringIO()
    app.PDBFile.writeFile(
        topology, positions.reshape(-1, 3, 3)[:, order].reshape(-1, 3) * unit.nanometer, text, keepIds=True
    )
    return text.getvalue()


def gro():
    lines = [f"{r:5d}SOL  {n:>5}{i:5d}{x:8.3f}{y:8.3f}{z:8.3f}" for i, r, n, (x, y, z) in _atoms("OW", "HW1", "HW2")]
    return "\n".join(["water", f"{len(lines):5d}", *lines, f"{SIDE:10.5f}" * 3, ""])


def psf():
    def section(name, rows, per_line):
        numbers = [f"{number:8d}" for row in rows for number in row]
        lines = ["".join(numbers[start : start + per_line]) for start in range(0, len(numbers), per_line)]
        return "\n".join([f"{len(rows):8d} !{name}", *(lines or [""]), ""])

    kinds = {"OH2": "OT -0.834 15.9994", "H1": "HT 0.417 1.008", "H2": "HT 0.417 1.008"}
    atoms = [f"{i:8d} W {r} TIP3 {n} {kinds[n]} 0" for i, r, n, _ in _atoms(*kinds)]
    oxygens = range(1, 3 * COUNT, 3)
    return "\n".join(
        [
            "PSF\n\n       1 !NTITLE\n* water\n",
            "\n".join([f"{len(atoms):8d} !NATOM", *atoms, ""]),
            section("NBOND", [(o, o + h) for o in oxygens for h in (1, 2)], 8),
            section("NTHETA", [(o + 1, o, o + 2) for o in oxygens], 9),
            *(section(name, [], 8) for name in ("NPHI", "NIMPHI", "NDON", "NACC")),
        ]
    )


def crd():
    lines = [
        f"{i:5d}{r - 100:5d} TIP3 {n:<4}{10 * x:10.5f}{10 * y:10.5f}{10 * z:10.5f} W    {r:<4d}{0:10.5f}"
        for i, r, n, (x, y, z) in _atoms("OH2", "H1", "H2")
    ]
    return "\n".join(["* water", "*", f"{len(lines):5d}", *lines, ""])


def charmm_restart(old, new):
    def block(title, rows):
        return [f" !{title}", *("".join(f"{10 * x:22.14E}" for x in row).replace("E", "D") for row in rows), ""]

    header = ["REST    48     1", "", " !NATOM,NPRIV,NSTEP,NSAVC,NSAVV,JHSTRT", f"{len(old):12d}" + f"{0:12d}" * 5, ""]
    blocks = [*block("XOLD, YOLD, ZOLD", old), *block("VX, VY, VZ", 0 * old), *block("X, Y, Z", new)]
    return "\n".join([*header, " !ENERGIES and STATISTICS", "", *blocks])


def amber(name):
    """The topology and the coordinates of one of openmmtools' test systems."""
    from openmmtools.testsystems import get_data_filename

    return [Path(get_data_filename(f"data/{name}.{suffix}")) for suffix in ("prmtop", "crd")]


def write_all(folder=Path(), encoding="utf-8", newline="\n"):
    prmtop, inpcrd = (path.read_text() for path in amber("waterbox/watbox216"))
    texts = {
        "water.pdb": pdb(),
        "water.top": GROMACS_TOPOLOGY,
        "water.itp": GROMACS_FORCE_FIELD,
        "water.gro": gro(),
        "water.psf": psf(),
        "water.crd": crd(),
        "water.prm": CHARMM_PARAMETERS,
        "water.parm7": prmtop,
        "water.rst7": inpcrd,
    }
    for name, text in texts.items():
        (folder / name).write_text(text, encoding=encoding, newline=newline)
