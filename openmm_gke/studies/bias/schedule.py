"""Shares the budget among the runs, so that the differences from the exact run have the smallest errors."""

from collections.abc import Collection, Mapping

from .inference import Findings
from .runs import EXACT, Run

_ROUNDS_FOR_EACH_RUN = 8
_LONGEST_ROUND = 120  # s: an interruption loses no more
_LEAST_IN_OVERHEADS = 4  # a round lasts at least so many times as long as the shortest, which is mostly its new Context
_FASTEST_GROWTH = 30  # of a round's length, since later frames can cost more than those of a warm-up
_HEAD_START = 0.1  # of the budget: the other runs start from the state that the exact one has reached by then
_WEIGHT_OF_AN_ADDED_STEP = 0.25
_FEWEST_SAMPLES = 3  # a lower estimate is noise


def next_run(
    runs: Mapping[float, Run], quantities: list[Findings], asked: Collection[float], budget: float
) -> Run | None:
    """Return the run in which a second lowers the summed variance of all differences most, or None if all blew up.

    Each variance counts in units of its quantity's spread. The exact run enters every difference.
    """
    exact, live = runs[EXACT], [run for step, run in runs.items() if step != EXACT and not run.blow_up]
    if not live:
        return None
    if not exact.frames or exact.seconds < _HEAD_START * budget / len(live):
        return exact
    weights = {run.step: 1 if run.step in asked else _WEIGHT_OF_AN_ADDED_STEP for run in live}
    weights[EXACT] = sum(weights.values())

    def gain(run: Run) -> float:
        averages = [quantity.averages[run.step] for quantity in quantities]
        variance = sum(1 / max(one.estimate.effective_samples, _FEWEST_SAMPLES) for one in averages if one.spread != 0)
        return weights[run.step] * variance / run.seconds

    return next((run for run in live if not run.rounds), None) or max([exact, *live], key=gain)


def round_length(run: Run, n_runs: int, budget: float, left: float) -> int:
    """Return the frames, before thinning, of the next round. It is 0 if no round fits in the seconds `left`."""
    if not run.rounds:
        return int(left > 0)
    (length, seconds), overhead = run.rounds[-1], min(seconds for _, seconds in run.rounds)
    wanted = max(min(budget / (_ROUNDS_FOR_EACH_RUN * n_runs), _LONGEST_ROUND), _LEAST_IN_OVERHEADS * overhead)
    return int(length * min(min(wanted, left) / seconds, _FASTEST_GROWTH)) if left > overhead else 0
