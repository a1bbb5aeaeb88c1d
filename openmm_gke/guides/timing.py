"""Times an evaluation, so that the guide's cost can be weighed against the expensive potential's."""

import statistics
import timeit
from collections.abc import Callable


def median_seconds(evaluate: Callable[[], object], repeats: int) -> float:
    """Return the median time of a call. Unlike the mean, it ignores a slow first call that compiles or loads."""
    return statistics.median(timeit.repeat(evaluate, number=1, repeat=repeats))
