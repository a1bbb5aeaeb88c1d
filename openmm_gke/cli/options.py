"""Options that several commands share."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from openmm import unit

from .._platforms import PLATFORMS, PRECISIONS
from ..runs.catalogue import BUILTINS, with_barostat
from ..studies.batches import available_cores, local_processes
from ..systems import Model, reduced_temperature
from ..systems.files import CONSTRAINTS, load_with_force_field, load_with_system, minimized
from ..systems.preparation import prepare_system

_BUILDER_OPTIONS = ("n_particles", "density", "sigma", "epsilon", "mass", "w", "barrier", "solvent")
_FILE_OPTIONS = ("forcefield", "system_xml", "constraints", "cutoff")
SYSTEM_OPTIONS = (*_BUILDER_OPTIONS, *_FILE_OPTIONS, "pressure", "beta", "prepare")


def _number(kind: type, wanted: str, is_allowed: Callable[[Any], bool]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if math.isfinite(value := kind(text)) and is_allowed(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {wanted}, got {text!r}")

    return convert


number = _number(float, "a finite number", lambda value: True)
positive_number = _number(float, "a positive number", lambda value: value > 0)
non_negative_number = _number(float, "a number of at least 0", lambda value: value >= 0)
count = _number(int, "a positive integer", lambda value: value > 0)
seed = _number(int, "an integer of at least 0", lambda value: value >= 0)


def flag(name: str) -> str:
    return "--system" if name == "system_xml" else "--" + name.replace("_", "-")


def add_platform(parser: argparse.ArgumentParser, precision: bool = True) -> None:
    spelled = {name.lower(): name for name in PLATFORMS}
    parser.add_argument(
        "--platform",
        type=lambda text: spelled.get(text.lower(), text),
        choices=PLATFORMS,
        help="default: the fastest that suits",
    )
    if precision:
        parser.add_argument("--precision", choices=PRECISIONS, help="default: mixed on a GPU")


def add_system(parser: argparse.ArgumentParser, optional: bool = False) -> None:
    parser.add_argument(
        "system",
        metavar="SYSTEM",
        nargs="?" if optional else None,
        help=f"{', '.join(BUILTINS)}, or a PDB or mmCIF file",
    )
    parser.add_argument("--seed", type=seed, help="default: a random one")
    add_platform(parser)
    parser.add_argument(
        "--prepare",
        action="store_const",
        const=True,
        help="apply prepare_system: faster sampling of averages, with kinetics that are not physical",
    )
    bath = parser.add_argument_group("heat bath")
    either = bath.add_mutually_exclusive_group()
    either.add_argument("--temperature", type=positive_number, help="K; default 300 for molecules")
    either.add_argument("--beta", type=positive_number, help="epsilon/kT; default 1 for the model systems")
    bath.add_argument("--friction", type=non_negative_number, help="1/ps; default 1")
    bath.add_argument("--pressure", type=positive_number, help="bar; adds a Monte Carlo barostat")
    built_in = parser.add_argument_group("built-in systems")
    built_in.add_argument("--n-particles", type=count, help="wca, dimer")
    built_in.add_argument("--density", type=positive_number, help="wca, dimer: particles per sigma^3")
    for name, measure in (("sigma", "nm"), ("epsilon", "kJ/mol"), ("mass", "Da")):
        built_in.add_argument(f"--{name}", type=positive_number, help=f"wca: {measure}; default 1")
    built_in.add_argument("--w", type=number, help="double-well-2d: default 1")
    built_in.add_argument("--barrier", type=positive_number, help="dimer: kJ/mol; default 3")
    built_in.add_argument("--solvent", choices=("vacuum", "implicit"), help="alanine-dipeptide")
    own = parser.add_argument_group("your own structure")
    own.add_argument(
        "--forcefield", nargs="+", action="extend", metavar="XML", help="such as amber14-all.xml amber14/tip3p.xml"
    )
    own.add_argument(
        "--system", dest="system_xml", metavar="XML", help="a serialized System, in place of a force field"
    )
    own.add_argument("--constraints", type=str.lower, choices=CONSTRAINTS, help="default hbonds")
    own.add_argument("--cutoff", type=positive_number, help="nm, with a periodic box; default 1")


def given(options: argparse.Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def temperature(options: argparse.Namespace) -> float:
    builtin = BUILTINS.get(options.system)
    usual = builtin.temperature if builtin else 300.0
    if options.temperature:
        return float(options.temperature)
    if usual and not options.beta:
        return usual
    return float(reduced_temperature(options.beta or 1, options.epsilon or 1).value_in_unit(unit.kelvin))


def build_model(options: argparse.Namespace, barostat_seed: int = 0, force_groups: bool | None = False) -> Model:
    """Build or load the system. A user's structure still needs `ready`. `force_groups` is for `prepare_system`."""
    name, builtin = options.system, BUILTINS.get(options.system)
    if not builtin and not Path(name).is_file():
        raise ValueError(f"{name!r} is neither a file nor a built-in system ({', '.join(BUILTINS)})")
    allowed = builtin.options if builtin else ("system_xml",) if options.system_xml else _FILE_OPTIONS
    for option in given(options, _BUILDER_OPTIONS + _FILE_OPTIONS).keys() - set(allowed):
        raise ValueError(
            f"{flag(option)} does not apply to {'--system' if options.system_xml and not builtin else name}"
        )
    if builtin:
        model = builtin.build(**given(options, builtin.options))
    elif options.system_xml:
        model = load_with_system(Path(name), Path(options.system_xml))
    elif options.forcefield:
        model = load_with_force_field(Path(name), options.forcefield, **given(options, ("constraints", "cutoff")))
    else:
        raise ValueError(f"{name} needs --forcefield (such as amber14-all.xml amber14/tip3p.xml) or --system")
    with_barostat(model.system, options.pressure, temperature(options), barostat_seed)
    if options.prepare:
        print(prepare_system(model.system, force_groups=force_groups), file=sys.stderr)
    return model


def ready(options: argparse.Namespace, model: Model) -> Model:
    return model if options.system in BUILTINS else minimized(model)


def add_executor(parser: argparse.ArgumentParser) -> None:
    either = parser.add_mutually_exclusive_group()
    either.add_argument("--workers", type=count, help="local processes; default: one for each core")
    either.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")


@contextmanager
def executor(options: argparse.Namespace) -> Iterator[tuple[Executor, int]]:
    """Yield the executor and its number of workers."""
    if options.scheduler is None:
        with local_processes(options.workers) as pool:
            yield pool, options.workers or available_cores()
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("--scheduler needs Dask; install it with: pip install distributed") from None
    with Client(options.scheduler, timeout=10) as client:
        yield client.get_executor(pure=False), max(1, len(client.nthreads()))
