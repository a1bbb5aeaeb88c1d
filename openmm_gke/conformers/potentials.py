"""Expensive potentials by their names, and the total charge that a potential has been told."""

import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from importlib.metadata import entry_points

import openmm

from .._warnings import warn
from ..systems import Model

XTB = ("GFN2-xTB", "GFN1-xTB")
# The others ignore a charge with no sign of it.
_TAKE_A_CHARGE = ("aceff", "aimnet", "fennix-bio1", "mace-omol", "mace-polar", "orb-v3-conservative-omol")
_NEED_ARGUMENTS = ("ase", "deepmd", "fennix", "mace", "nequip", "torchmdnet")  # such as a model's file
_INSTALL = "install them with: pip install ase openmmml tblite"


def named_potential(name: str, solvent: str | None) -> Callable[[Model], openmm.System]:
    """Return a function that builds the System of a model: with xTB, or with one of openmm-ml's potentials."""
    known = [*XTB, *(one.name for one in entry_points(group="openmmml.potentials") if one.name not in _NEED_ARGUMENTS)]
    if len(known) == len(XTB):
        raise ValueError(f"the potentials need openmm-ml, ASE and tblite; {_INSTALL}")
    spelled = next((one for one in known if name.lower() in (one.lower(), one.lower().removesuffix("-xtb"))), None)
    if spelled is None:
        raise ValueError(f"potential must be one of {', '.join(known)}; got {name!r}")
    if solvent and spelled not in XTB:
        raise ValueError(f"solvent needs one of xTB's potentials, since {spelled} has no implicit solvent")
    return partial(_system, spelled, solvent)


def _system(name: str, solvent: str | None, model: Model) -> openmm.System:
    from openmmml import MLPotential

    if model.charge and not name.startswith(XTB + _TAKE_A_CHARGE):
        raise ValueError(f"{name} is for neutral molecules, and this one has a charge; choose {XTB[0]} or aimnet2")
    try:
        if name not in XTB:
            return MLPotential(name).createSystem(model.topology, **{"charge": model.charge} if model.charge else {})
        from tblite.ase import TBLite

        solvation = ("alpb", solvent.lower()) if solvent else None
        calculator = TBLite(method=name, charge=model.charge, solvation=solvation, verbosity=0)
        return MLPotential("ase").createSystem(model.topology, calculator=calculator)
    except ImportError as error:
        raise ValueError(f"the potential {name} needs a package that is not installed: {error}") from None


def check_charge(system: openmm.System, charge: int) -> None:
    """Refuse an ASE calculator that has another total charge. openmm-ml tells it none, and then it takes 0."""
    for force in (one for one in system.getForces() if isinstance(one, openmm.PythonForce)):
        told = _charge_told(force)
        if told is None and charge:
            warn(f"The molecule has a charge of {charge:+d}. Make sure that the potential was given it.")
        elif told is not None and told != charge:
            raise ValueError(
                f"the molecule has a charge of {charge}, and the potential has been given {told}; pass it to the "
                "calculator, as in TBLite(charge=model.charge)"
            )


def _charge_told(force: openmm.PythonForce) -> int | None:
    """Return None if it cannot be read. A PythonForce shows its function only as a pickle."""
    with suppress(Exception):  # pickling fails in many ways, and other functions lack these parts
        xml = openmm.XmlSerializer.serialize(force)
        keywords = pickle.loads(bytes.fromhex(xml.partition('function="')[2].partition('"')[0])).keywords
        if "charge" in keywords:
            return round(float(keywords["charge"]))
        atoms = keywords["atoms"]
        if "charge" not in atoms.calc.parameters:
            return round(atoms.info["charge"])
        charge = atoms.calc.parameters["charge"]
        return round(atoms.get_initial_charges().sum() if charge is None else charge)
    return None
