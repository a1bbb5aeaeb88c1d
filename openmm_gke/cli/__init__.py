"""The `openmm-gke` command: argument parsing and printing."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import openmm

from .._interrupts import lost_interrupts_repeated, signals_passed_on
from .._startup import end_startup
from .._version import __version__
from . import analyze, bias, check, compare, conformers, reproduce, run, speed, tune
from .messages import one_line, with_flags

_MODULES = (run, analyze, conformers, bias, tune, compare, check, speed, reproduce)
_COMMANDS = {module.__name__.rpartition(".")[2]: module for module in _MODULES}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today could turn ambiguous when an option is added.
        super().__init__(allow_abbrev=False, **options)

    def error(self, message: str) -> NoReturn:
        hint = (
            '; a value with its unit is one word, as in 2fs or "2 fs"' if message.startswith("unrecognized arg") else ""
        )
        self.exit(2, f"{self.prog}: error: {one_line(message)}{'' if ' --' in message else hint}\n")


def _parse(arguments: list[str]) -> argparse.Namespace:
    parser = _Parser(prog="openmm-gke", description="Exact Langevin dynamics with any kinetic energy, for OpenMM.")
    parser.add_argument("--version", action="version", version=f"openmm-gke {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser.parse_args([*map(str.lower, arguments[:1]), *arguments[1:]])


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        end_startup()
        for stream in (sys.stdout, sys.stderr):
            if hasattr(stream, "reconfigure"):  # a terminal without "±" must not end a finished run
                stream.reconfigure(errors="replace")
        return _execute(list(sys.argv[1:] if arguments is None else arguments))
    except KeyboardInterrupt as interrupt:
        print(f"openmm-gke: interrupted. {interrupt}".strip(), file=sys.stderr)
        return 130


def _execute(arguments: list[str]) -> int:
    options = argparse.Namespace()

    def tell(label: str, message: object) -> None:
        print(f"{label}: {one_line(with_flags(message, vars(options), arguments))}", file=sys.stderr)

    try:
        options = _parse(arguments)
        with lost_interrupts_repeated(), signals_passed_on(), warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: tell("warning", message)
            status = int(options.execute(options) or 0)
        sys.stdout.flush()
        return status
    except BrokenPipeError:  # as after `| head`. Python would complain again when it flushes at its exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}." if error.filename and error.strerror else str(error)
        tell("openmm-gke: error", " ".join([cause, *getattr(error, "__notes__", ())]))
    except (ValueError, openmm.OpenMMException) as error:
        tell("openmm-gke: error", " ".join([str(error), *getattr(error, "__notes__", ())]))
    except MemoryError:
        tell("openmm-gke: error", "this needs more memory than the machine has")
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        tell("openmm-gke: unexpected error", f"{error!r}. Please report it; PYTHONDEVMODE=1 shows where it arose.")
        return 1
    return 2
