"""Shows that long work is going on."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_FIRST_SIGN, _LATER_SIGNS = 5.0, 15.0  # s


@contextmanager
def working(activity: str) -> Iterator[None]:
    """For work that has no steps to count: name it now and then, if it takes long."""
    is_done, began = threading.Event(), time.monotonic()

    def tell() -> None:
        wait = _FIRST_SIGN
        while not is_done.wait(wait):
            print(f"Still {activity}, after {time.monotonic() - began:.0f} s.", file=sys.stderr, flush=True)
            wait = _LATER_SIGNS

    teller = threading.Thread(target=tell, daemon=True)
    teller.start()
    try:
        yield
    finally:
        is_done.set()
        teller.join()
