"""Ctrl-C and other signals that must stop a script, also when they arrive inside compiled code."""

import _thread
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_STOPPING = ("SIGINT", "SIGTERM", "SIGHUP", "SIGALRM", "SIGUSR1", "SIGUSR2", "SIGXCPU", "SIGBREAK")
_SIGNALS = [getattr(signal, name) for name in _STOPPING if hasattr(signal, name)]
_AFTER_A_DESTRUCTOR = 0.01  # seconds


@contextmanager
def signals_passed_on() -> Iterator[None]:
    """If a signal's handler raises in the enclosed code, end with that very exception, and not with another error.

    Compiled code that has called back into Python replaces it. OpenMM raises its own, or leaves a SystemError.
    """
    is_main = threading.current_thread() is threading.main_thread()  # no other thread runs a handler
    handlers: dict[int, Any] = {n: handler for n in _SIGNALS if is_main and callable(handler := signal.getsignal(n))}
    raised: list[BaseException] = []

    def handle(number: int, frame: object) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as error:
            raised.append(error)
            raise

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    except Exception:
        if raised:
            raise raised[0] from None
        raise
    finally:
        for number, handler in handlers.items():
            if signal.getsignal(number) is handle:  # a handler may have installed another
                signal.signal(number, handler)


@contextmanager
def lost_interrupts_repeated() -> Iterator[None]:
    """Repeat a Ctrl-C that arrives in a destructor, where Python would print it and go on."""
    original = sys.unraisablehook

    def hook(ignored: Any) -> None:
        if ignored.exc_type is KeyboardInterrupt:
            threading.Timer(_AFTER_A_DESTRUCTOR, _thread.interrupt_main).start()
        else:
            original(ignored)

    sys.unraisablehook = hook
    try:
        yield
    finally:
        sys.unraisablehook = original


@contextmanager
def if_interrupted(advice: str) -> Iterator[None]:
    """After Ctrl-C in the enclosed code, raise a KeyboardInterrupt whose text is `advice`."""
    try:
        with signals_passed_on():
            yield
    except KeyboardInterrupt:
        raise KeyboardInterrupt(advice) from None
