"""The options that say what is simulated: a built-in system, the user's files, or the end of an earlier run."""

import argparse
import sys
from pathlib import Path
from typing import Any

from ..runs.catalogue import BUILTINS
from ..runs.models import NO_BAROSTAT
from ..runs.settings import OF_A_SYSTEM, Settings
from ..systems.files.loader import CONSTRAINTS
from ..systems.files.sources import IMPLICIT_SOLVENTS
from ..systems.peptide import MOST_WATERS
from ..systems.wca import MOST_PARTICLES
from . import values
from .messages import flag, with_flags
from .options import add_platform, given


class _Box(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, options: argparse.Namespace, words: Any, *_: Any) -> None:
        try:
            options.box = values.box(words)
        except ValueError as error:
            parser.error(str(error))


def _system_name(text: str) -> str:
    return text if Path(text).exists() else values.spelled_as(text, BUILTINS)


def _pressure(text: str) -> float | str:
    return NO_BAROSTAT if text.lower() == NO_BAROSTAT else values.measure(values.PRESSURE)(text)


def add_arguments(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "system",
        metavar="SYSTEM",
        type=_system_name,
        nargs="?" if optional else None,
        help=f"{', '.join(BUILTINS)}; a PDB, mmCIF, prmtop, top, psf, SDF or MOL file; a SMILES string; or a run "
        "folder, to start from its end",
    )
    parser.add_argument("--seed", type=values.seed, help="default: a random one")
    add_platform(parser)
    parser.add_argument(
        "--prepare",
        action="store_const",
        const=True,
        help="apply prepare_system: faster sampling of averages, with kinetics that are not physical",
    )
    _add_bath(parser.add_argument_group("heat bath"))
    _add_builders(parser.add_argument_group("built-in systems"))
    _add_files(parser.add_argument_group("your own files"))


def _add_bath(bath: Any) -> None:
    either = bath.add_mutually_exclusive_group()
    either.add_argument(
        "--temperature", type=values.measure(values.TEMPERATURE), help="K, or as 37C; default 300 for molecules"
    )
    either.add_argument("--beta", type=values.positive_number, help="epsilon/kT; default 1 for the model systems")
    bath.add_argument("--friction", type=values.measure(values.RATE, may_be_zero=True), help="1/ps; default 1")
    bath.add_argument("--pressure", type=_pressure, help="bar, or as 1atm: a Monte Carlo barostat. none removes one")


def _add_builders(group: Any) -> None:
    group.add_argument("--n-particles", type=values.count(MOST_PARTICLES), help="wca, dimer")
    group.add_argument("--density", type=values.positive_number, help="wca, dimer: particles per sigma^3")
    for name, units in (("sigma", values.LENGTH), ("epsilon", values.ENERGY), ("mass", values.MASS)):
        group.add_argument(f"--{name}", type=values.measure(units), help=f"wca: {next(iter(units))}; default 1")
    group.add_argument("--w", type=values.number, help="double-well-2d: default 1")
    group.add_argument("--barrier", type=values.measure(values.ENERGY), help="dimer: kJ/mol; default 3")
    group.add_argument("--solvent", **values.choice(("vacuum", "implicit", "explicit")), help="alanine-dipeptide")
    group.add_argument("--waters", type=values.count(MOST_WATERS), help="with --solvent explicit; default 7500")


def _add_files(group: Any) -> None:
    several, switch = {"nargs": "+", "action": "extend"}, argparse.BooleanOptionalAction
    length = values.measure(values.LENGTH)
    group.add_argument("--coordinates", metavar="FILE", help="inpcrd, rst7, gro, crd, PDB, a State, or a run folder")
    group.add_argument("--forcefield", **several, metavar="XML", help="such as amber14-all.xml amber14/tip3p.xml")
    group.add_argument("--system", dest="system_xml", metavar="XML", help="a serialized System, for a force field")
    group.add_argument("--parameters", **several, metavar="FILE", help="CHARMM's rtf, prm and str files")
    group.add_argument("--include-dir", metavar="DIR", help="where GROMACS's force fields are")
    group.add_argument("--box", nargs="+", action=_Box, metavar="SIZE", help="1 or 3 lengths in nm, and maybe 3 angles")
    group.add_argument("--periodic", action=switch, help="default: if there is a box and the solvent is not implicit")
    group.add_argument("--constraints", **values.choice(CONSTRAINTS), help="default hbonds")
    group.add_argument("--cutoff", type=length, help="nm, or as 10A, with a periodic box; default 1")
    group.add_argument("--switch-distance", type=length, help="nm, where Lennard-Jones starts to fade; default none")
    group.add_argument("--ewald-tolerance", type=values.positive_number, help="default 5e-4; 1e-4 accepts more")
    group.add_argument("--hydrogen-mass", type=values.measure(values.MASS), help="Da, taken from the bonded atom")
    group.add_argument("--implicit-solvent", **values.choice(IMPLICIT_SOLVENTS), help="a generalized Born model")
    group.add_argument("--minimize", "--minimise", action=switch, help="default: yes, except for the end of a run")


def hint_at_swallowed_system(options: argparse.Namespace) -> str:
    """An option that takes several files also takes a SYSTEM that follows it."""
    for name in ("forcefield", "parameters"):
        if len(taken := getattr(options, name) or []) > 1:
            return f". {flag(name)} has taken {taken[-1]} as one of its files; put SYSTEM before the options"
    return ""


def settings_of(options: argparse.Namespace) -> Settings:
    return Settings.of_system(given(options, OF_A_SYSTEM))


def note(report: object) -> None:
    print(with_flags(report, (), ()), file=sys.stderr)
