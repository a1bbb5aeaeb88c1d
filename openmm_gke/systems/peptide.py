"""Alanine dipeptide, built from standard bond lengths and angles."""

import numpy as np
import openmm
from openmm import app, unit

from .._arguments import Array, integer, one_of
from .minimize import relaxed
from .model import Model

_SOLVENTS = {"vacuum": [], "implicit": ["implicit/obc2.xml"], "explicit": ["amber14/tip3p.xml"]}
_USUAL_WATERS, _FEWEST_WATERS, MOST_WATERS = 7500, 300, 10**6  # fewer would not fill a box of twice the cutoff
_PME = {"nonbondedMethod": app.PME, "nonbondedCutoff": 0.9, "switchDistance": 0.8}
_MINIMIZER_ITERATIONS = 50  # enough to remove the overlaps at the faces of the box
_PHI, _PSI = -80, 75

# Each atom: the three earlier atoms it is placed from, then its bond (nm), angle and dihedral (degrees).
_FRAME = {"ACE:CH3": (0, 0, 0), "ACE:C": (0.152, 0, 0), "ALA:N": (0.211, 0.119, 0)}
_INTERNAL = {
    "ALA:CA": ("ACE:CH3", "ACE:C", "ALA:N", 0.146, 122, 180),
    "ACE:O": ("ALA:CA", "ALA:N", "ACE:C", 0.123, 123, 0),
    "ALA:H": ("ACE:CH3", "ACE:C", "ALA:N", 0.101, 119, 0),
    "ALA:C": ("ACE:C", "ALA:N", "ALA:CA", 0.152, 111, _PHI),
    "ALA:CB": ("ACE:C", "ALA:N", "ALA:CA", 0.153, 110, _PHI - 122),  # this sign makes it L-alanine
    "ALA:HA": ("ACE:C", "ALA:N", "ALA:CA", 0.109, 109, _PHI + 118),
    "NME:N": ("ALA:N", "ALA:CA", "ALA:C", 0.133, 116, _PSI),
    "ALA:O": ("ALA:N", "ALA:CA", "ALA:C", 0.123, 121, _PSI + 180),
    "NME:C": ("ALA:CA", "ALA:C", "NME:N", 0.146, 122, 180),
    "NME:H": ("ALA:CA", "ALA:C", "NME:N", 0.101, 119, 0),
} | {
    f"{prefix}{k}": (*anchors, 0.109, 109.5, 120 * k - 60)
    for prefix, anchors in {
        "ACE:H": ("ALA:N", "ACE:C", "ACE:CH3"),
        "ALA:HB": ("ALA:N", "ALA:CA", "ALA:CB"),
        "NME:H": ("ALA:C", "NME:N", "NME:C"),
    }.items()
    for k in (1, 2, 3)
}


def alanine_dipeptide(solvent: str = "vacuum", constraints: object = "auto", waters: int | None = None) -> Model:
    """Return N-acetyl-L-alanine-N-methylamide with Amber ff14SB, minimized near (φ, ψ) = (−80°, 75°).

    Parameters
    ----------
    solvent
        "vacuum", "implicit" (OBC2), or "explicit": a box of rigid TIP3P water, with PME at 0.9 nm and no barostat.
    constraints
        OpenMM's, such as `app.HBonds`. With None, every atom of the peptide can carry a non-quadratic energy.
        The default is `app.HBonds` in explicit water, and otherwise None.
    waters
        Their number, in explicit solvent. The default of 7,500 makes 22,522 atoms, which keeps a GPU busy.

    Examples
    --------
    >>> alanine_dipeptide().topology.getNumAtoms()
    22
    """
    is_explicit = one_of("solvent", solvent, _SOLVENTS) == "explicit"
    if waters is not None and not is_explicit:
        raise ValueError("waters needs the explicit solvent")
    waters = _USUAL_WATERS if waters is None else integer("waters", waters, _FEWEST_WATERS)
    if constraints == "auto":
        constraints = app.HBonds if is_explicit else None
    force_field = app.ForceField("amber14-all.xml", *_SOLVENTS[solvent])
    model = _in_vacuum_or_implicit_solvent(force_field, constraints)
    if not is_explicit:
        return model
    box = app.Modeller(model.topology, model.positions)
    box.addSolvent(force_field, numAdded=waters)
    system = force_field.createSystem(box.topology, constraints=constraints, removeCMMotion=False, **_PME)
    return relaxed(Model(system, box.topology, box.positions), iterations=_MINIMIZER_ITERATIONS)


def _in_vacuum_or_implicit_solvent(force_field: app.ForceField, constraints: object) -> Model:
    places = {name: np.array(point, dtype=float) for name, point in _FRAME.items()}
    for name, (a, b, c, bond, angle, dihedral) in _INTERNAL.items():
        places[name] = _place(places[a], places[b], places[c], bond, angle, dihedral)
    topology, positions = app.Topology(), []
    chain = topology.addChain()
    for residue_name in ("ACE", "ALA", "NME"):
        residue = topology.addResidue(residue_name, chain)
        for name in places:
            if name.startswith(residue_name):
                topology.addAtom(name[4:], app.Element.getBySymbol(name[4]), residue)
                positions.append(places[name])
    topology.createStandardBonds()
    system = force_field.createSystem(topology, constraints=constraints, removeCMMotion=False)
    context = openmm.Context(system, openmm.VerletIntegrator(0.001), openmm.Platform.getPlatform("Reference"))
    context.setPositions(np.array(positions) * unit.nanometer)
    openmm.LocalEnergyMinimizer.minimize(context)
    return Model(system, topology, context.getState(positions=True).getPositions(asNumpy=True))


def _place(a: Array, b: Array, c: Array, bond: float, angle: float, dihedral: float) -> Array:
    """Return the point d with the given |cd|, angle bcd and dihedral abcd."""
    along = (c - b) / np.linalg.norm(c - b)
    normal = np.cross(b - a, along)
    normal /= np.linalg.norm(normal)
    theta, phi = np.radians([angle, dihedral])
    across = np.cos(phi) * np.cross(normal, along) + np.sin(phi) * normal
    return c + bond * (np.sin(theta) * across - np.cos(theta) * along)
