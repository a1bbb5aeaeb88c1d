"""Shows that long work is going on, in a way that suits both a terminal and a log file."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PACE_IN_A_LOG = {"mininterval": 10, "delay": 10}  # s: a bar appears only for long work, and then seldom
_FIRST_SIGN, _LATER_SIGNS = 5.0, 15.0  # s


def progress_bar(**options: Any) -> Any:
    """Return a tqdm bar with these options, which is cleared when it is closed. With no `unit` it shows a share."""
    from tqdm import tqdm

    if "unit" not in options:  # rounding must not take a sum of seconds past its total
        shape = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}{postfix}"
        options |= {"bar_format": shape, "total": options["total"] * (1 + 1e-9), "miniters": 0}
    return tqdm(leave=False, **{} if sys.stderr.isatty() else _PACE_IN_A_LOG, **options)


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
