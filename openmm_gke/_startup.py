"""Ctrl-C while the command is still importing, which is before `cli.main` can catch it."""

import os
import signal
import sys


def _is_the_command() -> bool:
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":  # Python is still looking for the module
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "openmm_gke"
    return program.removesuffix(".exe").endswith(f"{os.sep}openmm-gke")


def _leave(*_: object) -> None:
    # An exception would reach an extension module that is being imported, which reports it as an ImportError.
    os.write(2, b"openmm-gke: interrupted.\n")
    os._exit(130)


def end_startup() -> None:
    """From here on Ctrl-C raises KeyboardInterrupt."""
    if signal.getsignal(signal.SIGINT) is _leave:
        signal.signal(signal.SIGINT, signal.default_int_handler)


if _is_the_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
