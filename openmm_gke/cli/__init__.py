"""The `openmm-gke` command: argument parsing and printing."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import openmm

from .._version import __version__
from . import analyze, check, compare, reproduce, run, tune

_COMMANDS = (run, analyze, tune, compare, check, reproduce)


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could turn ambiguous when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {_one_line(message)}\n")


def _one_line(message: object) -> str:
    return " ".join(str(message).split())


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="openmm-gke", description="Exact Langevin dynamics with any kinetic energy, for OpenMM.")
    parser.add_argument("--version", action="version", version=f"openmm-gke {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in _COMMANDS:
        command = commands.add_parser(
            module.__name__.rpartition(".")[2], help=module.__doc__, description=module.__doc__
        )
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    options = parser.parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a terminal without "±" must not end a finished run
            stream.reconfigure(errors="replace")
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(f"warning: {_one_line(message)}", file=sys.stderr)
            return int(options.execute(options) or 0)
    except (ValueError, OSError, openmm.OpenMMException) as error:
        print(f"openmm-gke: error: {_one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt as interrupt:
        print(f"openmm-gke: interrupted. {interrupt}".strip(), file=sys.stderr)
        return 130
