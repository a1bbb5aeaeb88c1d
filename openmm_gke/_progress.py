"""Progress bars that suit both a terminal and a log file."""

import sys
from typing import Any

_PACE_IN_A_LOG = {"mininterval": 10, "delay": 10}  # s: a bar appears only for long work, and then seldom


def progress_bar(**options: Any) -> Any:
    """Return a tqdm bar with these options, which is cleared when it is closed."""
    from tqdm import tqdm

    return tqdm(leave=False, **{} if sys.stderr.isatty() else _PACE_IN_A_LOG, **options)
